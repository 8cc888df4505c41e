"""One cell as a date or a time, with every reading that it allows. `times` chooses among the readings."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ...config.durations import DAY_US, SECOND_US, epoch_day
from ..codecs.values import event_time_us
from .vocabulary import month_of

DATE_ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")

_MAX_CHARACTERS = 80  # the rest of a cell is not looked at
_LAST_TWO_DIGIT_YEAR = 59  # of the 2000s; 60 is 1960
_MAX_OFFSET_HOURS = 18
_SERIAL_OF_1970 = 25_569  # a spreadsheet's number for 1 January 1970
_DAY_MS = DAY_US // 1000

_EPOCH_NUMBER = re.compile(
    r"[0-9]{9,10}(\.[0-9]+)?"  # seconds since 1970
    r"|[0-9]{12,13}(\.0+)?"  # milliseconds
    r"|[0-9]{15,16}"  # microseconds
    r"|[0-9]{18,19}"  # nanoseconds
)
_SERIAL_NUMBER = re.compile(r"[1-7][0-9]{4}(\.[0-9]+)?")  # a spreadsheet's days, from 1927 to 2119
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)"  # 20240131
    r"(?:(?:[T -]|(?=\d{6}$))"  # a clock follows a separator, unless it is just six digits
    r"(\d\d)(\d\d)(\d\d)(\d*)(Z?))?",  # 093000, with any fraction of a second
    re.ASCII,
)
_CLOCK_AT_END = re.compile(
    r"(?:^|[T ,_-]\s*)"
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*"  # the hour, minute, second and fraction
    r"(?:([ap])\.?m\.?)?\s*"
    r"(z|utc|gmt)?\s*"
    r"(?:([-+])(\d\d):?(\d\d)?)?$",  # the offset's sign, hours and minutes
    re.IGNORECASE | re.ASCII,
)
_EIGHT_DIGIT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)")
_DATE_CHARACTERS = re.compile(r"(?:[^\W_]|[-/.' ]|, )+")
_DATE_SEPARATOR = re.compile(r"[-/.]")
_DIGITS = re.compile(r"[0-9]+")
_DIGITS_AND_POINTS = re.compile(r"[0-9.]+")
_WORD = re.compile(r"[^\W\d]{3,}")


class ParsedTime(NamedTuple):
    """What a cell says by itself. If it is not a date, it has no days, no clock and no offset."""

    days: Mapping[str, int]  # since 1970, under each of the DATE_ORDERS that makes a date of it
    clock_us: int | None  # since midnight, if it has a clock
    offset_us: int | None  # ahead of UTC, if it says


class _DateFields(NamedTuple):
    """The digits of a date under one order, not yet checked against the calendar."""

    year: str
    month: str
    day: str


_NOT_A_TIME = ParsedTime({}, None, None)


def is_time(cell: object, allow_numbers: bool = False) -> bool:
    """Whether a cell is a date, with or without a clock.

    A bare number, other than one like 20240131, might as well be a price. It counts only with `allow_numbers`.
    """
    text = str(cell)
    is_bare_number = _DIGITS_AND_POINTS.fullmatch(text) and text.count(".") < 2
    if not is_bare_number:
        return bool(_parse_text(text).days)
    if _COMPACT.fullmatch(text):
        return True
    return allow_numbers and bool(_EPOCH_NUMBER.fullmatch(text) or _SERIAL_NUMBER.fullmatch(text))


def parse_time(text: str, allow_serials: bool) -> ParsedTime:
    """Read a cell of a column of times. With `allow_serials`, 45306.5 is a spreadsheet's day number."""
    if _EPOCH_NUMBER.fullmatch(text):
        try:
            time_us = event_time_us(float(text) if "." in text else int(text))
        except ValueError:
            return _NOT_A_TIME
        day, clock_us = divmod(time_us, DAY_US)
        return ParsedTime(dict.fromkeys(DATE_ORDERS, day), clock_us, 0)

    if allow_serials and _SERIAL_NUMBER.fullmatch(text):
        serial_ms = round(float(text) * DAY_US / 1000)  # spreadsheets keep nothing finer
        serial_day, clock_ms = divmod(serial_ms, _DAY_MS)
        return ParsedTime(dict.fromkeys(DATE_ORDERS, serial_day - _SERIAL_OF_1970), clock_ms * 1000, None)

    return _parse_text(text)


def _parse_text(text: str) -> ParsedTime:
    """Read a date that is written out, and the clock and offset after it, if it has them."""
    text = text[:_MAX_CHARACTERS]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    compact = _COMPACT.fullmatch(text)
    if compact:
        text = _with_separators(compact)

    clock = _CLOCK_AT_END.search(text)
    if clock is None:
        return ParsedTime(_possible_days(text), None, None)

    hour, minute, second, fraction, am_or_pm, utc_name, offset_sign, offset_hours, offset_minutes = clock.groups()
    clock_us = _clock_us(int(hour), int(minute), int(second or 0), fraction or "", am_or_pm)
    if clock_us is None:
        return _NOT_A_TIME

    offset_us = 0 if utc_name else None
    if offset_sign:
        if int(offset_hours) > _MAX_OFFSET_HOURS:
            return _NOT_A_TIME
        size_us = (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60) * SECOND_US
        offset_us = -size_us if offset_sign == "-" else size_us

    date = text[: clock.start()].strip(" ,")
    eight_digits = _EIGHT_DIGIT_DATE.fullmatch(date)
    if eight_digits:
        date = "-".join(eight_digits.groups())
    return ParsedTime(_possible_days(date), clock_us, offset_us)


def _with_separators(compact: re.Match[str]) -> str:
    """20240131T093000Z as 2024-01-31 09:30:00.0Z."""
    year, month, day, hour, minute, second, fraction, zone = compact.groups()
    if hour is None:
        return f"{year}-{month}-{day}"
    return f"{year}-{month}-{day} {hour}:{minute}:{second}.{fraction}0{zone}"


def _clock_us(hour: int, minute: int, second: int, fraction: str, am_or_pm: str | None) -> int | None:
    """Microseconds since midnight, or None if no clock shows this. `fraction` is the digits after the seconds."""
    last_hour = 12 if am_or_pm else 23
    if hour > last_hour or minute > 59 or second > 59:
        return None
    if am_or_pm:
        hour %= 12
        if am_or_pm.lower() == "p":
            hour += 12
    fraction_us = int(fraction[:6].ljust(6, "0"))
    return (hour * 3600 + minute * 60 + second) * SECOND_US + fraction_us


@lru_cache(maxsize=1 << 14)
def _possible_days(date: str) -> Mapping[str, int]:
    """The days since 1970, under each order that makes a date of the text. Empty if no order does."""
    days = {}
    for order, fields in _fields_by_order(date).items():
        day = _day_since_1970(fields)
        if day is not None:
            days[order] = day
    return days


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
    if len(first) == 4:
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
    year = int(fields.year)
    if len(fields.year) == 2:
        year += 2000 if year <= _LAST_TWO_DIGIT_YEAR else 1900
    try:
        return epoch_day(datetime.date(year, int(fields.month), int(fields.day)))
    except ValueError:
        return None
