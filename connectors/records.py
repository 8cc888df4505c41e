"""The input format: JSON records to prices, and back."""

import datetime

import msgspec

from ..config.durations import DAY_US
from ..engine.messages import EPOCH, bar_name, rfc3339
from ..engine.watermark import Price

MIN_PRICE, MAX_PRICE = 1e-30, 1e30  # so that no exposure or variance can overflow
MAX_RECORD_BYTES = 1 << 20
MAX_PRICES_IN_RECORD = 10_000
_FIRST_US, _LAST_US = -(2**53), 2**57  # the years 1684 and 6536
_EPOCH_DAY = EPOCH.toordinal()


class _Record(msgspec.Struct, gc=False):
    symbol: str
    time: datetime.datetime | int | float | None = None
    price: float | None = None
    date: datetime.date | None = None
    close: float | None = None


_decode_one = msgspec.json.Decoder(_Record).decode
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


def epoch_us(number: float) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size from 1973 to 5138."""
    if abs(number) >= 1e17:
        return int(number // 1000)
    return round(number * (1_000_000 if abs(number) < 1e11 else 1000 if abs(number) < 1e14 else 1))


def close_time_us(date: datetime.date) -> int:
    return (date.toordinal() - _EPOCH_DAY + 1) * DAY_US - 1


def checked(symbol: str, time_us: int, price: float, is_close: bool) -> Price:
    """Raises ValueError for a price or time that the engine cannot take."""
    if not MIN_PRICE <= price <= MAX_PRICE:
        raise ValueError(f"the price {price!r} is " + ("not positive" if price <= 0 else "outside 1e-30 to 1e30"))
    if not _FIRST_US < time_us < _LAST_US:
        raise ValueError("the time is outside the years 1685 to 6535")
    return symbol, time_us, price, is_close


def _price(record: _Record) -> Price:
    time, price = record.time, record.price
    if time is not None and price is not None and record.close is None:
        if not isinstance(time, datetime.datetime):
            return checked(record.symbol, epoch_us(time), price, False)
        if time.tzinfo is None:
            raise ValueError("the time has no offset; end it with Z or one such as +01:00")
        return checked(record.symbol, round(time.timestamp() * 1e6), price, False)
    if record.date is None or record.close is None or price is not None:
        raise ValueError("a record needs either time and price, or date and close")
    return checked(record.symbol, close_time_us(record.date), record.close, True)


def decode(value: bytes | None, prices: list[Price]) -> str | None:
    """Append a record's good prices to `prices`. Returns why it, or part of it, is rejected, or None."""
    if not value:
        return "the record is empty"
    if len(value) > MAX_RECORD_BYTES:
        return f"the record is larger than {MAX_RECORD_BYTES} bytes"
    try:
        if value.lstrip()[:1] != b"[":
            prices.append(_price(_decode_one(value)))
            return None
        return _decode_array(value, prices)
    except (ValueError, OverflowError, msgspec.DecodeError) as error:
        return str(error)[:200]
    except RecursionError:
        return "the record is nested too deeply"


def _decode_array(value: bytes, prices: list[Price]) -> str | None:
    items, reasons = _split(value), []
    if len(items) > MAX_PRICES_IN_RECORD:
        return f"the record holds more than {MAX_PRICES_IN_RECORD} prices"
    for place, item in enumerate(items):
        try:
            prices.append(_price(_decode_one(item)))
        except (ValueError, OverflowError, msgspec.DecodeError) as error:
            reasons.append(f"item {place}: {str(error)[:200]}")
    return f"{reasons[0]} ({len(reasons)} of {len(items)} items are bad; the rest were taken)" if reasons else None


def encode(price: Price) -> bytes:
    symbol, time_us, value, is_close = price
    if is_close:
        return msgspec.json.encode({"symbol": symbol, "date": bar_name(time_us + 1, True), "close": value})
    return msgspec.json.encode({"symbol": symbol, "time": rfc3339(time_us), "price": value})
