"""What is checked of a series before and after a fit."""

import math

from ..arrays import Floats
from ..jit import kernel, strict_kernel
from ..outcomes import MIN_RETURNS, STUCK_CHANCE, STUCK_RUN, FitError
from .model import Margin
from .state import path


def screen(returns: Floats, parameters: int) -> tuple[int, int, float, float]:
    """The place of the first return, the count of zeros, the mean and the standard deviation. Raises FitError."""
    first, count, zeros, average, deviation = _describe(returns)
    if count < (needed := max(MIN_RETURNS, 3 * parameters)):
        raise FitError("too_short", f"a fit needs at least {needed} returns, and there are {count}")
    if not deviation > 1e-9 * abs(average):
        raise FitError("flat", f"all {count} returns are {average:g}, so there is no variance to model")
    if 2 * zeros > count:
        raise FitError("mostly_zero", f"{zeros} of {count} returns are zero; use longer bars, or NaN for no trade")
    if not 1e-100 < deviation < 1e100:
        raise ValueError("the returns are too large or too small to square; rescale them")
    return first, zeros, average, deviation


def refuse_stuck(margin: Margin, returns: Floats) -> None:
    """The likelihood rewards a variance of zero over a stuck price, at the cost of every other bar."""
    run, end = _longest_zero_run(returns)
    _, count, zeros, _, deviation = _describe(returns)
    unlikely = run >= STUCK_RUN and ((zeros - run + 1) / (count - run + 2)) ** run < STUCK_CHANCE
    if unlikely and path(margin, returns[:end])[1][-1] < 0.01 * deviation**2:
        raise FitError("flat", f"returns[{end - run}:{end}] are zero, as if the price stuck; make them NaN")


def plausible(margin: Margin, returns: Floats) -> bool:
    """Whether the forecast is within a hundredfold of the sample's variance or, after a crash, its last bars'."""
    usual, recent = _mean_square(returns, len(returns)), _mean_square(returns, 20)
    return 0.01 * min(usual, recent or usual) <= path(margin, returns)[1].item(-1) <= 100 * max(usual, recent)


@strict_kernel
def _mean_square(returns: Floats, most: int) -> float:
    """Of the last `most` returns."""
    total, count, t = 0.0, 0, returns.size
    while t > 0 and count < most:
        t -= 1
        if not math.isnan(returns[t]):
            total, count = total + returns[t] ** 2, count + 1
    return total / count


@kernel
def _describe(returns: Floats) -> tuple[int, int, int, float, float]:
    """The place of the first return, and the returns' count, count of zeros, mean and standard deviation."""
    first = 0
    while first < returns.size and math.isnan(returns[first]):
        first += 1
    count = zeros = 0
    total = squares = 0.0
    for t in range(returns.size):
        count += not math.isnan(returns[t])
        zeros += returns[t] == 0.0
        total += 0.0 if math.isnan(returns[t]) else returns[t]
    mean = total / count
    for t in range(returns.size):
        squares += 0.0 if math.isnan(returns[t]) else (returns[t] - mean) ** 2
    return first, count, zeros, mean, math.sqrt(squares / count)


@strict_kernel
def _longest_zero_run(returns: Floats) -> tuple[int, int]:
    """Its length, and the place just past it."""
    run = longest = end = 0
    for t in range(returns.size):
        run = run + 1 if returns[t] == 0.0 else 0
        if run > longest:
            longest, end = run, t + 1
    return longest, end
