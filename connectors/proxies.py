"""A backtest's stand-in for each bar's true variance, from the ranges or the ticks in its files."""

from typing import cast

import numpy as np
import pandas as pd

from ..config.durations import DAY_US, SECOND_US
from ..config.section import InputError
from ..config.universe import UniverseSettings
from ..engine.timeline import Timeline
from ..models import judging
from ..models.arrays import Floats
from .files.reader import Prices
from .history import to_bars

_LENGTHS_US = [seconds * SECOND_US for seconds in (300, 60, 10, 1)] + [100_000, 10_000, 1000]


def proxy_of(kind: str, settings: UniverseSettings, prices: Prices, ends: list[int]) -> Floats | None:
    """Row t is for the bar after `ends[t]`. None for the squared return, which needs nothing more."""
    if kind == "squared":
        return None
    samples, found = _samples(kind, settings, prices, ends), np.full((len(ends) + 1, len(settings.symbols)), np.nan)
    for i, rows in samples.groupby("symbol"):
        if kind == "realised":
            values = judging.realised_variance(rows["close"], rows["bar"])
        else:
            bars = rows.groupby("bar").agg({"open": "first", "high": "max", "low": "min", "close": "last"})
            sides = [bars[name] for name in ("open", "high", "low", "close")]
            values = judging.parkinson(*sides[1:3]) if kind == "parkinson" else judging.yang_zhang(*sides)
        found[values.index, cast(int, i)] = values
    if np.isnan(found).all():
        needs = "ticks" if kind == "realised" else "open, high and low columns, or ticks"
        raise InputError(f"the {kind} proxy needs {needs}; give such a file, or choose --proxy squared")
    return np.vstack([found[1:-1], np.full(found.shape[1], np.nan)])


def _samples(kind: str, settings: UniverseSettings, prices: Prices, ends: list[int]) -> pd.DataFrame:
    """The files' own ranges, or else ticks sampled every five minutes; more often if a bar would hold under five."""
    places, timeline, rows = {symbol: i for i, symbol in enumerate(settings.symbols)}, Timeline(settings), []
    if prices.ranges and kind != "realised":
        for symbol, time_us, price, is_close in prices:
            span = timeline.hours(time_us) if is_close else timeline.bar(time_us)
            if span and symbol in places and (sides := prices.ranges.get((symbol, time_us))):
                rows.append((places[symbol], span[1], *sides, price))
    else:
        length_us = next((us for us in _LENGTHS_US if 5 * us <= settings.bar_us and not settings.bar_us % us), DAY_US)
        ticks = (price for price in prices if not price[3])
        for bar in to_bars(settings.model_copy(update={"bar_us": length_us}), ticks):
            rows += [(i, bar.end_us, *[bar.prices[i]] * 4) for i in np.flatnonzero(~np.isnan(bar.prices))]
    frame = pd.DataFrame(rows, columns=pd.Index(["symbol", "end", "open", "high", "low", "close"]))
    return frame.assign(bar=np.searchsorted(ends, frame["end"].to_numpy(np.int64)))
