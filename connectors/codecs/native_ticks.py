"""Many native records at once, where each is one plain tick. Any other is left for `NativePrices.decode`."""

import datetime
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from ...models.arrays import Floats, Integers
from .codec import TickColumns
from .items import MAX_RECORD_BYTES
from .values import MAX_PRICE, MIN_PRICE, event_time_us

# From 1973 to 2255, in which a float holds every microsecond and each unit has a range of its own.
_FIRST_US = 10**14
_LAST_US = 2**53
_NO_TIME = 0  # stands for one that is out of range


class _PlainTick(msgspec.Struct, gc=False):
    """A PriceRecord that can only be a tick: any field that would make it something else must be null."""

    symbol: str
    time: Annotated[datetime.datetime, msgspec.Meta(tz=True)] | int | float
    price: float
    date: None = None
    close: None = None
    bid: float | None = None
    ask: float | None = None
    split: None = None
    dividend: None = None


_parse: Any = msgspec.json.Decoder(_PlainTick).decode
_NOT_PLAIN = _PlainTick("", _NO_TIME, 0.0)


def decode_plain_ticks(values: list[bytes | None]) -> TickColumns:
    ticks = _parse_all(values)
    symbols = list(map(attrgetter("symbol"), ticks))
    prices = np.fromiter(map(attrgetter("price"), ticks), np.float64, len(ticks))
    times_us = _microseconds([tick.time for tick in ticks])
    sizes = np.abs(prices)
    is_plain = (times_us != _NO_TIME) & (sizes >= MIN_PRICE) & (sizes <= MAX_PRICE)
    if max(map(len, filter(None, values)), default=0) > MAX_RECORD_BYTES:
        is_plain[:] = False
    return TickColumns(symbols, times_us, prices, np.flatnonzero(~is_plain).tolist())


def _parse_all(values: list[bytes | None]) -> list[_PlainTick]:
    ticks: list[_PlainTick] = []
    parsing = map(_parse, values)
    while len(ticks) < len(values):
        try:
            ticks.extend(parsing)  # which goes on after the record that it failed at
        except (TypeError, ValueError, RecursionError, msgspec.DecodeError):
            ticks.append(_NOT_PLAIN)
    return ticks


def _microseconds(times: list[Any]) -> Integers:
    """As `event_time_us` would give for each."""
    try:
        with np.errstate(over="ignore"):
            times_us = _in_form_of_first(times)
    except (TypeError, ValueError):
        times_us = None
    if times_us is not None and times_us.min() >= _FIRST_US and times_us.max() < _LAST_US:
        return times_us.astype(np.int64)
    return np.fromiter(map(_microseconds_of_one, times), np.int64, len(times))


def _in_form_of_first(times: list[Any]) -> Floats | None:
    """Convert them together, as if all had the first one's form and unit. One that has not comes out of range."""
    if type(times[0]) is datetime.datetime:
        seconds = np.fromiter(map(datetime.datetime.timestamp, times), np.float64, len(times))
        return np.rint(seconds * 1e6)
    counts = np.array(times)
    if counts.dtype.kind in "if" and 0 < counts[0] < 1e17:
        unit_us = round(event_time_us(times[0]) / times[0])
        return np.rint(counts * float(unit_us))
    are_nanoseconds = counts.dtype.kind == "i"
    return counts // 1000 if are_nanoseconds else None


def _microseconds_of_one(time: Any) -> int:
    try:
        return event_time_us(time)
    except (ValueError, OverflowError):
        return _NO_TIME
