"""Estimates of a bar's variance that are less noisy than its squared return, in squared log-return units.

A price at or below zero gives NaN. Series that do not line up raise ValueError.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..labels import index_of, labelled
from .series import matched

_OPEN_TO_CLOSE_WEIGHT = 0.34 / (1.34 + 3)  # Yang and Zhang's k = 0.34 / (1.34 + (n + 1)/(n - 1)), for n = 2 bars


def _log_prices(**prices: ArrayLike) -> list[Floats]:
    logs = []
    for series in matched(**prices):
        positive = np.where(series > 0, series, np.nan)
        logs.append(np.log(positive))
    return logs


def parkinson(high: ArrayLike, low: ArrayLike) -> Any:
    """Each bar's ln(high/low)^2 / (4 ln 2). It leaves out the move overnight."""
    log_high, log_low = _log_prices(high=high, low=low)
    variance = (log_high - log_low) ** 2 / (4 * math.log(2))
    return labelled(variance, index_of(high))


def yang_zhang(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Any:
    """Over each bar and the one before it, so the first two are NaN.

    It is the variance overnight, plus k times that from open to close, plus 1 - k times Rogers and Satchell's estimate.
    """
    log_open, log_high, log_low, log_close = _log_prices(open=open, high=high, low=low, close=close)
    # From the second bar on, since the first has no close before it.
    overnight = log_open[1:] - log_close[:-1]
    open_to_close = (log_close - log_open)[1:]
    from_high = (log_high - log_open) * (log_high - log_close)
    from_low = (log_low - log_open) * (log_low - log_close)
    rogers_satchell = (from_high + from_low)[1:]

    # The sample variance of two numbers is half their squared difference, and their mean is half their sum.
    variance = np.full(len(log_open), np.nan)
    variance[2:] = 0.5 * (
        np.diff(overnight) ** 2
        + _OPEN_TO_CLOSE_WEIGHT * np.diff(open_to_close) ** 2
        + (1 - _OPEN_TO_CLOSE_WEIGHT) * (rogers_satchell[1:] + rogers_satchell[:-1])
    )
    return labelled(np.maximum(variance, 0.0), index_of(close))


def realised_variance(prices: ArrayLike, bars: ArrayLike) -> Any:
    """The sum of squared log returns in each bar, as a Series. `bars` labels each of the `prices`, oldest first.

    A bar's first return starts at the last price of the bar before.
    """
    import pandas as pd

    (log_prices,) = _log_prices(prices=prices)
    by_bar = pd.Series(log_prices, pd.Index(bars)).dropna()  # pyright: ignore[reportArgumentType]
    squared_returns = by_bar.diff() ** 2
    return squared_returns.groupby(level=0, sort=False).sum(min_count=1)
