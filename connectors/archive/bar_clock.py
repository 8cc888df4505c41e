"""Dates and times, as messages and users give them, on a universe's own clock."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

from ...config.durations import DAY_US, HOUR_US, epoch_day
from ...config.section import InputError
from ...config.universe import UniverseSettings
from ...engine.messages import EPOCH, rfc3339
from ...engine.view import Timeline

_MICROSECOND = timedelta(microseconds=1)
_LAST_ZONE_US = 12 * HOUR_US  # how long a date lasts anywhere after it has ended in UTC
_YEARS = range(1700, 2250)
_DATE_CHARACTERS = 10

Moment = str | date | datetime
_Dated = TypeVar("_Dated", bound=date)


class BarClock:
    """When a universe's bars end. A close counts as of its bar's last microsecond, and so before the next bar's ticks.

    Without settings, a date's close is taken to be known once that date has ended everywhere.
    """

    def __init__(self, settings: UniverseSettings | None) -> None:
        self._timeline = None if settings is None else Timeline(settings)
        self._is_daily = settings is None or settings.daily
        self.has_calendar = settings is not None and settings.has_calendar
        self.zone = ZoneInfo("UTC" if settings is None else settings.timezone)
        self.close_us = lru_cache(maxsize=4096)(self._close_us)

    def _close_us(self, as_of: str) -> int:
        """Raises ValueError."""
        day = as_date(as_of)
        if day is None:
            return time_us(as_of) - 1
        if self._timeline is None:
            return (epoch_day(day) + 1) * DAY_US + _LAST_ZONE_US - 1
        return self._hours_us(day)[1] - 1

    def next_close_us(self, close_us: int) -> int | None:
        return None if self._timeline is None else self._timeline.next_end_us(close_us + 1) - 1

    def date_at(self, at_us: int) -> date:
        return (EPOCH + at_us * _MICROSECOND).astimezone(self.zone).date()

    def date_closing_at(self, close_us: int, after: date) -> date:
        """The first date after that one whose bar closes at that time, or else the date that it then is."""
        days = (after + timedelta(days=ahead) for ahead in range(1, (self.date_at(close_us) - after).days + 2))
        return next((day for day in days if self._hours_us(day)[1] - 1 == close_us), self.date_at(close_us))

    def daily_bar(self, moment: Moment, what: str) -> date | None:
        """The date, if that is what is given and it names a bar. Raises InputError, which calls it `what`."""
        given = _parse(moment, what)
        return given if self._is_daily and not isinstance(given, datetime) else None

    def assumed_time(self, moment: Moment, what: str) -> str | None:
        """What a time without an offset is taken for; None for any other. Raises InputError, which calls it `what`."""
        given = _parse(moment, what)
        is_local = isinstance(given, datetime) and given.tzinfo is None
        return rfc3339(self.last_us(given, what)) if is_local else None

    def first_us(self, moment: Moment, what: str) -> int:
        """A time, or the beginning of a date. Raises InputError, which calls it `what`."""
        given = _parse(moment, what)
        if isinstance(given, datetime):
            return self._instant_us(given, what) - 1  # so that a close at that very time is in the span
        return min(self._hours_us(given)[0], self._hours_us(given - timedelta(days=1))[1])

    def last_us(self, moment: Moment, what: str) -> int:
        """A time, or a date's last close. Raises InputError, which calls it `what`."""
        given = _parse(moment, what)
        return self._instant_us(given, what) if isinstance(given, datetime) else self.close_us(given.isoformat())

    def _hours_us(self, day: date) -> tuple[int, int]:
        """Those of its bars; or on a holiday, from midnight to midnight."""
        try:
            hours = None if self._timeline is None else self._timeline.hours(epoch_day(day))
        except ValueError:  # the calendar does not reach so far
            hours = None
        if hours is not None:
            return hours
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        return _since_epoch_us(midnight), _since_epoch_us(midnight + timedelta(days=1))

    def _instant_us(self, given: datetime, what: str) -> int:
        """One without an offset is in the universe's time zone."""
        if given.tzinfo is not None:
            return _since_epoch_us(given)
        earlier, later = (given.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        if earlier.utcoffset() != later.utcoffset():
            raise InputError(f"{what}: the clocks of {self.zone} change at {given}; add an offset, such as Z")
        return _since_epoch_us(earlier)


def as_date(as_of: str) -> date | None:
    """None if a bar is named by its time. Raises ValueError."""
    return None if len(as_of) > _DATE_CHARACTERS else _within_years(date.fromisoformat(as_of))


def time_us(text: str) -> int:
    """Of RFC 3339 with an offset. Raises ValueError."""
    time = _within_years(datetime.fromisoformat(text))
    if time.tzinfo is None:
        raise ValueError("it has no offset")
    return _since_epoch_us(time)


def shown_time(at_us: int) -> str:
    """A bar's last microsecond is shown as its end."""
    return rfc3339(at_us + (at_us % 1000 == 999))


def _since_epoch_us(time: datetime) -> int:
    return (time.astimezone(UTC) - EPOCH) // _MICROSECOND


def _within_years(moment: _Dated) -> _Dated:
    if moment.year not in _YEARS:
        raise ValueError(f"the year is not from {_YEARS[0]} to {_YEARS[-1]}")
    return moment


def _parse(moment: Moment, what: str) -> date | datetime:
    try:
        if isinstance(moment, date):
            return _within_years(moment)
        text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", moment.strip().upper())  # a URL's + is a space
        is_date = len(text) <= _DATE_CHARACTERS
        return _within_years(date.fromisoformat(text) if is_date else datetime.fromisoformat(text))
    except (ValueError, AttributeError):
        forms = "2024-01-02, 2024-01-02T14:30Z or 2024-01-02T09:30-05:00"
        raise InputError(f"{what}: {str(moment)[:60]!r} is not a date or a time; write one as {forms}") from None
