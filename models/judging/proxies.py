"""Estimates of a bar's variance that are less noisy than its squared return. A price at or below zero gives NaN."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..labels import index_of, labelled
from .series import matched

_OPEN_TO_CLOSE = 0.34 / (1.34 + 3)  # Yang and Zhang's k, for two bars


def _logs(**prices: ArrayLike) -> list[Floats]:
    return [np.log(np.where(each > 0, each, np.nan)) for each in matched(**prices)]


def parkinson(high: ArrayLike, low: ArrayLike) -> Any:
    """ln(high/low)^2 / (4 ln 2). It leaves out the move overnight."""
    top, bottom = _logs(high=high, low=low)
    return labelled((top - bottom) ** 2 / (4 * math.log(2)), index_of(high))


def yang_zhang(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Any:
    """Over each bar and the one before it, so the first two are NaN."""
    first, top, bottom, last = _logs(open=open, high=high, low=low, close=close)
    rogers_satchell = (top - first) * (top - last) + (bottom - first) * (bottom - last)
    variance = np.full(len(first), np.nan)
    variance[2:] = 0.5 * (
        np.diff(first[1:] - last[:-1]) ** 2
        + _OPEN_TO_CLOSE * np.diff(last - first)[1:] ** 2
        + (1 - _OPEN_TO_CLOSE) * (rogers_satchell[2:] + rogers_satchell[1:-1])
    )
    return labelled(np.maximum(variance, 0.0), index_of(close))


def realised_variance(prices: ArrayLike, bars: ArrayLike) -> Any:
    """The sum of squared log returns in each bar, as a Series. `bars` labels each of the `prices`, oldest first.

    A bar's first return starts at the last price of the bar before.
    """
    import pandas as pd

    logs = pd.Series(_logs(prices=prices)[0], pd.Index(bars)).dropna()  # pyright: ignore[reportArgumentType]
    return (logs.diff() ** 2).groupby(level=0, sort=False).sum(min_count=1)
