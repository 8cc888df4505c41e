"""What a reader may ask of the market between two closes: prices with their times, and the models in force."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats
from ..events import Bar
from ..messages import Model, Stamp
from .announcements import model_message
from .forecast import Forecast
from .parameters import Parameters


class Marked(NamedTuple):
    """By symbol: the price that the portfolios are valued at, in the units of after the open bar's actions."""

    prices: Floats
    is_of_open_bar: Flags  # or else it is a close


class PricesInUse(NamedTuple):
    """By symbol: the price that the figures rest on, as it would be quoted now."""

    prices: Floats
    times_us: Floats  # -inf if that is not known
    is_of_open_bar: Flags  # or else it is a close


@dataclass(frozen=True, repr=False)
class MarketSnapshot:
    """A universe's market at one moment. It shares nothing that the engine goes on to change."""

    _stamp: Stamp
    _forecast: Forecast
    _bars: Sequence[Bar]  # the kept ones, oldest first
    _parameters: Parameters
    _fitted_to_us: int | None
    _latest_us: Floats  # by symbol: of its latest price, whether or not that is in use
    _in_open_bar_us: Floats  # likewise of its price in the bar after the last close, if it has one
    _marks: Marked | None  # None without portfolios, and then the last closes are in use

    @cached_property
    def prices(self) -> PricesInUse:
        """A price that is in doubt, or waits in a later bar, is not in use, and so lends no freshness."""
        forecast = self._forecast
        prices, is_of_open_bar = self._marks or (forecast.prices, np.zeros(len(forecast.prices), dtype=bool))
        times_us = np.where(is_of_open_bar, self._in_open_bar_us, self._latest_us)
        is_of_last_close = np.isfinite(self._latest_us) & (self._latest_us <= forecast.end_us)
        is_of_last_close[list(forecast.doubts)] = False
        for symbol in np.flatnonzero(~is_of_open_bar & ~is_of_last_close).tolist():
            times_us[symbol] = self._close_time_us(symbol)
        return PricesInUse(prices, times_us, is_of_open_bar)

    def _close_time_us(self, symbol: int) -> float:
        """Of its last close that was believed."""
        forecast = self._forecast
        price = forecast.prices.item(symbol)
        if np.isnan(price):
            return -np.inf
        for bar in reversed(self._bars):
            close = bar.prices.item(symbol)
            is_believed = close == price or symbol not in forecast.doubts
            if is_believed and not np.isnan(close):
                return forecast.timeline.close_time_us(bar.end_us, forecast.symbols.calendars[symbol])
        return -np.inf

    def closes(self, symbol: str, most_bars: int) -> dict[str, float]:
        """By bar, oldest first, as they were quoted and after any corrections."""
        index = self._forecast.symbols.index[symbol]
        name_of = self._forecast.timeline.name
        priced = [bar for bar in self._bars[-most_bars:] if not np.isnan(bar.prices[index])]
        return {name_of(bar.end_us): bar.prices.item(index) for bar in priced}

    @cached_property
    def model(self) -> Model | None:
        """The parameters in force, with the verdicts on the last refit. None before the first."""
        if self._fitted_to_us is None:
            return None
        fitted_to = self._forecast.timeline.name(self._fitted_to_us)
        return model_message(self._stamp, self._forecast.settings, self._parameters, fitted_to)

    def is_open(self, time_us: int) -> bool | None:
        """Whether any of the markets trades then. None without a calendar."""
        timeline = self._forecast.timeline
        if all(calendar is None for calendar in timeline.markets):
            return None
        return timeline.is_trading(time_us)
