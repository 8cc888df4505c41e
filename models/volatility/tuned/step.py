"""Stepping the first-order recursion for many assets at once.

    h = omega + (alpha + gamma I') e'^2 + beta h',  e = return - mu,  I = 1 when e < 0

Over a gap the variance moves to its expectation, omega + (alpha + gamma/2 + beta) h'.
"""

import math

from ...arrays import Floats
from ...jit import kernel
from ..coefficients import ALPHA, BETA, GAMMA, MU, OMEGA


@kernel
def first_variance(coefficients: Floats, returns: Floats) -> float:
    """The variance of the first bar: presample h and shock terms are their sample means. NaN without a return."""
    count = squares = falls = 0.0
    for t in range(returns.size):
        e = returns[t] - coefficients[MU]
        if not math.isnan(e):
            count += 1.0
            squares += e * e
            falls += e * e if e < 0.0 else 0.0
    return (
        coefficients[OMEGA]
        + ((coefficients[ALPHA] + coefficients[BETA]) * squares + coefficients[GAMMA] * falls) / count
    )


@kernel
def advance(coefficients: Floats, variance: Floats, returns: Floats, past: Floats) -> None:
    """Step `variance` (assets) through `returns` (bars by assets), keeping each bar's variance in `past`."""
    for t in range(returns.shape[0]):
        for i in range(returns.shape[1]):
            h, e = variance[i], returns[t, i] - coefficients[i, MU]
            past[t, i] = h
            if math.isnan(e):
                shock = (coefficients[i, ALPHA] + 0.5 * coefficients[i, GAMMA]) * h
            else:
                shock = (coefficients[i, ALPHA] + (coefficients[i, GAMMA] if e < 0.0 else 0.0)) * e * e
            variance[i] = coefficients[i, OMEGA] + shock + coefficients[i, BETA] * h
