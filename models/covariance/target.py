"""The long-run second moments of the shocks (Qbar), and what they say about a missing shock."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..jit import strict_kernel

_MIN_EIGENVALUE = 1e-8
_MIN_OVERLAP = 10  # bars that two assets must share for their correlation to count
_AMPLE_OVERLAP = 50  # with fewer, the shocks that follow gaps are used too
_BARS_PER_ASSET = 10  # with fewer than this, correlations are shrunk


def usable_shocks(shocks: Floats, missed: Flags) -> tuple[Floats, Flags]:
    """`shocks` (bars by assets) without those that follow a gap, and which assets missed the last bar.

    A return across a gap shares only part of its time with the others', which would drag its correlations to zero.
    """
    gaps = np.isnan(shocks)
    if not (missed.any() or gaps[:-1].any()):
        return shocks, gaps[-1].copy()
    return np.where(np.vstack([missed, gaps[:-1]]), np.nan, shocks), gaps[-1].copy()


class Target:
    """A positive definite matrix of second moments."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self._last: tuple[bytes, Floats] = (b"", np.empty((0, 0)))

    @classmethod
    def estimate(cls, shocks: Floats, shrink: bool | None = None) -> "Target":
        """From bars by assets, each pair on the bars that it shares. A pair with too few gets the mean correlation.

        Unless `shrink` says otherwise, correlations are shrunk when the bars are few for the assets.
        """
        assets, (counts, squares) = shocks.shape[1], _sums_of_squares(shocks)
        correlation, overlap = _same_bar(usable_shocks(shocks, np.zeros(assets, dtype=bool))[0])
        if (thin := overlap < min(_AMPLE_OVERLAP, len(shocks))).any():
            # If a shock after a gap spans the gap, the first of these is too small; if not, the second is.
            (same, shared), (across, spanned) = _same_bar(shocks), _across_gaps(shocks)
            correlation = np.where(thin, np.where(np.abs(same) > np.abs(across), same, across), correlation)
            overlap = np.where(thin, np.maximum(shared, spanned), overlap)
        known = (overlap >= _MIN_OVERLAP) & ~np.eye(assets, dtype=bool)
        average = correlation[known].mean() if known.any() else 0.0
        correlation = np.where(known, correlation, average)
        if (assets * _BARS_PER_ASSET > len(shocks) if shrink is None else shrink) and known.any():
            # Toward the mean correlation, not zero, which would understate the risk of every long book.
            noise = np.sum((1 - correlation[known] ** 2) ** 2 / overlap[known])
            spread = np.sum((correlation[known] - average) ** 2)
            correlation += noise / max(spread, noise, 1e-300) * (average - correlation)
        np.fill_diagonal(correlation, 1.0)
        scale = np.sqrt(np.where((counts >= _MIN_OVERLAP) & (squares > 0), squares / np.maximum(counts, 1), 1.0))
        return cls(_definite(correlation) * np.outer(scale, scale))

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self.matrix)

    def variances(self, weights: Floats) -> Floats:
        """Of the combination in each row."""
        return np.sum(weights @ self.matrix * weights, axis=1)

    def complete(self, shocks: Floats) -> tuple[Floats, Integers, Floats]:
        """One bar's shocks with each NaN replaced by its expectation given the others.

        Also returns the places of those, and the covariance that is left among them. With it the outer product is the
        expected one, so it keeps Q positive semi-definite and pulls no correlation toward zero.
        """
        missing = np.flatnonzero(np.isnan(shocks))
        if self._last[0] != missing.tobytes():
            left = np.linalg.inv(self._precision[np.ix_(missing, missing)])
            self._last = (missing.tobytes(), 0.5 * (left + left.T))
        filled, left = np.where(np.isnan(shocks), 0.0, shocks), self._last[1]
        filled[missing] = -left @ (self._precision[missing] @ filled)
        return filled, missing, left


@strict_kernel
def _sums_of_squares(shocks: Floats) -> tuple[Floats, Floats]:
    """Each asset's count of shocks, and the sum of their squares."""
    counts, squares = np.zeros(shocks.shape[1]), np.zeros(shocks.shape[1])
    for t in range(shocks.shape[0]):
        for i in range(counts.size):
            counts[i] += not math.isnan(shocks[t, i])
            squares[i] += 0.0 if math.isnan(shocks[t, i]) else shocks[t, i] ** 2
    return counts, squares


def _same_bar(shocks: Floats) -> tuple[Floats, Floats]:
    """Each pair's correlation over the bars that both have, and how many those are; both 0 if too few."""
    gaps = np.isnan(shocks)
    filled = np.where(gaps, 0.0, shocks) if gaps.any() else shocks
    products = filled.T @ filled
    if filled is shocks:
        overlap, norms = np.full(products.shape, float(len(shocks))), np.outer(np.diag(products), np.diag(products))
    else:
        seen = 1.0 - gaps
        overlap, shared = seen.T @ seen, (filled * filled).T @ seen
        norms = shared * shared.T
    known = (overlap >= _MIN_OVERLAP) & (norms > 0)
    return known * products / np.sqrt(np.where(known, norms, 1.0)), np.where(known, overlap, 0.0)


def _across_gaps(shocks: Floats) -> tuple[Floats, Floats]:
    """The same by Hayashi and Yoshida's estimator, which multiplies every two moves that overlap in time."""
    bars, assets = shocks.shape
    ending, starting, before, after, live, seen = np.zeros((6, bars, assets))
    for i in np.flatnonzero(_sums_of_squares(shocks)[1] > 0):
        ends = np.flatnonzero(~np.isnan(shocks[:, i]))
        spans = np.diff(ends, prepend=ends[0] - 1)
        moves = shocks[ends, i] * np.sqrt(spans / np.mean(shocks[ends, i] ** 2))
        ending[ends, i] = starting[ends - spans + 1, i] = moves
        before[1:, i], after[:, i] = ending[:-1, i].cumsum(), starting[:, i].cumsum()
        live[ends[0] : ends[-1] + 1, i] = seen[ends, i] = 1
    counts = np.minimum(seen.T @ live, live.T @ seen)
    correlation = (ending.T @ after - starting.T @ before) / np.maximum(live.T @ live, 1)
    return (counts >= _MIN_OVERLAP) * np.clip(0.5 * (correlation + correlation.T), -0.999, 0.999), counts


def _definite(correlation: Floats) -> Floats:
    """Repair a matrix that pairwise estimates, or repeated assets, left without an inverse."""
    try:
        np.linalg.cholesky(correlation - _MIN_EIGENVALUE * np.eye(len(correlation)))
        return correlation
    except np.linalg.LinAlgError:
        # The most negative eigenvalue measures the noise; a floor far below it would let `complete` amplify that.
        floor = max(_MIN_EIGENVALUE, -0.25 * np.linalg.eigvalsh(correlation)[0])
    for _ in range(5):  # alternating projections: rescaling after just one would shrink every correlation
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
        correlation = (vectors * np.maximum(values, floor)) @ vectors.T
    scale = np.sqrt(np.diag(correlation))
    return 0.5 * (correlation + correlation.T) / np.outer(scale, scale)
