"""The fixed draws behind every simulation. They depend only on how many bars and paths are wanted.

A draw is a normal score, which a table of `quantiles` turns into a shock of any distribution. A thousand paths do the
work of some hundred thousand plain ones, in three steps:

1. Candidates are drawn mostly from the lower tail, by a slide or by one jump, and weighted to make up for that.
2. They are ranked by their total under a typical model, and taken at even intervals.
3. The weights of those taken are adjusted until they agree with all the candidates on the tails of several models.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..arrays import Floats, Integers, Singles
from .quantiles import SCORES, cell_of, quantiles_of_shapes

BLOCK = 512  # paths that are stepped together
RADIUS_STRATA = 64

_CANDIDATES = 2**15
_EVEN_CANDIDATES = 2**17

_MATCHED_PROBABILITIES = (0.002, 0.005, 0.012, 0.03, 0.07, 0.17, 0.4)
_MATCHING_ROUNDS = 4
_MATCHING_RIDGE = 3e-3


class _Kind(NamedTuple):
    """One part of the mixture that the candidates are drawn from."""

    share: float
    slide: float  # of the total, in its standard deviations
    jump: float  # added to one bar's score


_KINDS = [
    _Kind(0.1, 0.0, 0.0),
    _Kind(0.3, -2.3, 0.0),
    _Kind(0.45, -1.2, -2.8),
    _Kind(0.15, -1.0, 3.0),  # a great gain raises the variance too, and a great loss may follow
]


class _Reference(NamedTuple):
    """A GJR model with a long-run variance of 1, on which the draws are made to be right."""

    eta: float
    rise: float
    fall: float
    carry: float
    first_variance: float = 1.0


_TYPICAL = _Reference(1 / 6, 0.05, 0.09, 0.9)
_MATCHED = [
    _Reference(eta, *dynamics)
    for eta in (0.0, 1 / 4.5)
    for dynamics in ((0.0, 0.0, 0.0), (0.08, 0.08, 0.9), (0.02, 0.26, 0.82, 5.0), (0.26, 0.02, 0.82, 5.0))
]
_MATCHED += [_Reference(1 / 3, 0.0, 0.0, 0.0), _Reference(1 / 3, 0.05, 0.15, 0.9), _Reference(1 / 6, 0.25, 0.25, 0.45)]


class Draws(NamedTuple):
    """Some paths. Callers share the arrays, so none may write to them."""

    cells: NDArray[np.uint8]  # bars by paths: the leading shock's place among the SCORES
    weights: Floats  # each path's probability

    # For what the leading shock leaves unexplained of a book's holdings.
    signs: Singles  # bars by paths
    spare: Singles  # normal draws: bars by 4 by paths
    radius_strata: NDArray[np.uint8]  # bars by paths
    pool_offsets: Integers  # bars by blocks of paths


@lru_cache(maxsize=16)
def draws(bars: int, paths: int) -> Draws:
    """`paths` is a power of two, and at least two BLOCKs."""
    cells, weights, worst_first, features = _ranked_candidates(bars)
    interval = _CANDIDATES // paths
    taken = worst_first[interval // 2 :: interval]
    matched_weights = _matched(weights[taken] * interval, features[:, taken], targets=features @ weights)
    return _with_the_rest(cells[:, taken], matched_weights)


@lru_cache(maxsize=8)
def even_draws(bars: int, paths: int) -> Draws:
    """Equally likely ones, which favour neither tail. Plain candidates are ranked and taken as in the second step.

    Each bar's scores are then put at even steps of probability, rank for rank, for options that expire on the way.
    """
    random = np.random.default_rng(0)
    cells = np.array([cell_of(random.standard_normal(_EVEN_CANDIDATES)) for _ in range(bars)])
    interval = _EVEN_CANDIDATES // paths
    taken = np.argsort(_totals(_TYPICAL, cells))[interval // 2 :: interval]
    untied = cells[:, taken] + random.random((bars, paths))
    ranks = untied.argsort(axis=1).argsort(axis=1)
    return _with_the_rest(cell_of(special.ndtri((ranks + 0.5) / paths)), np.full(paths, 1 / paths))


def _with_the_rest(cells: NDArray[np.uint8], weights: Floats) -> Draws:
    bars, paths = cells.shape
    random = np.random.default_rng(2)
    return Draws(
        cells=np.ascontiguousarray(cells),
        weights=weights,
        signs=random.choice(np.array([-1, 1], dtype=np.float32), (bars, paths)),
        spare=random.standard_normal((bars, 4, paths), dtype=np.float32),
        radius_strata=random.integers(RADIUS_STRATA, size=(bars, paths), dtype=np.uint8),
        pool_offsets=random.integers(paths // 2, size=(bars, paths // BLOCK)),
    )


@lru_cache(maxsize=1)
def _ranked_candidates(bars: int) -> tuple[NDArray[np.uint8], Floats, Integers, Singles]:
    """Their cells and weights, their order under the typical model, and their `_tail_features`."""
    cells, weights = _candidates(bars, np.random.default_rng(0))
    return cells, weights, np.argsort(_totals(_TYPICAL, cells)), _tail_features(cells, weights)


def _candidates(bars: int, random: np.random.Generator) -> tuple[NDArray[np.uint8], Floats]:
    """Their cells, bars by candidates; and their weights, which are the normal density over that of the mixture."""
    shares, slides, jumps = np.array(_KINDS).T
    drifts = slides / math.sqrt(bars)
    kinds = np.searchsorted(shares.cumsum(), (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES)
    jump_bars = np.arange(_CANDIDATES) % bars

    cells = np.empty((bars, _CANDIDATES), dtype=np.uint8)
    total = np.zeros(_CANDIDATES)
    jump_ratios = np.zeros((len(_KINDS), _CANDIDATES))
    for bar in range(bars):
        scores = random.standard_normal(_CANDIDATES) + drifts[kinds] + jumps[kinds] * (jump_bars == bar)
        cells[bar] = cell_of(scores)
        total += scores
        jump_ratios += np.exp(jumps[:, None] * (scores - (drifts + jumps / 2)[:, None])) / bars
    drift_ratios = np.exp(drifts[:, None] * (total - bars * drifts[:, None] / 2))
    return cells, 1 / (_CANDIDATES * shares @ (drift_ratios * jump_ratios))


def _totals(model: _Reference, cells: NDArray[np.uint8]) -> Floats:
    """Each path's total return under that model."""
    (shocks,) = quantiles_of_shapes(np.array([[model.eta, 0.0, 0.0]]))
    growth = model.carry + np.where(SCORES < 0, model.fall, model.rise) * shocks**2
    omega = 1 - model.carry - (model.rise + model.fall) / 2
    variance = np.full(cells.shape[1], model.first_variance)
    totals = np.zeros(cells.shape[1])
    for bar_cells in cells:
        totals += np.sqrt(variance) * shocks.take(bar_cells)
        variance = omega + growth.take(bar_cells) * variance
    return totals


def _tail_features(cells: NDArray[np.uint8], weights: Floats) -> Singles:
    """Features by candidates: a constant, and how far each lies within each matched tail, from 0 to 1."""
    features = [np.ones(len(weights))]
    for model in _MATCHED:
        worst_first = np.argsort(_totals(model, cells))
        log_probability = np.empty(len(weights))
        log_probability[worst_first] = np.log(weights[worst_first].cumsum())
        features += [np.clip(math.log(each) - log_probability + 0.5, 0, 1) for each in _MATCHED_PROBABILITIES]
    return np.array(features, dtype=np.float32)


def _matched(weights: Floats, features: Singles, targets: Floats) -> Floats:
    """Positive weights near those given, under which the features have about the `targets` for means: raking."""
    for _ in range(_MATCHING_ROUNDS):
        moments = (features * weights) @ features.T
        moments += _MATCHING_RIDGE * np.diag(np.diag(moments))
        weights = weights * np.exp(np.linalg.solve(moments, targets - features @ weights) @ features)
    return weights / weights.sum()


@lru_cache(maxsize=32)
def uncorrelated_pool(series: int, paths: int) -> Singles:
    """Normal draws of unit mean square: series by half of the `paths`. So many series are exactly uncorrelated.

    They are made so by Gram-Schmidt, so a row does not depend on how many follow it. None may write to them.
    """
    size = paths // 2
    rows = np.random.default_rng(1).standard_normal((series, size))
    for first in range(0, series, size):
        orthogonal, triangle = np.linalg.qr(rows[first : first + size].T)
        rows[first : first + size] = math.sqrt(size) * (orthogonal * np.sign(np.diag(triangle))).T
    return rows.astype(np.float32)
