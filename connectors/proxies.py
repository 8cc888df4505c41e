"""A backtest's stand-in for each bar's true variance, from the ranges or the ticks in its files."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..config.durations import DAY_US, SECOND_US
from ..config.section import InputError
from ..config.universe import UniverseSettings
from ..engine.ranges import BarRange
from ..engine.series import Timeline
from ..models import judging
from ..models.arrays import Floats
from .files.history import to_bars
from .files.reader import Prices

# Ticks are sampled at the first of these that gives a bar enough samples.
_SAMPLE_LENGTHS_US = [300 * SECOND_US, 60 * SECOND_US, 10 * SECOND_US, SECOND_US, 100_000, 10_000, 1000]
_MIN_SAMPLES_IN_BAR = 5


class _Sample(NamedTuple):
    """One symbol's prices over a bar, or a part of one."""

    symbol: int
    end_us: int
    open: float
    high: float
    low: float
    close: float


def proxy_of(kind: str, settings: UniverseSettings, prices: Prices, ends_us: list[int]) -> Floats | None:
    """Row t is for the bar after `ends_us[t]`. None for the squared return, which needs nothing more.

    Raises InputError if the files have nothing to make it from.
    """
    if kind == "squared":
        return None
    has_own_ranges = prices.has_ranges and kind != "realised"
    samples = _own_ranges(settings, prices) if has_own_ranges else _sampled_ticks(settings, prices)
    frame = pd.DataFrame(list(samples), columns=pd.Index(_Sample._fields))
    frame["bar"] = np.searchsorted(ends_us, frame["end_us"].to_numpy(np.int64))

    by_bar = np.full((len(ends_us) + 1, len(settings.symbols)), np.nan)  # with a row for what follows the last bar
    for symbol, rows in frame.groupby("symbol"):
        variances = _variances(kind, rows)
        by_bar[variances.index, cast(int, symbol)] = variances
    if np.isnan(by_bar).all():
        needs = "ticks" if kind == "realised" else "open, high and low columns, or ticks"
        raise InputError(f"the {kind} proxy needs {needs}; give such a file, or choose --proxy squared")
    by_bar[-1] = np.nan
    return by_bar[1:]


def _variances(kind: str, samples: pd.DataFrame) -> pd.Series:
    """Of one symbol, by bar."""
    if kind == "realised":
        return judging.realised_variance(samples["close"], samples["bar"])
    bars = samples.groupby("bar").agg({"open": "first", "high": "max", "low": "min", "close": "last"})
    if kind == "parkinson":
        return judging.parkinson(bars["high"], bars["low"])
    return judging.yang_zhang(bars["open"], bars["high"], bars["low"], bars["close"])


def _own_ranges(settings: UniverseSettings, prices: Prices) -> Iterator[_Sample]:
    index = {symbol: index for index, symbol in enumerate(settings.symbols)}
    timeline = Timeline(settings)
    for symbol, time_us, close, is_close, bar_range in prices:
        end_us = timeline.end_of_price_us(time_us, is_close, settings.calendar_of(symbol))
        if end_us is not None and symbol in index:
            fields = bar_range or BarRange()
            opening, high, low, _ = (each if each and math.isfinite(each) else math.nan for each in fields)
            yield _Sample(index[symbol], end_us, opening, high, low, close)


def _sampled_ticks(settings: UniverseSettings, prices: Prices) -> Iterator[_Sample]:
    bar_us = settings.bar_us
    lengths_us = [each for each in _SAMPLE_LENGTHS_US if _MIN_SAMPLES_IN_BAR * each <= bar_us and bar_us % each == 0]
    sampling = settings.model_copy(update={"bar_us": lengths_us[0] if lengths_us else DAY_US})
    for bar in to_bars(sampling, (price for price in prices if not price.is_close)):
        for symbol in np.flatnonzero(~np.isnan(bar.prices)).tolist():
            price = bar.prices[symbol]
            yield _Sample(symbol, bar.end_us, price, price, price, price)
