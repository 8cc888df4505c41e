"""volstream's own JSON for prices, quotes, splits and dividends."""

import datetime

import msgspec

from ...config.instruments import MAX_SPLIT, MIN_SPLIT
from ...engine.events import ActionKind, CorporateAction, DecodedRecord, Price
from ...engine.messages import rfc3339
from .codec import Codec, Record, TickColumns
from .items import decode_items
from .native_ticks import decode_plain_ticks
from .values import MAX_PRICE, Time, checked_price, close_time_us, event_time_us, mid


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


_parse = msgspec.json.Decoder(PriceRecord).decode


class NativePrices(Codec):
    """Reads a PriceRecord, or an array of them. Other fields are skipped."""

    def decode(self, record: Record) -> DecodedRecord:
        return decode_items(record.value, _read_item)

    def decode_ticks(self, values: list[bytes | None]) -> TickColumns:
        return decode_plain_ticks(values)


def _read_item(text: bytes | msgspec.Raw) -> Price | CorporateAction:
    item = _parse(text)
    if item.split is not None or item.dividend is not None:
        return _action(item)
    if item.time is not None and item.close is None:
        if item.price is not None:
            return Price(item.symbol, event_time_us(item.time), checked_price(item.price), False)
        if item.bid is not None and item.ask is not None:
            return Price(item.symbol, event_time_us(item.time), mid(item.bid, item.ask), False)
    if item.date is not None and item.close is not None and item.price is None:
        return Price(item.symbol, close_time_us(item.date), checked_price(item.close), True)
    raise ValueError("a record needs either time and price, or date and close; or time, bid and ask")


def _action(item: PriceRecord) -> CorporateAction:
    amounts = [each for each in (item.split, item.dividend, item.price, item.close) if each is not None]
    if len(amounts) > 1:
        raise ValueError("a split or a dividend needs a record, or an item, of its own")
    size = amounts[0]
    kind: ActionKind = "split" if item.split is not None else "dividend"
    is_in_range = MIN_SPLIT <= size <= MAX_SPLIT if kind == "split" else 0 < size <= MAX_PRICE
    if not is_in_range:
        raise ValueError(f"{size!r} is not a {kind}; give the new shares, or the money, for each old share")
    if item.time is not None:
        return CorporateAction(item.symbol, event_time_us(item.time), False, kind, size)
    if item.date is not None:
        return CorporateAction(item.symbol, close_time_us(item.date), True, kind, size)
    raise ValueError(f"the {kind} needs the date or time from which prices reflect it")


def encode_price(price: Price) -> bytes:
    symbol, time_us, value, is_close = price
    if is_close:
        return msgspec.json.encode({"symbol": symbol, "date": rfc3339(time_us)[:10], "close": value})
    return msgspec.json.encode({"symbol": symbol, "time": rfc3339(time_us), "price": value})
