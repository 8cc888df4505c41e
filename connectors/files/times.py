"""A column of dates or times. What a cell leaves open is settled by the whole column, or by an option."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...config.durations import DAY_US, SECOND_US, epoch_day
from ..records import close_time_us, event_time_us, in_range
from .problems import Problem, shown
from .vocabulary import month

_CLOCK = re.compile(
    r"(?:^|[T ,_-]\s*)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*"
    r"(?:(z|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?)?)$",
    re.I | re.A,
)
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)", re.A).fullmatch
_EPOCH = re.compile(r"[0-9]{9,10}(\.[0-9]+)?|[0-9]{12,13}(\.0+)?|[0-9]{15,16}|[0-9]{18,19}").fullmatch
_SERIAL = re.compile(r"[1-7][0-9]{4}(\.[0-9]+)?").fullmatch
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:(?:[T -]|(?=\d{6}$))(\d\d)(\d\d)(\d\d)(\d*)(Z?))?", re.A)
_SERIAL_DAYS = 25_569  # from a spreadsheet's day 0 to 1970
_ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")


class _Parts(NamedTuple):
    days: dict[str, int]  # since 1970, under each order that makes a date of it
    clock_us: int | None
    offset_us: int | None


@lru_cache(maxsize=1 << 14)
def _days(text: str) -> dict[str, int]:
    if not re.fullmatch(r"(?:[^\W_]|[-/.' ]|, )+", text) or re.search(r"[0-9]{5}", text):
        return {}
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d]{3,}", text)
    months = [number for number in map(month, words) if number]
    if len(numbers) == 2 and months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        readings = dict.fromkeys(_ORDERS, (year, str(months[-1]), day))
    elif len(numbers) == 3 and not words and (len(numbers[0]) == 4 or len(set(re.findall(r"[-/.]", text))) < 2):
        a, b, c = numbers
        readings = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        readings = dict.fromkeys(_ORDERS, (a, b, c)) if len(a) == 4 else readings
    else:
        return {}
    days = {}
    for order, (year, number, day) in readings.items():
        if len(year) in (2, 4) and len(number) < 3 and len(day) < 3:
            century = 0 if len(year) == 4 else 1900 if int(year) > 59 else 2000
            try:
                days[order] = epoch_day(datetime.date(century + int(year), int(number), int(day)))
            except ValueError:
                continue
    return days


def _parts(text: str) -> _Parts:
    """No days if it is not a date."""
    text = text[:80] if text.isascii() else unicodedata.normalize("NFKC", text[:80])
    if compact := _COMPACT.fullmatch(text):
        clock = " {}:{}:{}.{}0{}".format(*compact.groups()[3:]) if compact[4] else ""
        text = "{}-{}-{}".format(*compact.groups()) + clock
    if not (clock := _CLOCK.search(text)):
        return _Parts(_days(text), None, None)
    hour, minute, second, fraction, half, zone, sign, hours, minutes = clock.groups()
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text[: clock.start()].strip(" ,"))
    if int(hour) > (12 if half else 23) or int(minute) > 59 or int(second or 0) > 59 or int(hours or 0) > 18:
        return _Parts({}, None, None)
    hour = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    clock_us = (hour * 3600 + int(minute) * 60 + int(second or 0)) * SECOND_US + int(f"{fraction or 0:0<6}"[:6])
    offset_us = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) * SECOND_US if sign else None
    return _Parts(_days(date), clock_us, 0 if zone and not sign else offset_us)


def is_time(cell: object, numbers: bool = False) -> bool:
    """A bare number counts only if `numbers` says that the column's header is a time's."""
    text = str(cell)
    if re.fullmatch(r"[0-9.]+", text) and text.count(".") < 2:
        return bool(_COMPACT.fullmatch(text) or (numbers and (_EPOCH(text) or _SERIAL(text))))
    return bool(_parts(text).days)


class Times:
    """`serials` allows a spreadsheet's day numbers. A column whose times are all midnight holds dates."""

    def __init__(self, cells: Iterable[tuple[int, str]], order: str | None, zone: str | None, serials: bool) -> None:
        self._zone, self._serials, self.dated, self._zoned = ZoneInfo(zone) if zone else None, serials, True, False
        orders, doubt, moves, last = {order} if order else set(_ORDERS), None, dict.fromkeys(_ORDERS, 0), {}
        for line, cell in cells:
            days, clock_us, offset_us = self._split(cell)
            if not days:
                continue
            self._zoned |= offset_us is not None
            self.dated &= not clock_us
            if not orders & days.keys():
                raise Problem(f"{shown(cell)} is not a date in the order of the others, {'/'.join(orders)}", line)
            orders &= days.keys()
            if len({days[each] for each in orders}) > 1:
                doubt = doubt or (line, cell, days)
                for each in orders:
                    moves[each] += abs(days[each] - last.get(each, days[each]))
                last = days
            elif not self.dated and (len(orders) == 1 or (len(days) == 3 and not doubt)):
                break
        # With two digits of year, the day or the year may come first. The wrong reading leaps by years at each step.
        for wrong, right in (("ymd", "dmy"), ("ymd", "mdy"), ("dmy", "ymd"), ("mdy", "ymd")):
            if right in orders and moves[wrong] > 60 * max(moves[right], 1) and len(orders) > 1:
                orders.discard(wrong)
        if doubt and len({doubt[2][each] for each in orders}) > 1:
            choices = " or ".join(sorted(orders))
            raise Problem(f"{shown(doubt[1])} can be read as {choices}; say which with --date-order", doubt[0])
        self.order = min(orders)
        self.note = f"dates are in the order {self.order}" * (len(orders) == 1 and not order)
        self._hour: tuple[int, int] = (-(2**62), 0)  # the last local quarter of an hour, and its offset

    def _split(self, text: str) -> _Parts:
        if _EPOCH(text):
            try:
                days, clock_us = divmod(event_time_us(float(text) if "." in text else int(text)), DAY_US)
            except ValueError:
                return _Parts({}, None, None)
            return _Parts(dict.fromkeys(_ORDERS, days), clock_us, 0)
        if self._serials and _SERIAL(text):
            days, clock_ms = divmod(round(float(text) * DAY_US / 1000), DAY_US // 1000)
            return _Parts(dict.fromkeys(_ORDERS, days - _SERIAL_DAYS), clock_ms * 1000, None)
        return _parts(text)

    def read(self, text: str) -> tuple[int, bool] | None:
        """The event time, and whether it is a date's close. None if it is no time at all. Raises ValueError."""
        if not self.dated and _ZONED(text):
            try:
                return event_time_us(datetime.datetime.fromisoformat(text)), False
            except ValueError:
                return None
        days, clock_us, offset_us = self._split(text)
        if not days:
            return None
        if self.order not in days:
            raise ValueError(f"{shown(text)} is not a date in the order of the others, {self.order}")
        if self.dated or (clock_us is None and self._zoned):
            return close_time_us(datetime.date.fromordinal(719_163 + days[self.order])), True
        local_us = in_range(days[self.order] * DAY_US + (clock_us or 0))
        return local_us - (self._offset_us(local_us, text) if offset_us is None else offset_us), False

    def _offset_us(self, local_us: int, text: str) -> int:
        if not self._zone:
            raise ValueError(f"the time {shown(text)} has no offset; give its zone, as in --timezone UTC")
        if (quarter := local_us // (900 * SECOND_US)) != self._hour[0]:
            moment = datetime.datetime(1970, 1, 1, tzinfo=self._zone) + datetime.timedelta(minutes=15 * quarter)
            if (offset := moment.utcoffset()) != moment.replace(fold=1).utcoffset() or offset is None:
                raise ValueError(f"clocks in {self._zone} repeat or skip {shown(text)}; write times with offsets")
            self._hour = quarter, round(offset.total_seconds()) * SECOND_US
        return self._hour[1]
