"""Correlations as if markets that close at different times all closed together.

News that comes after an early market's close is in a later market's return of the same date, and in the early one's of
the next. So the same-time covariance of the two is their covariance on one date plus

    L = Cov(early[t + 1], late[t])

L is estimated between a few principal components of each market, since it would be mostly noise for every pair.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from ..arrays import Floats, Integers
from .gaps import drop_after_gaps
from .joint import CorrelationView, unit_diagonal

_MOST_COMPONENTS = 10  # of one market
_BARS_FOR_A_COMPONENT = 40
_FEWEST_PAIRS = 20  # of consecutive bars, to estimate a lead from
_COMPONENT_ROUNDS = 6  # of subspace iteration
_LARGEST_SHOCK = 8.0  # a greater one would decide L alone
_LEAST_EIGENVALUE = 0.02  # so that noise in L cannot make a hedge across markets look riskless
_ROUGH_EIGENVALUE = 1e-4  # a smaller one, of moments that were taken pair by pair, is not to be trusted
_RIDGE = 1e-9


class LeadLag:
    """What each market's close says of the earlier markets' next, as a window of shocks shows it. It never changes."""

    def __init__(self, shocks: Floats, markets: Sequence[Integers]) -> None:
        """`shocks` is bars by assets, with NaN for a gap. `markets` has each one's assets, the first to close first."""
        usable = np.clip(drop_after_gaps(shocks), -_LARGEST_SHOCK, _LARGEST_SHOCK)
        counts = np.count_nonzero(~np.isnan(usable), axis=0)
        squares = np.nansum(usable**2, axis=0)
        is_known = (counts >= _FEWEST_PAIRS) & (squares > 0)
        standardised = usable * np.sqrt(counts / np.where(is_known, squares, np.inf))
        markets = [assets[is_known[assets]] for assets in markets if is_known[assets].any()]

        weights = [_component_weights(standardised, assets) for assets in markets]
        components = [_components(standardised, each) for each in weights]
        self._weights = np.hstack([np.zeros((shocks.shape[1], 0)), *weights])  # assets by components
        edges = np.cumsum([0, *(each.shape[1] for each in weights)]).tolist()
        self._blocks = [slice(start, stop) for start, stop in pairwise(edges)]  # each market's components
        lagged = np.zeros((edges[-1], edges[-1]))  # L plus its transpose
        for early, late in combinations(range(len(markets)), 2):
            lead = _lead(components[early], components[late])
            lagged[self._blocks[early], self._blocks[late]] = lead
            lagged[self._blocks[late], self._blocks[early]] = lead.T
        self._to_same_time = self._transform(_second_moments(np.hstack(components)), lagged) if lagged.any() else None

    def _transform(self, one_date: Floats, lagged: Floats) -> Floats:
        """T, for which T `one_date` T' is the components' same-time covariance over the window.

        Applied to any bar's covariance, it keeps that positive definite, and a hedge's variance in proportion.
        """
        whitening = self._power_within_markets(one_date, -0.5)
        quoted = whitening @ one_date @ whitening
        floor = min(_LEAST_EIGENVALUE, max(np.linalg.eigvalsh(quoted)[0], _ROUGH_EIGENVALUE))
        same_time = quoted + whitening @ lagged @ whitening
        whitened = _power(same_time, 0.5, floor) @ _power(quoted, -0.5, floor)
        return self._power_within_markets(one_date, 0.5) @ whitened @ whitening

    def synchronised(self, quoted: CorrelationView) -> CorrelationView:
        """The same-time R, from the R of one date's returns.

        With F the components' covariance and B the assets' regression on them, it is R + B (F_same_time - F) B', at a
        unit diagonal. That is the residuals' covariance plus B F_same_time B', and so is positive semi-definite.
        """
        if self._to_same_time is None:
            return quoted
        with_components = np.column_stack([quoted.times(column.copy()) for column in self._weights.T])
        covariance = self._weights.T @ with_components
        loadings = with_components @ np.linalg.pinv(covariance, rcond=_RIDGE, hermitian=True)
        changes = loadings @ (self._same_time(covariance, self._to_same_time) - covariance)
        scale = 1 / np.sqrt(1 + np.sum(changes * loadings, axis=1))

        def times(vector: Floats) -> Floats:
            scaled = scale * vector
            return scale * (quoted.times(scaled) + changes @ (scaled @ loadings))

        return CorrelationView(times, matrix=lambda: unit_diagonal(quoted.matrix() + changes @ loadings.T))

    def _same_time(self, covariance: Floats, transform: Floats) -> Floats:
        """The components' covariance in one bar. Within each market it stays as it is."""
        moved = transform @ covariance @ transform.T
        back = self._power_within_markets(covariance, 0.5) @ self._power_within_markets(moved, -0.5)
        return back @ moved @ back.T

    def _power_within_markets(self, matrix: Floats, power: float) -> Floats:
        """Of the matrix without its entries across markets."""
        powered = np.zeros(matrix.shape)
        for block in self._blocks:
            powered[block, block] = _power(matrix[block, block], power, _RIDGE)
        return powered


def _power(matrix: Floats, power: float, least_eigenvalue: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least_eigenvalue) ** power) @ vectors.T


def _second_moments(series: Floats) -> Floats:
    """Of each pair of columns, over the bars that both have."""
    has_value = (~np.isnan(series)).astype(np.float64)
    values = np.nan_to_num(series)
    shared_squares = (values**2).T @ has_value
    correlation = values.T @ values / np.sqrt(np.maximum(shared_squares * shared_squares.T, _RIDGE))
    volatility = np.sqrt(np.diag(shared_squares) / np.maximum(has_value.sum(axis=0), 1))
    return correlation * np.outer(volatility, volatility)


def _component_weights(shocks: Floats, assets: Integers) -> Floats:
    """All assets by components: they span the main directions of those `assets`, or all of them if they are few."""
    count = max(1, min(len(assets), _MOST_COMPONENTS, len(shocks) // _BARS_FOR_A_COMPONENT))
    basis = np.eye(len(assets))
    if count < len(assets):
        own = np.nan_to_num(shocks[:, assets])
        basis = np.cos(np.outer(np.arange(len(assets)) + 0.5, np.arange(count)) * np.pi / len(assets))
        for _ in range(_COMPONENT_ROUNDS):
            basis, _ = np.linalg.qr(own.T @ (own @ basis))
    weights = np.zeros((shocks.shape[1], count))
    weights[assets] = basis
    return weights


def _components(shocks: Floats, weights: Floats) -> Floats:
    """Bars by components. A bar in which most of the market's assets have a gap is one."""
    is_gap = np.isnan(shocks[:, weights.any(axis=1)]).mean(axis=1) > 0.5
    return np.where(is_gap[:, None], np.nan, np.nan_to_num(shocks) @ weights)


def _lead(early: Floats, late: Floats) -> Floats:
    """L, early components by late ones.

    Each side is first regressed on the other's same date. That leaves L as it is, since neither market predicts
    itself, and removes most of the noise where the two move closely together.
    """
    has_both = ~np.isnan(early[:, 0]) & ~np.isnan(late[:, 0])
    is_pair = has_both[1:] & has_both[:-1]
    if is_pair.sum() < _FEWEST_PAIRS:
        return np.zeros((early.shape[1], late.shape[1]))
    early_alone = early - late @ np.linalg.lstsq(late[has_both], early[has_both], rcond=None)[0]
    late_alone = late - early @ np.linalg.lstsq(early[has_both], late[has_both], rcond=None)[0]
    return early_alone[1:][is_pair].T @ late_alone[:-1][is_pair] / is_pair.sum()
