"""Which part of a date is the day, the month and the year, as a whole column of them shows."""

import datetime
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from .dates import DATE_ORDERS, may_lack_year
from .problems import Problem, quoted

ORDINAL_OF_1970 = datetime.date(1970, 1, 1).toordinal()
MONTHS_IN_YEAR = 12
_RIVAL_ORDERS = (("ymd", "dmy"), ("ymd", "mdy"), ("dmy", "ymd"), ("mdy", "ymd"))
_DAYS_IN_YEAR = 365
_SWAP_RATIO = 5
_FEWEST_DAYS_TO_SWAP = 60
_LEAP_RATIO = 60  # an order is wrong if its dates move so many times as far as a rival's


def swapped(days: Mapping[str, int], day: int) -> int:
    """With the day and the month exchanged, if the cell states its order, as 2024-03-01 does, and it can be done."""
    if len(days) < len(DATE_ORDERS) or len(set(days.values())) > 1:
        return day
    date = datetime.date.fromordinal(ORDINAL_OF_1970 + day)
    if date.day > MONTHS_IN_YEAR:
        return day
    return date.replace(month=date.day, day=date.month).toordinal() - ORDINAL_OF_1970


class Swaps:
    """How far a column's dates move from row to row: as they are, and with days and months exchanged.

    A spreadsheet that expects the month first makes 1 March of 03/01/2024, and leaves 13/01/2024 as text.
    """

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None
        self._days_moved = 0
        self._days_moved_if_swapped = 0

    def take(self, days: Mapping[str, int]) -> None:
        readings = set(days.values())
        if len(readings) > 1:
            return
        day = readings.pop()
        swapped_day = swapped(days, day)
        if self._last is not None:
            last_day, last_swapped_day = self._last
            self._days_moved += abs(day - last_day)
            self._days_moved_if_swapped += abs(swapped_day - last_swapped_day)
        self._last = (day, swapped_day)

    def put_rows_in_order(self) -> bool:
        return self._days_moved > _SWAP_RATIO * max(self._days_moved_if_swapped, _FEWEST_DAYS_TO_SWAP)


class ShortYears:
    """Counts how often dates such as Jan-24 go on to another month, and how often to the same month of another year."""

    def __init__(self) -> None:
        self._first: tuple[int, str] | None = None
        self._last_day: int | None = None
        self._short_steps = 0
        self._long_steps = 0

    def take(self, line: int, text: str, days: Mapping[str, int]) -> None:
        if len(text) > len("Sept '24") or not may_lack_year(text):
            return
        day = days["ymd"]
        self._first = self._first or (line, text)
        if self._last_day is not None and day != self._last_day:
            is_long = abs(day - self._last_day) >= _DAYS_IN_YEAR
            self._long_steps += is_long
            self._short_steps += not is_long
        self._last_day = day

    def check(self) -> None:
        """Raise Problem if they step as days would."""
        if self._first is not None and self._long_steps > self._short_steps:
            line, text = self._first
            raise Problem(f"{quoted(text)} may be a day without its year; write each date with its whole year", line)


class _AmbiguousDate(NamedTuple):
    """A cell that is a different date under different orders."""

    line: int
    text: str
    days: Mapping[str, int]  # since 1970, by order


def _kind_of_step(days: int) -> str:
    """Between ambiguous dates, which leave out one month in each year: that whose number is the day's."""
    if days == 0:
        return "none"
    return "month" if 28 <= days <= 62 else "other"


class DateOrders:
    """The orders of day, month and year that fit all of a column's dates so far. At least one is always `possible`."""

    def __init__(self, stated_order: str | None) -> None:
        self.possible = {stated_order} if stated_order else set(DATE_ORDERS)
        self._first_ambiguous: _AmbiguousDate | None = None
        self._last_ambiguous_days: Mapping[str, int] = {}
        self._days_moved = dict.fromkeys(DATE_ORDERS, 0)  # in all, from each ambiguous date to the next
        self._steps_by_order: dict[str, Counter[str]] = {order: Counter() for order in DATE_ORDERS}

    def narrow(self, line: int, text: str, days: Mapping[str, int]) -> None:
        """Keep the orders under which a cell is a date, which are the keys of `days`. Raises Problem if none is."""
        remaining = self.possible & days.keys()
        if not remaining:
            orders = "/".join(self.possible)
            raise Problem(f"{quoted(text)} is not a date in the order of the others, {orders}", line)
        self.possible = remaining

        readings = {days[order] for order in remaining}
        if len(readings) == 1:
            return
        if self._first_ambiguous is None:
            self._first_ambiguous = _AmbiguousDate(line, text, days)
        else:
            for order in remaining:
                step_days = abs(days[order] - self._last_ambiguous_days[order])
                self._days_moved[order] += step_days
                self._steps_by_order[order][_kind_of_step(step_days)] += 1
        self._last_ambiguous_days = days

    def are_settled_by(self, days: Mapping[str, int]) -> bool:
        """Whether no more cells are needed after this one: one order is left, or the order makes no difference."""
        fits_every_order = len(days) == len(DATE_ORDERS)
        order_is_irrelevant = fits_every_order and self._first_ambiguous is None
        return len(self.possible) == 1 or order_is_irrelevant

    def drop_leaping(self) -> None:
        """With two digits of year, the day or the year may come first. The wrong order leaps by years at each step."""
        for suspect, rival in _RIVAL_ORDERS:
            leaps = self._days_moved[suspect] > _LEAP_RATIO * max(self._days_moved[rival], 1)
            if leaps and rival in self.possible:
                self.possible.discard(suspect)

    def prefer_months(self) -> None:
        """Years of first days of the month are, in the other order, the first twelve days of each January."""
        if self.possible != {"dmy", "mdy"}:
            return
        for order in ("dmy", "mdy"):
            steps = self._steps_by_order[order]
            if steps["month"] > MONTHS_IN_YEAR and steps["month"] > steps["other"]:
                self.possible = {order}

    def check_unambiguous(self) -> None:
        """Raise Problem if the orders that are left disagree about the first ambiguous date."""
        date = self._first_ambiguous
        if date is None:
            return
        readings = {date.days[order] for order in self.possible}
        if len(readings) > 1:
            choices = " or ".join(sorted(self.possible))
            raise Problem(f"{quoted(date.text)} can be read as {choices}; say which with --date-order", date.line)
