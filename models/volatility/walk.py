"""One series' forecasts out of sample, refitted as the engine refits."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_count, as_floats
from ..labels import index_of, labelled
from ..outcomes import ACCEPTED
from .choice import Names
from .gate import refit
from .state import Margins


class WalkForward(NamedTuple):
    """Each bar's forecast, made at the bar before: NaN until a fit is in force. `verdicts` counts the refits'."""

    mean: Any
    variance: Any
    verdicts: dict[str, int]


def walk_forward(
    returns: ArrayLike,
    volatility: str = "gjr",
    *,
    distribution: str = "t",
    mean: str = "zero",
    window: int | None = 1000,
    min_history: int | None = None,
    every_bars: int = 20,
) -> WalkForward:
    """Fit to the first `min_history` returns (by default `window`), then every `every_bars` to the last `window`.

    A `window` of None expands. As in the engine, a fit must pass the gate, and takes over one bar after its window.
    """
    series, index = as_floats(returns, "returns", 1), index_of(returns)
    size = len(series) if window is None else as_count(window, "window")
    first = as_count((window or 250) if min_history is None else min_history, "min_history")
    if first + 2 > len(series):
        raise ValueError(f"{len(series)} returns leave none to forecast after {first}; lower window or min_history")
    means, variance, _, verdicts = walk(
        (volatility, distribution, mean), series, size, first, as_count(every_bars, "every_bars")
    )
    return WalkForward(labelled(means, index), labelled(variance, index), verdicts)


def walk(
    names: Names, returns: Floats, window: int, first: int, every: int
) -> tuple[Floats, Floats, Floats, dict[str, int]]:
    """Each bar's mean, variance and shape, and the count of each verdict."""
    (means, variances), shapes = np.full((2, len(returns)), np.nan), np.zeros((len(returns), 3))
    margin, state, verdicts = None, None, Counter[str]()
    for end in range(first, len(returns) - 1, every):
        sample = returns[max(end - window, 0) : end]
        verdict, margin = refit(names, sample, margin)
        verdicts[verdict] += 1
        if margin and verdict == ACCEPTED:
            state = Margins.filter([margin], sample[:, None])[0]
            state.advance(returns[end : end + 1, None])
        for t in range(end + 1, min(end + 1 + every, len(returns))):
            if state:
                means[t], variances[t], shapes[t] = state.mean[0], state.variance[0], state.shapes[0]
                state.advance(returns[t : t + 1, None])
    return means, variances, shapes, dict(verdicts)
