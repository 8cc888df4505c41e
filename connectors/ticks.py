"""Many records at once, where each is one plain tick. `records.decode` reads the rest, and says what is wrong."""

import datetime
from contextlib import suppress
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from ..models.arrays import Floats, Integers
from .records import MAX_PRICE, MAX_RECORD_BYTES, MIN_PRICE, event_time_us

NOT_A_TICK, FOREIGN = -1, -2  # in place of a symbol's place


class _Tick(msgspec.Struct, gc=False):
    symbol: str
    time: Annotated[datetime.datetime, msgspec.Meta(tz=True)] | int | float
    price: float
    date: None = None
    close: None = None
    bid: float | None = None
    ask: float | None = None
    split: None = None
    dividend: None = None


_decode: Any = msgspec.json.Decoder(_Tick).decode
_UNREAD = _Tick("", 0, 0.0)
# From 1973 to 2255, in which a float holds every microsecond and each unit has a range of its own.
_FIRST_US, _LAST_US = 10**14, 2**53


def decode_ticks(values: list[Any], places: dict[str, int]) -> tuple[Integers, Integers, Floats]:
    """Each record's place among the symbols, its time and its price."""
    ticks: list[_Tick] = []
    decoding = map(_decode, values)
    while len(ticks) < len(values):
        try:
            ticks.extend(decoding)  # which goes on after the record that it failed at
        except (TypeError, ValueError, RecursionError, msgspec.DecodeError):
            ticks.append(_UNREAD)
    found = np.fromiter(map(places.get, map(attrgetter("symbol"), ticks), repeat(FOREIGN)), np.int64, len(ticks))
    prices = np.fromiter(map(attrgetter("price"), ticks), np.float64, len(ticks))
    times = _microseconds([tick.time for tick in ticks])
    found[(times == 0) | ~((np.abs(prices) >= MIN_PRICE) & (np.abs(prices) <= MAX_PRICE))] = NOT_A_TICK
    if max(map(len, filter(None, values)), default=0) > MAX_RECORD_BYTES:
        found[:] = NOT_A_TICK
    return found, times, prices


def _microseconds(times: list[Any]) -> Integers:
    """As `event_time_us`, with 0 for one that is out of range. Times of one form are converted together."""
    with suppress(TypeError, ValueError), np.errstate(over="ignore"):
        if type(times[0]) is datetime.datetime:
            found = np.rint(np.fromiter(map(datetime.datetime.timestamp, times), np.float64, len(times)) * 1e6)
        elif (counts := np.array(times)).dtype.kind in "if" and 0 < counts[0] < 1e17:
            found = np.rint(counts * float(round(event_time_us(times[0]) / times[0])))
        else:
            found = counts // 1000 if counts.dtype.kind == "i" else np.zeros(1)
        if found.min() >= _FIRST_US and found.max() < _LAST_US:
            return found.astype(np.int64)
    return np.fromiter(map(_or_zero, times), np.int64, len(times))


def _or_zero(time: Any) -> int:
    try:
        return event_time_us(time)
    except (ValueError, OverflowError):
        return 0
