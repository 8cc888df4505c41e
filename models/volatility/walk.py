"""One series' forecasts out of sample, refitted as the engine refits."""

from collections import Counter
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_count, as_floats
from ..labels import index_of, labelled
from ..outcomes import ACCEPTED
from .choice import Names
from .gate import refit
from .model import Margin
from .state import path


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
    window: int | Literal["expanding"] = 1000,
    min_history: int | None = None,
    every_bars: int = 20,
) -> WalkForward:
    """Fit to the first `min_history` returns (by default a window), then every `every_bars` to the last `window`.

    As in the engine, a fit must pass the gate, and takes over one bar after its window.
    """
    series, index = as_floats(returns, "returns", 1), index_of(returns)
    size, first = (len(series), 250) if window == "expanding" else [as_count(window, "window")] * 2
    first = first if min_history is None else as_count(min_history, "min_history")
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
    margin, accepted, verdicts = None, dict[int, Margin](), Counter[str]()
    for end in range(first, len(returns) - 1, every):
        verdict, margin = refit(names, returns[max(end - window, 0) : end], margin)
        verdicts[verdict] += 1
        if margin and verdict == ACCEPTED:
            accepted[end] = margin
    for end, until in pairwise([*accepted, len(returns) - 1]):
        margin, start, bars = accepted[end], max(end - window, 0), slice(end + 1, until + 1)
        means[bars], variances[bars] = (each[end - until :] for each in path(margin, returns[start:until], end - start))
        shapes[bars] = margin.shape
    return means, variances, shapes, dict(verdicts)
