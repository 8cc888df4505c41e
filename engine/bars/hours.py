"""When one market trades."""

import datetime
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter
from zoneinfo import ZoneInfo

from ...config.calendars import (
    WEEKDAYS,
    Session,
    auction_us,
    has_auction_at_bell,
    is_round_the_clock,
    local_time_us,
    sessions,
)
from ...config.durations import DAY_US, SECOND_US

LONGEST_HOLIDAY_DAYS = 30
SATURDAY, SUNDAY = 5, 6
_DAYS_TO_SEE_HOURS = 14  # more than any holiday, or run of half days
_ONE_AUCTION_US = 5 * SECOND_US  # in which the prints of one closing auction come
_EPOCH = datetime.date(1970, 1, 1)
_CURRENCY_ZONE = ZoneInfo("America/New_York")
_CURRENCY_DAY_ENDS = datetime.time(17)
_local_time_us = lru_cache(maxsize=1024)(local_time_us)


def weekday(day: int) -> int:
    """Of a date in days since 1970; 0 for a Monday."""
    return (day + 3) % 7


def _is_world_holiday(day: int) -> bool:
    date = _EPOCH + datetime.timedelta(day)
    return (date.month, date.day) in ((12, 25), (1, 1))


class TradingHours:
    """One calendar's sessions. Without a calendar, each whole day of a time zone is one. It never changes.

    Beside other calendars, `24/5` is the currency week, whose days end at five in the afternoon in New York.
    """

    def __init__(self, calendar: str | None, zone: ZoneInfo, is_among_others: bool = False) -> None:
        self.calendar = calendar
        self._zone = zone
        self._is_currency_week = is_among_others and calendar == WEEKDAYS
        self.is_exchange = calendar is not None and not is_round_the_clock(calendar)  # and so closes for the night
        self.auction_us = 0 if calendar is None else auction_us(calendar)
        self.sessions_on = lru_cache(maxsize=64)(self._sessions_on)

    def _sessions_on(self, day: int) -> tuple[Session, ...]:
        """A date's, with a lunch break between them; none on a holiday."""
        if self.calendar is None:
            return (self._day_ending(day, day + 1, datetime.time(), self._zone),)
        if self._is_currency_week:
            is_weekday = weekday(day) < SATURDAY
            return (self._day_ending(day, day, _CURRENCY_DAY_ENDS, _CURRENCY_ZONE),) if is_weekday else ()
        year = (_EPOCH + datetime.timedelta(day)).year
        decade = sessions(self.calendar, year // 10 * 10)
        first = bisect_left(decade, day, key=attrgetter("day"))
        after_last = bisect_right(decade, day, key=attrgetter("day"))
        return tuple(decade[first:after_last])

    @staticmethod
    def _day_ending(day: int, last_day: int, time: datetime.time, zone: ZoneInfo) -> Session:
        return Session(_local_time_us(last_day - 1, time, zone), _local_time_us(last_day, time, zone), day)

    def whole_day(self, day: int) -> Session | None:
        """From a date's first open to its last close; None on a holiday."""
        found = self.sessions_on(day)
        return Session(found[0].opens_us, found[-1].closes_us, day) if found else None

    def day_of_tick(self, time_us: int) -> Session | None:
        """The whole day that holds `time_us`, with its closing auction; None if there is none."""
        today = time_us // DAY_US
        for day in (today, today - 1, today + 1):
            whole = self.whole_day(day)
            if whole is not None and whole.opens_us <= time_us < whole.closes_us + self.auction_us:
                return whole
        return None

    def auction_print_us(self, time_us: int, bell_us: int) -> int:
        """The moment before the bell that a tick after it counts as having, which decides between several.

        The last wins. But where trading goes on after hours, the first few seconds that have any outrank the later.
        """
        is_at_bell = self.calendar is not None and has_auction_at_bell(self.calendar)
        return bell_us - 1 - is_at_bell * ((time_us - bell_us) // _ONE_AUCTION_US)

    def usual_close_us(self, day: int) -> int:
        """Its time of closing around a date, from the start of that date in UTC."""
        recent_days = map(self.whole_day, range(day - _DAYS_TO_SEE_HOURS, day + 1))
        return max((each.closes_us - each.day * DAY_US for each in recent_days if each is not None), default=DAY_US)

    def is_open(self, time_us: int) -> bool:
        return self.trading_us(time_us, time_us + 1) > 0

    def trading_us(self, start_us: int, end_us: int) -> int:
        """How much of the time between them is sure to have had trading.

        The currency week has no list of holidays, but nothing trades on Christmas Day or New Year's Day.
        """
        if self.calendar is None:
            return max(end_us - start_us, 0)
        total_us = 0
        for session in self._sessions_between(start_us, end_us):
            if not (self._is_currency_week and _is_world_holiday(session.day)):
                total_us += max(min(session.closes_us, end_us) - max(session.opens_us, start_us), 0)
        return total_us

    def _sessions_between(self, start_us: int, end_us: int) -> Iterator[Session]:
        """With some on either side. A longer time than any holiday is cut short."""
        last_day = end_us // DAY_US + 1
        first_day = max(start_us // DAY_US - 1, last_day - 2 * LONGEST_HOLIDAY_DAYS)
        for day in range(first_day, last_day + 1):
            yield from self.sessions_on(day)
