"""Partial pooling: coefficients that all the assets share, and then each asset's own, shrunk toward those.

The assets' coefficients are taken to lie in a normal distribution about the shared ones. Its shape is fixed, and its
width, the spread, is the one under which the data are likeliest. So like assets share nearly everything, and unlike
ones little. A point x is as `likelihood` has it.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...distributions import MIN_ETA
from ..coefficients import ALPHA, BETA, ETA, GAMMA, MAX_PERSISTENCE, OMEGA
from ..recursions.panel import KAPPA, KAPPA_DOWN, LAMBDA, PERSISTENCE_WEIGHTS, THETA
from .likelihood import Prior, Sample, evaluate, search
from .step import CLOSE_SHARE, TERM_COLUMNS

COLUMNS = [*TERM_COLUMNS, BETA, ETA]  # of the row, for each coordinate of an x without regressors
FIRST_REGRESSOR = len(TERM_COLUMNS)  # the coordinates of any regressors come before beta's

# What daily returns commonly give, and how far assets differ from each other at a spread of 1. Alpha's deviation is
# that of alpha + gamma/2. Beta's is that of the level: omega plus the persistence, which is near 1.
_TYPICAL = {OMEGA: 0.02, ALPHA: 0.035, GAMMA: 0.05, LAMBDA: 0.06, KAPPA: 0.02, KAPPA_DOWN: 0.04, THETA: 0.1, ETA: 0.14}
_DEVIATIONS = {
    OMEGA: 0.01,
    ALPHA: 0.025,
    GAMMA: 0.04,
    LAMBDA: 0.04,
    KAPPA: 0.02,
    KAPPA_DOWN: 0.04,
    THETA: 0.06,
    BETA: 0.01,
    ETA: 0.03,
}
_TYPICAL_LEVEL = 0.995
_REGRESSOR_DEVIATION = 0.1

_SPREADS = (0.7, 1.0, 1.4, 2.0, 3.0, 4.0, 6.0)
_WIDE_SPREAD = 4.0  # of the shared coefficients about the typical ones; and the least for an asset with regressors

_MIN_OMEGA = 1e-4
_MAX_ETA = 1 / 3  # nearer to nu = 2, the likelihood hardly determines the variance
_SLACK = 1e-10  # keeps an estimate within its model's constraints, whatever the rounding


class Found(NamedTuple):
    """One asset's coefficients."""

    x: Floats
    converged: bool


def typical(has_market: bool) -> Floats:
    """The x that a panel is expected to have. An asset or a family alone has no market terms."""
    values = _TYPICAL if has_market else _TYPICAL | {KAPPA: 0.0, KAPPA_DOWN: 0.0}
    x = np.array([values.get(column, 0.0) for column in COLUMNS])
    x[COLUMNS.index(BETA)] = _TYPICAL_LEVEL - _level_weights(0) @ x
    return x


def estimate_pooled(sample: Sample, regressors: list[Floats], families: Integers) -> list[Found]:
    """Each asset's coefficients. Its `regressors` are further terms of its own, regressors by bars, each about 1.

    A family's returns say little more than one member's, so its prior counts once for each.
    """
    assets = len(regressors)
    has_market = bool(families.any())
    has_measures = [bool(own.any()) for own in sample.has_measure]
    constraints = {is_measured: _constraints(0, is_measured) for is_measured in (False, True)}
    precision = _precision(0)
    wide = Prior(typical(has_market), precision / _WIDE_SPREAD**2)
    shared, shared_converged = search(sample, wide, constraints[any(has_measures)])
    spread = likeliest_spread(sample, shared) if has_market else 0.0

    found: dict[int, Found] = {}
    for members in _searched_together(families, regressors):
        own = sample.of_assets(np.array(members))
        own_regressors = regressors[members[0]]
        is_measured = any(has_measures[asset] for asset in members)
        if len(own_regressors):
            x, converged = _search_with_regressors(own, own_regressors, shared, max(spread, _WIDE_SPREAD), is_measured)
        elif has_market:
            x, converged = search(own, Prior(shared, len(members) * precision / spread**2), constraints[is_measured])
        else:
            x, converged = shared, True
        found |= dict.fromkeys(members, Found(x, converged and shared_converged))
    return [found[asset] for asset in range(assets)]


def _searched_together(families: Integers, regressors: list[Floats]) -> list[list[int]]:
    """The assets of each family, but that one with regressors stands alone."""
    by_family = defaultdict(list)
    alone = []
    for asset, family in enumerate(families.tolist()):
        if len(regressors[asset]):
            alone.append([asset])
        else:
            by_family[family].append(asset)
    return [*by_family.values(), *alone]


def likeliest_spread(sample: Sample, shared: Floats) -> float:
    """By Laplace's approximation to each asset's marginal likelihood, about the `shared` coefficients."""
    _, gradients, informations = evaluate(sample, shared)
    gradients -= gradients.mean(axis=0)  # what all have in common comes of a constraint, not of their differences

    # In these coordinates the prior is spherical and each information diagonal.
    root = np.linalg.cholesky(np.linalg.inv(_precision(0)))
    eigenvalues, eigenvectors = np.linalg.eigh(root.T @ informations @ root)
    slopes = np.einsum("aj,ajk->ak", gradients @ root, eigenvectors)

    def log_evidence(spread: float) -> float:
        gains = slopes**2 / (eigenvalues + spread**-2)
        return float((gains - np.log1p(spread**2 * eigenvalues)).sum() / 2)

    return max(_SPREADS, key=log_evidence)


def _search_with_regressors(
    own: Sample, regressors: Floats, shared: Floats, spread: float, is_measured: bool
) -> tuple[Floats, bool]:
    count = len(regressors)
    terms = np.concatenate([own.terms, regressors[None]], axis=1)
    prior = Prior(_with_regressors(shared, count, 0.0), _precision(count) / spread**2)
    return search(own._replace(terms=terms), prior, _constraints(count, is_measured))


def _with_regressors(by_column: Floats, count: int, value: float) -> Floats:
    """From a number for each of COLUMNS, one for each coordinate of an x with so many regressors."""
    return np.insert(by_column, FIRST_REGRESSOR, np.full(count, value))


def _weights(by_column: dict[int, float], regressors: int, regressor_weight: float = 0.0) -> Floats:
    weights = np.array([by_column.get(column, 0.0) for column in COLUMNS])
    return _with_regressors(weights, regressors, regressor_weight)


def _level_weights(regressors: int) -> Floats:
    """Their product with x is the variance after a bar in which every term was 1."""
    return _weights(PERSISTENCE_WEIGHTS | {OMEGA: 1.0}, regressors, regressor_weight=1.0)


def _precision(regressors: int) -> Floats:
    """At a spread of 1. The level and the other coefficients are independent, so beta makes room for those."""
    deviations = _weights(_DEVIATIONS, regressors, _REGRESSOR_DEVIATION)
    independent = np.eye(len(deviations))
    independent[FIRST_REGRESSOR + regressors] = _level_weights(regressors)
    independent[COLUMNS.index(ALPHA), COLUMNS.index(GAMMA)] = 0.5
    standardised = independent / deviations[:, None]
    return standardised.T @ standardised


def _constraints(regressors: int, is_measured: bool) -> Floats:
    """As the optimiser takes them. They keep the variance positive and stationary."""
    floors = _weights({OMEGA: _MIN_OMEGA, ETA: MIN_ETA}, regressors)
    rows = np.column_stack([np.eye(len(floors)), floors])
    rows[COLUMNS.index(ALPHA), :-1] = _weights({ALPHA: 1.0, THETA: -CLOSE_SHARE * is_measured}, regressors)
    rows[COLUMNS.index(GAMMA), :-1] += rows[COLUMNS.index(ALPHA), :-1]
    rows[FIRST_REGRESSOR + regressors, :-1] = _weights({BETA: 1.0, THETA: -1.0}, regressors)
    stationary = np.append(-_weights(PERSISTENCE_WEIGHTS, regressors), _SLACK - MAX_PERSISTENCE)
    heavy_enough = np.append(_weights({ETA: -1.0}, regressors), -_MAX_ETA)
    return np.vstack([rows, stationary, heavy_enough])
