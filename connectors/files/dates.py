"""A date without its clock, with every reading that it allows. A month, a quarter or a year stands for its last day."""

import calendar
import datetime
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ...config.durations import epoch_day
from .vocabulary import month_of

DATE_ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")

_LAST_TWO_DIGIT_YEAR = 59  # of the 2000s; 60 is 1960
_YEAR = r"(?P<year>(?:1[7-9]|20)\d\d)"
_MONTHS_WITH_SHORT_YEARS = [  # as a spreadsheet shows them
    re.compile(r"(?P<name>[^\W\d]{3,4})(?:[- ]| ?')(?P<year>[0-9]{2})"),  # Jan-24
    re.compile(r"(?P<year>[0-9]{1,2})-(?P<name>[^\W\d]{3,4})"),  # 24-Jan, 6-Jan
]
_ISO_WEEK = re.compile(rf"{_YEAR}-?W(?P<week>[0-9]{{2}})")
_FRIDAY = 5
_MONTHS = [
    re.compile(rf"{_YEAR} ?(?:[-/Mm年년]|\. ?) ?(?P<month>\d\d?)[月월]?", re.ASCII),  # 2024-01, 2024M01
    re.compile(rf"(?P<month>\d\d?)[-/]{_YEAR}", re.ASCII),
    re.compile(rf"{_YEAR}[- ]?(?P<name>[^\W\d]{{3,9}})\.?"),  # 2024 Jan
    re.compile(rf"(?P<name>[^\W\d]{{3,9}})\.?[- ]?{_YEAR}"),
    *_MONTHS_WITH_SHORT_YEARS,
    re.compile(rf"{_YEAR}[- ]?[Qq](?P<quarter>[1-4])", re.ASCII),
    re.compile(rf"Q(?P<quarter>[1-4])[- ]{_YEAR}", re.ASCII),
]
_YEAR_BEFORE_ERA = {"S": 1925, "昭和": 1925, "H": 1988, "平成": 1988, "R": 2018, "令和": 2018, "民國": 1911}
_ERA_YEAR = re.compile(rf"^({'|'.join(_YEAR_BEFORE_ERA)})([0-9]{{1,3}}|元)(?=[.年/])")
_TAIWAN_YEAR = re.compile(r"^1[0-4][0-9](?=[/年][0-9]{2}[/月][0-9]{2})")  # 113/01/31
_THAI_YEAR = re.compile(r"(?<![0-9])25[0-9]{2}(?![0-9])")
_WEEKDAY_AFTER = re.compile(r" ?\([^\W\d]{1,3}\)$|,[一二三四五六日]$")

_DATE_CHARACTERS = re.compile(r"(?:[^\W_]|[-/.' ]|, )+")
_DATE_SEPARATOR = re.compile(r"[-/.]")
_DIGITS = re.compile(r"[0-9]+")
_WORD = re.compile(r"[^\W\d]{3,}")


class _DateFields(NamedTuple):
    """The digits of a date under one order, not yet checked against the calendar."""

    year: str
    month: str
    day: str


@lru_cache(maxsize=1 << 14)
def possible_days(date: str) -> Mapping[str, int]:
    """The days since 1970, under each order that makes a date of the text. Empty if no order does."""
    date = _in_common_era(_WEEKDAY_AFTER.sub("", date))
    period_end = _month_end(date) or _week_end(date)
    if period_end is not None:
        return dict.fromkeys(DATE_ORDERS, period_end)
    days = {}
    for order, fields in _fields_by_order(date).items():
        day = _day_since_1970(fields)
        if day is not None:
            days[order] = day
    return days


def may_lack_year(date: str) -> bool:
    """Whether the text is read as a month and a year, but could be a month and a day."""
    return any(form.fullmatch(date) for form in _MONTHS_WITH_SHORT_YEARS)


def _week_end(date: str) -> int | None:
    """The Friday of a week such as 2024-W05, since 1970. None if the text names no week."""
    match = _ISO_WEEK.fullmatch(date)
    if match is None:
        return None
    try:
        return epoch_day(datetime.date.fromisocalendar(int(match["year"]), int(match["week"]), _FRIDAY))
    except ValueError:
        return None


def _in_common_era(date: str) -> str:
    """Japan counts years from an emperor's accession, Taiwan from 1912, and Thailand from 543 BC."""
    era = _ERA_YEAR.match(date)
    if era:
        year_of_era = 1 if era[2] == "元" else int(era[2])
        return f"{_YEAR_BEFORE_ERA[era[1]] + year_of_era}{date[era.end() :]}"
    taiwan = _TAIWAN_YEAR.match(date)
    if taiwan:
        return f"{_YEAR_BEFORE_ERA['民國'] + int(taiwan[0])}{date[taiwan.end() :]}"
    return _THAI_YEAR.sub(lambda year: str(int(year[0]) - 543), date)


def _month_end(date: str) -> int | None:
    """The last day of the month or the quarter that the text names, since 1970. None if it names neither."""
    match = next(filter(None, (form.fullmatch(date) for form in _MONTHS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "name" in parts:
        month = month_of(parts["name"]) or 0
    elif "quarter" in parts:
        month = 3 * int(parts["quarter"])
    else:
        month = int(parts["month"])
    if not 1 <= month <= 12:
        return None
    year = _whole_year(parts["year"])
    _, last_day = calendar.monthrange(year, month)
    return epoch_day(datetime.date(year, month, last_day))


def _fields_by_order(date: str) -> dict[str, _DateFields]:
    """The year, month and day under each order. A month's name, or a four-digit year in front, makes them all alike."""
    if not _DATE_CHARACTERS.fullmatch(date):
        return {}
    numbers = _DIGITS.findall(date)
    words = _WORD.findall(date)
    if len(numbers) == 2:
        return _fields_with_named_month(numbers, words)
    if len(numbers) != 3 or words:
        return {}

    first, second, third = numbers
    if len(first) == 4 or "年" in date or "년" in date:
        return dict.fromkeys(DATE_ORDERS, _DateFields(year=first, month=second, day=third))
    mixes_separators = len(set(_DATE_SEPARATOR.findall(date))) > 1
    if mixes_separators:
        return {}
    return {
        "dmy": _DateFields(day=first, month=second, year=third),
        "mdy": _DateFields(month=first, day=second, year=third),
        "ymd": _DateFields(year=first, month=second, day=third),
    }


def _fields_with_named_month(numbers: list[str], words: list[str]) -> dict[str, _DateFields]:
    """For a date such as 31 Jan 24 or 2024 Jan 31. Empty if none of the words is a month."""
    months = [month for month in map(month_of, words) if month is not None]
    if not months:
        return {}
    month = str(months[-1])  # a weekday before it, such as "mardi", may look like a month too
    first, second = numbers
    if len(first) == 4:
        return dict.fromkeys(DATE_ORDERS, _DateFields(year=first, month=month, day=second))
    return dict.fromkeys(DATE_ORDERS, _DateFields(day=first, month=month, year=second))


def _day_since_1970(fields: _DateFields) -> int | None:
    """None if there is no such date."""
    has_usual_lengths = len(fields.year) in (2, 4) and len(fields.month) <= 2 and len(fields.day) <= 2
    if not has_usual_lengths:
        return None
    try:
        return epoch_day(datetime.date(_whole_year(fields.year), int(fields.month), int(fields.day)))
    except ValueError:
        return None


def _whole_year(digits: str) -> int:
    year = int(digits)
    if len(digits) <= 2:
        year += 2000 if year <= _LAST_TWO_DIGIT_YEAR else 1900
    return year
