"""The whole search in one compiled call."""

import math

import numpy as np

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...optimizer import best_of, minimize
from ..coefficients import ALPHA, BETA, GAMMA, MIN_OMEGA, MU, OMEGA
from .likelihood import Sample, objective, prepare


@kernel
def search(
    returns: Floats,
    location: float,
    scale: float,
    free: Integers,
    constraints: Floats,
    starts: Floats,
    usual: int,
    warm: Floats,
) -> tuple[Floats, float, bool]:
    """Maximise the likelihood. Returns the row, the log-likelihood and whether the search converged.

    `warm` is a row to start from, or empty. It and the results are in the units of `returns`.
    """
    sample, ahead = prepare(returns, scale, starts[0], free), int(warm.size > 0)
    points, weights = np.zeros((ahead + starts.shape[0], free.size)), np.zeros(free.size)
    for i in range(free.size):
        p = free[i]
        weights[i] = 1.0 * (p == ALPHA) + 0.5 * (p == GAMMA)
        for k in range(starts.shape[0]):
            points[ahead + k, i] = location / scale if p == MU else starts[k, p]
        if ahead:
            points[0, i] = max(warm[p] / scale**2, MIN_OMEGA) if p == OMEGA else warm[p] / (scale if p == MU else 1.0)
    x, least, converged = best_of(_descend, (sample, constraints), points, ahead > 0, usual, weights)
    best = starts[0].copy()
    for i in range(free.size):
        best[free[i]] = x[i]
    best[ALPHA], best[BETA] = max(best[ALPHA], 0.0), max(best[BETA], 0.0)  # a step onto a bound can round past it
    best[GAMMA] = max(best[GAMMA], 0.0 - best[ALPHA])
    best[MU] *= scale
    best[OMEGA] *= scale * scale
    return best, -least - sample.observed * math.log(scale), converged


@part
def _descend(
    data: tuple[Sample, Floats], x: Floats, from_afar: bool, known: Floats, least: float
) -> tuple[float, bool]:
    return minimize(objective, data[0], x, data[1], 2 * from_afar, known, least)
