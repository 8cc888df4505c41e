"""Stepping the first-order recursion: for one series, and for many with the assets in the inner loop.

    h = omega + (alpha + gamma I') e'^2 + beta h',  e = return - mu,  I = 1 when e < 0

Over a gap, which is NaN, the variance moves to its expectation, omega + (alpha + gamma/2 + beta) h'. For many assets,
`coefficients` is the columns MU to BETA of their rows, by assets.
"""

import math

import numpy as np

from ...arrays import Floats
from ...jit import kernel, part
from ..coefficients import ALPHA, BETA, GAMMA, MU, OMEGA


@part
def _first_variance(row: Floats, square_total: float, fall_square_total: float, observed: float) -> float:
    """The variance of the first bar, from the sums of e^2 and of I e^2 over the `observed` bars. NaN if there are none.

    Before it, e^2 and h are both the mean of e^2, and I e^2 is its own mean.
    """
    return row[OMEGA] + ((row[ALPHA] + row[BETA]) * square_total + row[GAMMA] * fall_square_total) / observed


@part
def _next_variance(omega: float, alpha: float, gamma: float, beta: float, h: float, e: float) -> float:
    """The variance after a bar with variance `h` and residual `e`."""
    if math.isnan(e):
        return omega + (alpha + 0.5 * gamma + beta) * h
    asymmetry = gamma if e < 0.0 else 0.0
    return omega + (alpha + asymmetry) * e * e + beta * h


@kernel
def variances(row: Floats, returns: Floats, presample_bars: int) -> Floats:
    """One series' variance in each bar and in the next; NaN before its first return.

    The presample values are means over the first `presample_bars` bars.
    """
    mu = row[MU]
    omega = row[OMEGA]
    alpha = row[ALPHA]
    gamma = row[GAMMA]
    beta = row[BETA]

    observed = 0.0
    square_total = 0.0
    fall_square_total = 0.0
    for t in range(presample_bars):
        is_gap = math.isnan(returns[t])
        e = 0.0 if is_gap else returns[t] - mu
        observed += not is_gap
        square_total += e * e
        fall_square_total += min(e, 0.0) * e

    path = np.empty(returns.size + 1)
    h = _first_variance(row, square_total, fall_square_total, observed)
    has_begun = False
    for t in range(returns.size):
        has_begun |= not math.isnan(returns[t])
        path[t] = h if has_begun else math.nan
        if has_begun:
            h = _next_variance(omega, alpha, gamma, beta, h, returns[t] - mu)
    path[-1] = h
    return path


@kernel
def first_variances(coefficients: Floats, returns: Floats) -> Floats:
    """Each asset's variance in its first bar, with presample values from all of `returns` (bars by assets)."""
    assets = returns.shape[1]
    mu = coefficients[MU]
    observed = np.zeros(assets)
    square_totals = np.zeros(assets)
    fall_square_totals = np.zeros(assets)
    for t in range(returns.shape[0]):
        for i in range(assets):
            is_gap = math.isnan(returns[t, i])
            e = 0.0 if is_gap else returns[t, i] - mu[i]
            observed[i] += not is_gap
            square_totals[i] += e * e
            fall_square_totals[i] += min(e, 0.0) * e

    variance = np.empty(assets)
    for i in range(assets):
        variance[i] = _first_variance(coefficients[:, i], square_totals[i], fall_square_totals[i], observed[i])
    return variance


@kernel
def advance(coefficients: Floats, variance: Floats, returns: Floats, past_variance: Floats) -> None:
    """Step each asset's `variance` through `returns` (bars by assets), in place.

    `past_variance`, which has the shape of `returns`, is filled with the variance that each bar was given.
    """
    mu = coefficients[MU]
    omega = coefficients[OMEGA]
    alpha = coefficients[ALPHA]
    gamma = coefficients[GAMMA]
    beta = coefficients[BETA]
    for t in range(returns.shape[0]):
        bar_returns = returns[t]
        bar_variance = past_variance[t]
        for i in range(bar_returns.size):
            h = variance[i]
            bar_variance[i] = h
            variance[i] = _next_variance(omega[i], alpha[i], gamma[i], beta[i], h, bar_returns[i] - mu[i])
