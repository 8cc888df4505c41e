"""VaR and ES from weighted paths."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..arrays import Floats, Integers, Singles
from ..distributions import student_tail
from ..jit import kernel
from ..risk.outlook import EXPECTED_SHORTFALL, MEASURES, VALUE_AT_RISK

_BAND_SCORES = 0.3  # how far a band reaches below its quantile, in normal scores
_TYPICAL_ETA = 1 / 8  # of a total over several bars


def weighted_tails(outcomes: Singles, weights: Floats, probabilities: tuple[float, ...]) -> Floats:
    """Levels by (VaR, ES) by series, from `outcomes` (series by paths) that have these `weights`.

    VaR is the mean over a band round the quantile. That has less noise than one path, and moves smoothly.
    """
    edges = np.array([[*_band(probability), probability] for probability in probabilities])
    worst_first = _worst_first(outcomes)
    partial_means = _partial_means(outcomes, worst_first, weights, edges.ravel(), edges.argsort(axis=None))
    low, high, level = edges.T[:, :, None]
    to_low, to_high, to_level = partial_means.reshape(*edges.shape, -1).transpose(1, 0, 2)
    risk = np.empty((len(probabilities), MEASURES, len(outcomes)))
    risk[:, VALUE_AT_RISK] = -(to_high - to_low) / (high - low)
    risk[:, EXPECTED_SHORTFALL] = np.maximum(-to_level / level, risk[:, VALUE_AT_RISK])
    return risk


def _worst_first(outcomes: Singles) -> NDArray[np.int32]:
    """`argsort` along rows of 2^k paths, but several times as quick: a path's number rides in its outcome's last bits.

    So outcomes that agree in their first three or four digits may change places, which moves no mean.
    """
    paths = outcomes.shape[1]
    keys = outcomes.view(np.int32) & -paths
    keys |= np.arange(paths, dtype=np.int32)
    keys.view(np.float32).sort(axis=1)
    keys &= paths - 1
    return keys


@lru_cache(maxsize=64)
def _band(probability: float) -> tuple[float, float]:
    """Two probabilities between which the mean of a typical distribution is its quantile at `probability`."""
    score = special.ndtri(probability)
    low = special.ndtr(score - _BAND_SCORES)
    highs = special.ndtr(score + _BAND_SCORES * np.linspace(0.3, 1.5, 50))
    quantiles, partial_means = student_tail(np.array([probability, low, *highs]), _TYPICAL_ETA, 0.0)
    band_means = (partial_means[2:] - partial_means[1]) / (highs - low)
    return float(low), float(np.interp(quantiles[0], band_means, highs))


@kernel
def _partial_means(
    outcomes: Singles, worst_first: NDArray[np.int32], weights: Floats, probabilities: Floats, lowest_first: Integers
) -> Floats:
    """Probabilities by series: the weighted sum of the worst outcomes that together have that probability."""
    sums = np.empty((probabilities.size, outcomes.shape[0]))
    for series in range(outcomes.shape[0]):
        rank = 0
        reached = 0.0
        total = 0.0
        for level in lowest_first:
            path = worst_first[series, rank]
            while reached + weights[path] < probabilities[level] and rank + 1 < weights.size:
                reached += weights[path]
                total += weights[path] * outcomes[series, path]
                rank += 1
                path = worst_first[series, rank]
            sums[level, series] = total + (probabilities[level] - reached) * outcomes[series, path]
    return sums
