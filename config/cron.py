"""Cron expressions as APScheduler triggers, with the meaning that Vixie cron gives them."""

import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from datetime import timezone as fixed_zone
from typing import NamedTuple
from zoneinfo import ZoneInfo

from apscheduler.triggers.base import BaseTrigger

_ONE_DAY = timedelta(days=1)
_ONE_MINUTE = timedelta(minutes=1)
_LONGEST_WAIT_DAYS = 41 * 366  # 29 February can take forty years to fall on the same weekday again
_LEAP_YEAR = 2000
_TERM = re.compile(r"(?:\*|(?P<first>\w+)(?:-(?P<last>\w+))?)(?:/(?P<step>\d+))?")


class _Field(NamedTuple):
    """One of the five fields, and what may be written in it."""

    title: str
    values: range  # those that `*` stands for
    highest: int  # that may be written: a weekday may be 7, which is Sunday again
    advice: str
    names: tuple[str, ...] = ()  # of the values; a range in a field with names may wrap round


_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY_NAMES = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_MINUTE = _Field("minute", range(60), 59, "0 to 59, as in 0,30 or */15")
_HOUR = _Field("hour", range(24), 23, "0 to 23, as in 9-17 or */2")
_DAY = _Field("day", range(1, 32), 31, "1 to 31 or last, as in 1,15")
_MONTH = _Field("month", range(1, 13), 12, "names or 1 to 12, as in jan-jun or */3", _MONTH_NAMES)
_WEEKDAY = _Field("weekday", range(7), 7, "names or 0 (Sunday) to 7, as in mon-fri or 1-5", _WEEKDAY_NAMES)


def cron_trigger(expression: str, timezone: str) -> BaseTrigger:
    """Raises ValueError for an expression that is malformed or never fires."""
    trigger = _CronTrigger(_Expression(expression), ZoneInfo(timezone))
    if trigger.get_next_fire_time(None, datetime(_LEAP_YEAR, 1, 1, tzinfo=UTC)) is None:
        raise ValueError(f"{expression!r} names a day that does not exist")
    return trigger


class _Expression:
    """The readings of a wall clock that five fields name. It knows nothing of time zones. Raises ValueError."""

    def __init__(self, text: str) -> None:
        fields = text.lower().split()
        if len(fields) != 5:
            raise ValueError(f'{text!r} needs five fields (minute hour day month weekday), as in "30 18 * * mon-fri"')
        minute, hour, day, month, weekday = fields
        day_terms = day.split(",")
        self._minutes = _values(_MINUTE, minute.split(","))
        self._hours = _values(_HOUR, hour.split(","))
        self._days = _values(_DAY, [term for term in day_terms if term != "last"])
        self._has_last_day = "last" in day_terms
        self._months = _values(_MONTH, month.split(","))
        self._weekdays = _values(_WEEKDAY, weekday.split(","))
        # Cron looks only at a field's first character, so */2 is a wildcard and 0-59 is not.
        self._takes_either_day = not day.startswith("*") and not weekday.startswith("*")
        self.is_fixed_time = not minute.startswith("*") and not hour.startswith("*")

    def readings_from(self, start: datetime) -> Iterator[datetime]:
        """In order, from `start` itself. Neither it nor they have a zone."""
        for days_ahead in range(_LONGEST_WAIT_DAYS):
            day = start.date() + timedelta(days_ahead)
            if not self._names_day(day):
                continue
            earliest = start.time() if days_ahead == 0 else time()
            for hour in self._hours:
                if hour < earliest.hour:
                    continue
                clocks = (time(hour, minute) for minute in self._minutes)
                yield from (datetime.combine(day, clock) for clock in clocks if clock >= earliest)

    def _names_day(self, day: date) -> bool:
        if day.month not in self._months:
            return False
        is_last_day = self._has_last_day and day.day == monthrange(day.year, day.month)[1]
        by_date = is_last_day or day.day in self._days
        by_weekday = day.isoweekday() % 7 in self._weekdays
        if self._takes_either_day:
            return by_date or by_weekday
        return by_date and by_weekday


class _CronTrigger(BaseTrigger):
    """An expression in a time zone. It keeps no state, so the wall clock and a replay get the same firings.

    A fixed time fires once when the clocks change: right after the jump if they skip it, and the first time if they
    repeat it. With a wildcard minute or hour, it fires whenever the clock shows a time that it names.
    """

    def __init__(self, expression: _Expression, zone: ZoneInfo) -> None:
        self._expression = expression
        self._zone = zone

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The firing after the previous one; or if there was none, the first at or after `now`."""
        if previous_fire_time is None:
            firing = self._first_from(now.astimezone(UTC))
        else:
            firing = self._first_from(previous_fire_time.astimezone(UTC) + timedelta.resolution)
        if firing is None:
            return None
        # Local time with a fixed offset: within a ZoneInfo, both passes through a repeated hour compare as equal.
        return firing.astimezone(fixed_zone(self._offset(firing)))

    def _first_from(self, start: datetime) -> datetime | None:
        # Near a change of the clocks, a reading earlier than the present one may be yet to fire.
        least_offset = min(self._offset(start - _ONE_DAY), self._offset(start), self._offset(start + _ONE_DAY))
        coming: list[datetime] = []
        for reading in self._expression.readings_from(start.replace(tzinfo=None) + least_offset):
            firings = self._firings(reading)
            coming += [firing for firing in firings if firing >= start]
            if firings and firings[0] >= start:  # no later reading can fire before this one
                break
        return min(coming, default=None)

    def _firings(self, reading: datetime) -> list[datetime]:
        instants = self._instants(reading)
        if not self._expression.is_fixed_time:
            return instants
        while not instants:
            reading += _ONE_MINUTE
            instants = self._instants(reading)
        return instants[:1]

    def _instants(self, reading: datetime) -> list[datetime]:
        """When the zone's clocks show `reading`, in UTC and in order: never, once or twice."""
        before_change = reading.replace(tzinfo=self._zone, fold=0).astimezone(UTC)
        after_change = reading.replace(tzinfo=self._zone, fold=1).astimezone(UTC)
        if after_change < before_change:  # the clocks skip it
            return []
        return sorted({before_change, after_change})

    def _offset(self, instant: datetime) -> timedelta:
        return instant.astimezone(self._zone).utcoffset() or timedelta()


def _values(field: _Field, terms: list[str]) -> list[int]:
    """All that the terms of a list name, in order. Raises ValueError."""
    return sorted({value for term in terms for value in _term_values(field, term)})


def _term_values(field: _Field, term: str) -> list[int]:
    """Of a star, a value or a range, each with or without a step. A value with a step runs to the field's end."""
    match = _TERM.fullmatch(term)
    if match is None:
        raise ValueError(f"{term!r} is not valid in cron's {field.title} field; use {field.advice}")
    count = len(field.values)
    step = int(match["step"] or 1)
    if not 1 <= step <= count:
        raise ValueError(f"the step of {term!r} in cron's {field.title} field must be from 1 to {count}")

    first = _value(field, match["first"]) if match["first"] else field.values[0]
    if match["last"]:
        last = _value(field, match["last"])
    elif match["first"] and not match["step"]:
        last = first
    else:
        last = field.values[-1]

    if last < first and not field.names:
        raise ValueError(f"{term!r} in cron's {field.title} field runs backwards; write two ranges with a comma")
    if last < first:
        last += count
    return [field.values[(value - field.values.start) % count] for value in range(first, last + 1, step)]


def _value(field: _Field, word: str) -> int:
    if word in field.names:
        return field.values[field.names.index(word)]
    if word.isdecimal() and field.values.start <= int(word) <= field.highest:
        return int(word)
    raise ValueError(f"{word!r} is not valid in cron's {field.title} field; use {field.advice}")
