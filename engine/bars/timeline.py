"""Where bars begin and end: in days of a time zone, or in an exchange's sessions."""

from bisect import bisect_left, bisect_right
from datetime import datetime, time, timedelta
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...config.calendars import Session, sessions
from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ..messages import EPOCH, rfc3339

_MICROSECOND = timedelta(microseconds=1)
_LONGEST_HOLIDAY_DAYS = 30


class Span(NamedTuple):
    """From `start_us` up to, but not at, `end_us`."""

    start_us: int
    end_us: int


class Timeline:
    """A universe's bar clock. It owns nothing but a memory of its last answers.

    A daily bar runs from its date's first open to its last close. Shorter bars count from each open. Without a
    calendar, a session is a whole day of the time zone.
    """

    def __init__(self, settings: UniverseSettings) -> None:
        self._calendar = settings.calendar
        self._zone = ZoneInfo(settings.timezone)
        self._bar_us = settings.bar_us
        self._is_daily = settings.daily
        self._last_session = Session(0, 0, 0)
        self._last_day: int | None = None
        self._last_hours: Span | None = None

    def bar_at(self, time_us: int) -> Span | None:
        """The bar that holds `time_us`; None outside the sessions."""
        session = self.session_after(time_us)
        if session is None or time_us < session.opens_us:
            return None
        return self._bar_in(session, time_us)

    def next_end_us(self, end_us: int) -> int:
        """The end of the first bar that can follow `end_us`."""
        session = self.session_after(end_us, _LONGEST_HOLIDAY_DAYS)
        if session is None:
            return end_us + self._bar_us
        return self._bar_in(session, max(end_us, session.opens_us)).end_us

    def hours(self, day: int) -> Span | None:
        """From the first open to the last close of a date, given in days since 1970; None on a holiday."""
        if day != self._last_day:
            found = self._sessions_on(day)
            self._last_day = day
            self._last_hours = Span(found[0].opens_us, found[-1].closes_us) if found else None
        return self._last_hours

    def bar_of_price(self, time_us: int, is_close: bool) -> Span | None:
        """The bar of a tick, or the hours of a close's date; None outside the sessions."""
        return self.hours(time_us // DAY_US) if is_close else self.bar_at(time_us)

    def start_us(self, time_us: int, is_dated: bool) -> int:
        """When something of that time begins. A date does at its first open; or on a holiday, at midnight in UTC."""
        if not is_dated:
            return time_us
        day = time_us // DAY_US
        hours = self.hours(day)
        return day * DAY_US if hours is None else hours.start_us

    def trading_day(self, time_us: int) -> int:
        """The date of the first session that ends after `time_us`, in days since 1970."""
        return self.day(self.next_end_us(time_us))

    def bars_between(self, end_us: int, later_end_us: int) -> int:
        """How many whole bars the sessions hold between two bars."""
        count = 0
        while end_us < later_end_us:
            session = self.session_after(end_us, _LONGEST_HOLIDAY_DAYS)
            if session is None:
                break
            open_us = min(session.closes_us, later_end_us) - max(session.opens_us, end_us)
            count += 1 if self._is_daily else -(-open_us // self._bar_us)
            end_us = session.closes_us
        return max(count - 1, 0)

    def day(self, end_us: int) -> int:
        """The date of the bar that ends at `end_us`, in days since 1970."""
        session = self.session_after(end_us - 1)
        return session.day if session else (end_us - 1) // DAY_US

    def name(self, end_us: int) -> str:
        """A daily bar is named by its date, any other by its end."""
        if self._is_daily:
            return rfc3339(self.day(end_us) * DAY_US)[:10]
        return rfc3339(end_us)

    def session_after(self, time_us: int, days_ahead: int = 1) -> Session | None:
        """The first session that closes after `time_us`; None if there is none within `days_ahead`."""
        last_session = self._last_session  # read once, as another thread may be naming bars too
        if last_session.opens_us <= time_us < last_session.closes_us:
            return last_session
        today = time_us // DAY_US
        for day in range(today - 1, today + days_ahead + 1):
            for session in self._sessions_on(day):
                if session.closes_us > time_us:
                    self._last_session = session
                    return session
        return None

    def _bar_in(self, session: Session, time_us: int) -> Span:
        if self._is_daily:
            return Span(session.opens_us, session.closes_us)
        start_us = time_us - (time_us - session.opens_us) % self._bar_us
        return Span(start_us, min(start_us + self._bar_us, session.closes_us))

    def _sessions_on(self, day: int) -> list[Session]:
        """For daily bars, a lunch break does not count."""
        if self._calendar is None:
            return [Session(_midnight_us(day, self._zone), _midnight_us(day + 1, self._zone), day)]
        year = (EPOCH + timedelta(day)).year
        decade = sessions(self._calendar, year // 10 * 10)
        first = bisect_left(decade, day, key=attrgetter("day"))
        after_last = bisect_right(decade, day, key=attrgetter("day"))
        found = decade[first:after_last]
        if found and self._is_daily:
            return [Session(found[0].opens_us, found[-1].closes_us, day)]
        return found


@lru_cache(maxsize=256)
def _midnight_us(day: int, zone: ZoneInfo) -> int:
    midnight = datetime.combine(EPOCH + timedelta(day), time(), zone)
    return (midnight - EPOCH) // _MICROSECOND
