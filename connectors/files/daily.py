"""Rows with a clock, but only one to a day. They are daily closes, and the clock may hide which day's.

A vendor that keeps a date as a time often writes its local midnight in UTC, so that Monday in Berlin is Sunday, 23:00.
"""

import datetime
from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...config.durations import DAY_US, HOUR_US, SECOND_US
from ...models.arrays import Flags, Integers
from .problems import Problem
from .table import Cell

_FEWEST_DAYS = 3  # for each symbol, unless the clock is always the same
_MOST_DOUBLED = 0.1  # the share of days that may have a second row, such as the latest price
_FIRST_LOOK = 256  # prices; at so many, and at each doubling, a file of ticks is given up
_END_OF_DAY_US = DAY_US - 60 * SECOND_US
_EARLIEST_MIDNIGHT_US = 13 * HOUR_US  # in UTC: Sydney's, in summer
_INDIAN_MIDNIGHT_US = 18 * HOUR_US + 1800 * SECOND_US
_EARLIEST_EVENING_US = 17 * HOUR_US  # by a local clock, when the next day's session opens in currencies and futures
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_ZONES_WITH_SUMMER_TIME = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "Asia/Jerusalem", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class Clocks(NamedTuple):
    """What is known of the clocks in a file."""

    are_utc: bool
    are_local: bool  # by an offset, or by the user's zone; if neither is true, nothing says
    zone: str | None  # the user's


class _Dating(NamedTuple):
    """How one symbol's times, as they are written, become dates."""

    note: str = ""
    next_day_from_us: int = DAY_US  # a clock from this one on stands for the next date
    last_day_until_us: int = 0  # and one before this, for the date before

    def days(self, times_us: Integers) -> Integers:
        days, clocks_us = np.divmod(times_us, DAY_US)
        return days + (clocks_us >= self.next_day_from_us) - (clocks_us < self.last_day_until_us)


class DailyCloses:
    """The date of each symbol's rows in one file. It never changes."""

    def __init__(self, times_by_symbol: dict[Cell, Integers], clocks: Clocks) -> None:
        """Each symbol's distinct times, as they are written, in order. Raises Problem."""
        self._datings = {symbol: _find_dating(times_us, clocks) for symbol, times_us in times_by_symbol.items()}
        self._superseded: set[tuple[Cell, int]] = set()
        for symbol, times_us in times_by_symbol.items():
            has_later_row = np.diff(self._datings[symbol].days(times_us)) == 0
            self._superseded.update((symbol, time_us) for time_us in times_us[:-1][has_later_row].tolist())

    def close_us(self, symbol: Cell, time_us: int) -> int | None:
        """The time of that row's close; None if its date has a later row."""
        if (symbol, time_us) in self._superseded:
            return None
        dating = self._datings[symbol]
        day, clock_us = divmod(time_us, DAY_US)
        day += (clock_us >= dating.next_day_from_us) - (clock_us < dating.last_day_until_us)
        return (day + 1) * DAY_US - 1

    def notes(self) -> list[str]:
        notes = ["each day has one row, so they are daily closes; if they are ticks, give --rows ticks"]
        notes += sorted({dating.note for dating in self._datings.values() if dating.note})
        if self._superseded:
            notes.append(f"left out rows whose date has a later one: {len(self._superseded)}")
        return notes


def times_if_daily(stamps: Iterable[tuple[Cell, int]], is_sure: bool) -> dict[Cell, Integers] | None:
    """From the symbol and the written time of every price: each symbol's distinct times. None if they are ticks."""
    seen: dict[Cell, array[int]] = defaultdict(lambda: array("q"))
    next_look = _FIRST_LOOK
    for count, (symbol, time_us) in enumerate(stamps, 1):
        seen[symbol].append(time_us)
        if count == next_look and not is_sure:
            next_look *= 2
            if _doubled_share(_distinct(seen)) > 3 * _MOST_DOUBLED:
                return None
    times_by_symbol = _distinct(seen)
    return times_by_symbol if times_by_symbol and (is_sure or _is_daily(times_by_symbol)) else None


def _distinct(seen: "dict[Cell, array[int]]") -> dict[Cell, Integers]:
    return {symbol: np.unique(np.array(times_us, np.int64)) for symbol, times_us in seen.items()}


def _doubled_share(times_by_symbol: dict[Cell, Integers]) -> float:
    """Of the rows, those that follow another of their symbol within the day.

    When the clocks go forward, two local midnights may share a date in UTC. Those are far apart, and do not count.
    """
    doubled = 0
    for times_us in times_by_symbol.values():
        doubled += np.count_nonzero((np.diff(times_us // DAY_US) == 0) & (np.diff(times_us) < DAY_US - HOUR_US))
    return doubled / sum(map(len, times_by_symbol.values()))


def _is_daily(times_by_symbol: dict[Cell, Integers]) -> bool:
    if _doubled_share(times_by_symbol) > _MOST_DOUBLED:
        return False
    clocks_us = np.concatenate(list(times_by_symbol.values())) % DAY_US
    days = np.median([len(np.unique(times_us // DAY_US)) for times_us in times_by_symbol.values()])
    has_one_clock = clocks_us.min() == clocks_us.max()
    return bool(days >= _FEWEST_DAYS or (has_one_clock and days > 1) or clocks_us.min() >= _END_OF_DAY_US)


def _find_dating(times_us: Integers, clocks: Clocks) -> _Dating:
    """By the days of the week, where they tell; else by the zone in which every time is midnight. Raises Problem."""
    days, clocks_us = np.divmod(times_us, DAY_US)
    weekdays = (days + 3) % 7
    if _is_stamped_next_morning(weekdays, clocks_us):
        return _Dating(
            "the rows run from Tuesday to Saturday, so each is dated the day before", last_day_until_us=DAY_US // 2
        )

    earliest_us = _EARLIEST_EVENING_US if clocks.are_local else _EARLIEST_MIDNIGHT_US
    is_round = (clocks_us % HOUR_US == 0) | (clocks_us == _INDIAN_MIDNIGHT_US)
    may_be_next_day = is_round & (clocks_us >= earliest_us)
    late_weekdays = set(weekdays[may_be_next_day].tolist())
    if _FRIDAY in late_weekdays and _SUNDAY not in late_weekdays:
        return _Dating()

    if clocks.are_utc:
        dating = _by_zone(times_us, clocks.zone)
        if dating is not None:
            return dating
    if _SUNDAY in late_weekdays and late_weekdays.isdisjoint((_FRIDAY, _SATURDAY)):
        return _from_sunday_evening(times_us, may_be_next_day, clocks)
    if clocks.are_utc and clocks.zone is None and may_be_next_day.all():
        return _Dating("the dates are those in UTC; if each time is midnight somewhere else, give its --timezone")
    return _Dating()


def _is_stamped_next_morning(weekdays: Integers, clocks_us: Integers) -> bool:
    """As New York's closes are, by a clock in Asia."""
    is_morning = bool(np.all(clocks_us < DAY_US // 2) and np.any(clocks_us > 0))
    has_weekend_rows = int(np.sum(weekdays == _SATURDAY)) > 1 and len(np.unique(weekdays)) == 5
    return is_morning and has_weekend_rows and not np.isin(weekdays, (_SUNDAY, _MONDAY)).any()


def _by_zone(times_us: Integers, users_zone: str | None) -> _Dating | None:
    """For times in UTC that are midnight in the user's zone, or whose clocks change just as a known zone's do."""
    tried_us = times_us[:-1] if len(times_us) > _FEWEST_DAYS else times_us  # the last may be the latest price
    clocks_us = np.unique(tried_us % DAY_US)
    zones = [users_zone] if users_zone else []
    if len(clocks_us) == 2:
        zones += _ZONES_WITH_SUMMER_TIME
    evenings_us = clocks_us[clocks_us >= 10 * HOUR_US]  # no zone is more than 14 hours ahead
    for zone in zones:
        if len(evenings_us) and all(_is_midnight(time_us, ZoneInfo(zone)) for time_us in tried_us.tolist()):
            return _Dating(f"the times are midnight in {zone}, and are dated as there", int(evenings_us.min()))
    return None


def _is_midnight(time_us: int, zone: ZoneInfo) -> bool:
    return (_EPOCH + datetime.timedelta(microseconds=time_us)).astimezone(zone).time() == datetime.time()


def _from_sunday_evening(times_us: Integers, may_be_next_day: Flags, clocks: Clocks) -> _Dating:
    """For rows from Sunday to Thursday. Raises Problem where they may be just what they seem, as in the Middle East."""
    first_clock_us = int((times_us[may_be_next_day] % DAY_US).min())
    skips_a_friday = times_us[-1] - times_us[0] > 5 * DAY_US
    is_evening = clocks.are_utc or first_clock_us >= _EARLIEST_EVENING_US
    if skips_a_friday and is_evening:
        return _Dating("the rows run from Sunday evening to Thursday, so each is dated the next day", first_clock_us)
    if clocks.zone is not None or clocks.are_local:
        return _Dating()
    raise Problem(
        "the rows run from Sunday to Thursday, as if each time were the next day's midnight somewhere else; "
        "say where with --timezone, or write the dates alone"
    )
