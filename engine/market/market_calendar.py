"""Which symbols' markets are closed on a date: by their calendars, or without one, by the weekends that they keep."""

from typing import NamedTuple

import numpy as np

from ...config.calendars import EVERY_DAY, WEEKDAYS, is_common_holiday
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ..bars.hours import LONGEST_HOLIDAY_DAYS, SATURDAY, weekday
from ..bars.timeline import Timeline
from ..saving import pack, unpack_rows
from ..symbols import Reindexing, SymbolTable

_WEEKEND_MEMORY_DAYS = 14


class Closure(NamedTuple):
    """A date on which some markets are closed."""

    is_closed: Flags  # by symbol
    is_off_day: bool  # a weekend, or a day without any exchange. It adds nothing to a closed market's next return


class NextSessions(NamedTuple):
    """What follows a close."""

    spans: Floats  # by symbol: how many more bars than one its next return spans, for closures still to come
    end_us: int  # of the next bar in which any symbol is expected to trade
    closure: Closure | None  # of that bar


class MarketCalendar:
    """Owns the last Saturday and Sunday on which each symbol had a price. All else follows from the calendars.

    Only daily bars have closures; and under one calendar there are none, since its closed days are no bars.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._timeline = timeline
        self._is_on = settings.daily and (timeline.has_several_markets or not settings.has_calendar)
        self._weekend_days = np.full((2, len(symbols)), -np.inf)  # in days since 1970; replaced, never altered
        self.use(symbols)

    def use(self, symbols: SymbolTable) -> None:
        self._markets = [(self._timeline.market(name), indices) for name, indices in symbols.by_calendar.items()]
        self._has_no_calendar = np.zeros(len(symbols), dtype=bool)
        self._has_no_holidays = np.zeros(len(symbols), dtype=bool)  # that are known; it may keep the common ones
        self._is_on_exchange = np.zeros(len(symbols), dtype=bool)
        self._trades_every_day = np.zeros(len(symbols), dtype=bool)
        for market, indices in self._markets:
            self._has_no_calendar[indices] = market.calendar is None
            self._has_no_holidays[indices] = self._timeline.has_several_markets and market.calendar in (None, WEEKDAYS)
            self._is_on_exchange[indices] = market.is_exchange
            self._trades_every_day[indices] = market.calendar == EVERY_DAY

    def of_bar(self, end_us: int, prices: Floats, is_active: Flags) -> Closure | None:
        """None if no market is closed. `is_active` are the listed symbols that have had a price of late."""
        if not self._is_on:
            return None
        day = self._timeline.day(end_us)
        if not self._timeline.has_several_markets and weekday(day) < SATURDAY:
            return None
        has_no_price = np.isnan(prices)
        is_closed = self._is_shut(day, is_active) & (has_no_price | ~self._has_no_calendar)
        if is_common_holiday(day):
            is_closed |= self._has_no_holidays & has_no_price & ~self._trades_at_weekends(day)
        return self._closure(day, is_closed)

    def learn(self, end_us: int, prices: Floats) -> None:
        day = self._timeline.day(end_us) if self._is_on else 0
        if weekday(day) >= SATURDAY:
            self._weekend_days = self._weekend_days.copy()
            self._weekend_days[weekday(day) - SATURDAY, ~np.isnan(prices)] = day

    def skipped_off_days(self, previous_end_us: int, end_us: int, missing_bars: int) -> Floats | float:
        """By symbol: its own sessions between two bars, besides the `missing_bars` that all symbols lack."""
        if not self._timeline.has_several_markets:
            return 0.0
        skipped_days = self._timeline.day(end_us) - self._timeline.day(previous_end_us) - 1
        return self._trades_every_day * float(max(skipped_days - missing_bars, 0))

    def after(self, end_us: int, is_active: Flags) -> NextSessions | None:
        """None if every symbol is sure to trade in the next bar."""
        if not self._is_on:
            return None
        today = self._timeline.day(end_us)
        if not self._timeline.has_several_markets and today - self._weekend_days.max() > _WEEKEND_MEMORY_DAYS:
            return None
        spans = np.zeros(len(is_active))
        is_waiting = np.ones(len(is_active), dtype=bool)
        first = None
        for day in range(today + 1, today + LONGEST_HOLIDAY_DAYS):
            closure = self._closure(day, self._is_shut(day, is_active))
            hours = self._timeline.hours(day)
            if first is None and hours is not None and (closure is None or (is_active & ~closure.is_closed).any()):
                first = NextSessions(spans, hours.end_us, closure)
            is_waiting &= closure is not None and closure.is_closed
            if first is not None and not is_waiting.any():
                break
            spans += is_waiting & (closure is not None and not closure.is_off_day)
        return first

    def _is_shut(self, day: int, is_active: Flags) -> Flags:
        is_shut = np.zeros(len(is_active), dtype=bool)
        for market, indices in self._markets:
            is_shut[indices] = not market.sessions_on(day)
        if weekday(day) >= SATURDAY:
            has_lapsed = day - self._weekend_days[weekday(day) - SATURDAY] > _WEEKEND_MEMORY_DAYS
            is_shut |= self._has_no_calendar & has_lapsed & is_active
        return is_shut

    def _trades_at_weekends(self, day: int) -> Flags:
        """Of those without a calendar."""
        return self._has_no_calendar & (day - self._weekend_days[0] <= _WEEKEND_MEMORY_DAYS)

    def _closure(self, day: int, is_closed: Flags) -> Closure | None:
        if not is_closed.any():
            return None
        keeps_office_hours = self._is_on_exchange | (self._has_no_calendar & ~self._trades_at_weekends(day))
        return Closure(is_closed, weekday(day) >= SATURDAY or not (keeps_office_hours & ~is_closed).any())

    def save(self) -> bytes:
        """Nothing, if no symbol has had a price at a weekend."""
        return pack(self._weekend_days) if np.isfinite(self._weekend_days).any() else b""

    def restore(self, saved: bytes) -> None:
        if saved:
            self._weekend_days = unpack_rows(saved, self._weekend_days.shape[1], rows=2)

    def reindex(self, reindexing: Reindexing, newcomers: "MarketCalendar") -> None:
        self._weekend_days = reindexing.columns(self._weekend_days, newcomers._weekend_days)
        self.use(reindexing.symbols)
