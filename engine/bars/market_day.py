"""What each symbol's calendar says of the bars that are open."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from ...config.durations import HOUR_US
from ...models.arrays import Integers
from ..events import NEVER
from ..symbols import SymbolTable
from .open_bars import CLOSE, OpenBar, OpenBars
from .timeline import Span, Timeline

_PATIENCE_US = 2 * HOUR_US  # after a market's close, for closes that come with no ticks before them


class MarketDays:
    """Says which symbols a bar waits for, and for how long. It owns nothing but a memory of its last answers."""

    def __init__(self, timeline: Timeline, symbols: SymbolTable) -> None:
        self._timeline = timeline
        self._symbols = symbols
        self._symbol_count = len(symbols)
        self._markets = [(timeline.market(calendar), indices) for calendar, indices in symbols.by_calendar.items()]
        # Another market's ticks can take a partition's clock past the bar's end before an auction has printed.
        auctions_us = [market.auction_us for market in timeline.markets.values()]
        self.least_grace_us = max(auctions_us) if timeline.has_several_markets else 0
        self.shut_symbols = lru_cache(maxsize=8)(self._shut_symbols)
        self.close_times_us = lru_cache(maxsize=2)(self._close_times_us)
        self.tick_hours = lru_cache(maxsize=2)(self._tick_hours)

    def trades_on_after_close(self, symbol: int) -> bool:
        return self._timeline.trades_on_after_close(self._symbols.calendars[symbol])

    def _close_times_us(self, end_us: int) -> list[int]:
        """By symbol: the time that an explicit close in the bar counts as having."""
        times_us = {each: self._timeline.close_time_us(end_us, each) for each in self._symbols.by_calendar}
        return [times_us[calendar] for calendar in self._symbols.calendars]

    def has_whole_markets(self, bar: OpenBar, delisted: Collection[int]) -> bool:
        """Whether the bar is of several markets, and each that has any explicit close in it has all of them."""
        for _, indices in self._markets:
            risk_factors = indices[~self._symbols.is_quote[indices]].tolist()
            prices = [bar.prices.get(symbol) for symbol in risk_factors if symbol not in delisted]
            if len({price is not None and price.time_us == CLOSE for price in prices}) > 1:
                return False
        return self._timeline.has_several_markets

    def _shut_symbols(self, end_us: int) -> frozenset[int]:
        """Those whose market has no session in the bar."""
        if not self._timeline.has_several_markets:
            return frozenset()
        day = self._timeline.day(end_us)
        shut = [indices.tolist() for market, indices in self._markets if not market.sessions_on(day)]
        return frozenset().union(*shut)

    def _tick_hours(self, bar: Span) -> tuple[Integers, Integers]:
        """By symbol: from when, and up to when, a tick is in that bar with the time that it has."""
        opens_us = np.full(self._symbol_count, bar.start_us)
        closes_us = np.full(self._symbol_count, bar.end_us)
        for market, indices in self._markets:
            if market.is_exchange:
                own_day = market.whole_day(self._timeline.day(bar.end_us))
                opens_us[indices] = own_day.opens_us if own_day else 0
                closes_us[indices] = own_day.closes_us if own_day else 0
        return opens_us, closes_us

    def awaited_until_us(self, bar: OpenBar, open_bars: OpenBars, delisted: Collection[int]) -> int:
        """The event time until which the bar may get an auction's print, or the closes of a market that does not tick.

        It does not wait for those closes once a later bar has ticks, which could not be marked meanwhile.
        """
        auction_ends_us = bar.end_us + self._timeline.auction_us(bar.end_us)
        if not self._timeline.has_several_markets:
            return auction_ends_us
        later_bars = [each for each in open_bars.all() if each.end_us > bar.end_us]
        if any(price.time_us != CLOSE for each in later_bars for price in each.prices.values()):
            return auction_ends_us
        return max(auction_ends_us, self._last_awaited_close_us(bar, delisted) + _PATIENCE_US)

    def _last_awaited_close_us(self, bar: OpenBar, delisted: Collection[int]) -> int:
        last_us = NEVER
        for market, indices in self._markets:
            own_day = market.whole_day(self._timeline.day(bar.end_us))
            prices = [bar.prices.get(symbol) for symbol in indices.tolist() if symbol not in delisted]
            has_ticks = any(price is not None and (price.time_us != CLOSE or price.last_tick) for price in prices)
            if own_day is not None and None in prices and not has_ticks:
                last_us = max(last_us, own_day.closes_us)
        return last_us
