"""The input format of prices, quotes, splits and dividends: JSON records to events, and prices back."""

import datetime
import math
from collections.abc import Callable
from typing import Any

import msgspec

from ..config.durations import DAY_US, epoch_day
from ..config.instruments import MAX_SPLIT, MIN_SPLIT
from ..engine.events import Action, Price
from ..engine.messages import rfc3339

MIN_PRICE, MAX_PRICE = 1e-30, 1e30  # in size, so that no exposure or variance can overflow
MAX_RECORD_BYTES = 1 << 20
MAX_ITEMS_IN_RECORD = 10_000
_FIRST_US, _LAST_US = -(2**53), 2**57  # the years 1684 and 6536

Time = datetime.datetime | int | float


class PriceRecord(msgspec.Struct, gc=False):
    """A tick, a quote, a daily close, a split or a dividend."""

    symbol: str
    time: Time | None = None
    price: float | None = None
    date: datetime.date | None = None
    close: float | None = None
    bid: float | None = None
    ask: float | None = None
    split: float | None = None
    dividend: float | None = None


_decode_one = msgspec.json.Decoder(PriceRecord).decode
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


def event_time_us(time: Time) -> int:
    """A number is seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size from 1973 to 5138.

    Raises ValueError.
    """
    if isinstance(time, datetime.datetime):
        if time.tzinfo is None:
            raise ValueError("the time has no offset; end it with Z or one such as +01:00")
        return in_range(round(time.timestamp() * 1e6))
    if abs(time) >= 1e17:
        return in_range(int(time // 1000))
    return in_range(round(time * (1_000_000 if abs(time) < 1e11 else 1000 if abs(time) < 1e14 else 1)))


def close_time_us(date: datetime.date) -> int:
    return in_range((epoch_day(date) + 1) * DAY_US - 1)


def in_range(time_us: int) -> int:
    if not _FIRST_US < time_us < _LAST_US:
        raise ValueError("the time is outside the years 1685 to 6535")
    return time_us


def checked(price: float) -> float:
    """Raises ValueError for a price that the engine cannot take."""
    if not MIN_PRICE <= abs(price) <= MAX_PRICE and price != 0:
        raise ValueError(f"the price {price!r} is outside 1e-30 to 1e30 in size")
    return price


def mid(bid: float, ask: float) -> float:
    """NaN for a quote that is zero or crossed."""
    return checked((bid + ask) / 2) if bid and ask and bid <= ask else math.nan


def _event(item: Any) -> Price | Action:
    record = _decode_one(item)
    time, date, bid, ask = record.time, record.date, record.bid, record.ask
    if record.split is not None or record.dividend is not None:
        return _action(record)
    if time is not None and record.close is None:
        if record.price is not None:
            return record.symbol, event_time_us(time), checked(record.price), False
        if bid is not None and ask is not None:
            return record.symbol, event_time_us(time), mid(bid, ask), False
    if date is None or record.close is None or record.price is not None:
        raise ValueError("a record needs either time and price, or date and close; or time, bid and ask")
    return record.symbol, close_time_us(date), checked(record.close), True


def _action(record: PriceRecord) -> Action:
    kind, size = ("split", record.split) if record.dividend is None else ("dividend", record.dividend)
    if sum(each is not None for each in (record.split, record.dividend, record.price, record.close)) > 1:
        raise ValueError("a split or a dividend needs a record, or an item, of its own")
    if size is None or not (MIN_SPLIT <= size <= MAX_SPLIT if kind == "split" else 0 < size <= MAX_PRICE):
        raise ValueError(f"{size!r} is not a {kind}; give the new shares, or the money, for each old share")
    if record.time is not None:
        return Action(record.symbol, event_time_us(record.time), False, kind, size)
    if record.date is None:
        raise ValueError(f"the {kind} needs the date or time from which prices reflect it")
    return Action(record.symbol, close_time_us(record.date), True, kind, size)


def refusal(value: bytes | None) -> str | None:
    if not value:
        return "the record is empty"
    return f"the record is larger than {MAX_RECORD_BYTES} bytes" if len(value) > MAX_RECORD_BYTES else None


def summary(reasons: list[tuple[int, str]], items: int) -> str | None:
    """One reason for a record, from those of its items, each with its place."""
    if not reasons:
        return None
    return "item {}: {} ({} of {} items are bad; the rest were taken)".format(*reasons[0], len(reasons), items)


def decode(value: bytes | None, events: list[Any], read: Callable[[Any], Any] = _event) -> str | None:
    """Append what `read` makes of a record's good items to `events`. Returns why any is rejected, or None."""
    if not value or len(value) > MAX_RECORD_BYTES:
        return refusal(value)
    try:
        if value.lstrip()[:1] != b"[":
            events.append(read(value))
            return None
        return _decode_array(value, events, read)
    except (ValueError, OverflowError, msgspec.DecodeError) as error:
        return str(error)[:200]
    except RecursionError:
        return "the record is nested too deeply"


def _decode_array(value: bytes, events: list[Any], read: Callable[[Any], Any]) -> str | None:
    items, reasons = _split(value), []
    if len(items) > MAX_ITEMS_IN_RECORD:
        return f"the record holds more than {MAX_ITEMS_IN_RECORD} items"
    for place, item in enumerate(items):
        try:
            events.append(read(item))
        except (ValueError, OverflowError, msgspec.DecodeError) as error:
            reasons.append((place, str(error)[:200]))
    return summary(reasons, len(items))


def encode(price: Price) -> bytes:
    symbol, time_us, value, is_close = price
    if is_close:
        return msgspec.json.encode({"symbol": symbol, "date": rfc3339(time_us)[:10], "close": value})
    return msgspec.json.encode({"symbol": symbol, "time": rfc3339(time_us), "price": value})
