"""Stepping the first-order recursion: for one series, and for many with the assets in the inner loop.

    h = omega + (alpha + gamma I') e'^2 + beta h',  e = return - mu,  I = 1 when e < 0

Over a gap the variance moves to its expectation, omega + (alpha + gamma/2 + beta) h'.
"""

import math

import numpy as np

from ...arrays import Floats
from ...jit import kernel, part
from ..coefficients import ALPHA, BETA, GAMMA, MU, OMEGA


@part
def _first(c: Floats, squares: float, falls: float, count: float) -> float:
    """The variance of the first bar: presample h and shock terms are their sample means. NaN without a return."""
    return c[OMEGA] + ((c[ALPHA] + c[BETA]) * squares + c[GAMMA] * falls) / count


@part
def _next(omega: float, alpha: float, gamma: float, beta: float, h: float, e: float) -> float:
    if math.isnan(e):
        return omega + (alpha + 0.5 * gamma + beta) * h
    return omega + (alpha + (gamma if e < 0.0 else 0.0)) * e * e + beta * h


@kernel
def variances(row: Floats, returns: Floats, sample: int) -> Floats:
    """One series' variance in each bar and the next, started from the first `sample` bars; NaN before its first."""
    mu, omega, alpha, gamma, beta = row[MU], row[OMEGA], row[ALPHA], row[GAMMA], row[BETA]
    count = squares = falls = 0.0
    for t in range(sample):
        e = 0.0 if math.isnan(returns[t]) else returns[t] - mu
        count += not math.isnan(returns[t])
        squares += e * e
        falls += min(e, 0.0) * e
    path, h, begun = np.empty(returns.size + 1), _first(row, squares, falls, count), False
    for t in range(returns.size):
        begun |= not math.isnan(returns[t])
        path[t] = h if begun else math.nan
        if begun:
            h = _next(omega, alpha, gamma, beta, h, returns[t] - mu)
    path[-1] = h
    return path


@kernel
def first_variances(heads: Floats, returns: Floats) -> Floats:
    """Each asset's variance in its first bar. `heads` is coefficients by assets."""
    assets = returns.shape[1]
    mu, counts, squares, falls = heads[MU], np.zeros(assets), np.zeros(assets), np.zeros(assets)
    for t in range(returns.shape[0]):
        for i in range(assets):
            e = 0.0 if math.isnan(returns[t, i]) else returns[t, i] - mu[i]
            counts[i] += not math.isnan(returns[t, i])
            squares[i] += e * e
            falls[i] += min(e, 0.0) * e
    for i in range(assets):
        squares[i] = _first(heads[:, i], squares[i], falls[i], counts[i])
    return squares


@kernel
def advance(heads: Floats, variance: Floats, returns: Floats, past: Floats) -> None:
    """Step `variance` (assets) through `returns` (bars by assets), keeping each bar's variance in `past`."""
    mu, omega, alpha, gamma, beta = heads[MU], heads[OMEGA], heads[ALPHA], heads[GAMMA], heads[BETA]
    for t in range(returns.shape[0]):
        moves, kept = returns[t], past[t]
        for i in range(moves.size):
            kept[i] = h = variance[i]
            variance[i] = _next(omega[i], alpha[i], gamma[i], beta[i], h, moves[i] - mu[i])
