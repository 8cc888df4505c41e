"""volstream's own JSON for positions."""

import re
from contextlib import suppress
from typing import Annotated

import msgspec

from ...config.portfolios import MAX_QUANTITY
from ...config.settings import Settings
from ...engine.events import DecodedRecord, PositionUpdate, UnreadablePositions
from .codec import LATEST_TIMESTAMP_MS, Codec, Record
from .items import BAD_INPUT, MAX_RECORD_BYTES, decode_items
from .values import Name, Time, event_time_us

Quantity = Annotated[float, msgspec.Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]


class PositionRecord(msgspec.Struct, forbid_unknown_fields=True):
    """Unknown fields are refused: with a misspelt one, a book would be taken without part of it."""

    portfolio: str
    universe: str | None = None
    time: Time | None = None
    symbol: Name | None = None
    currency: Name | None = None
    quantity: Quantity | None = None
    positions: dict[Name, Quantity] | None = None
    cash: dict[Name, Quantity] | None = None
    weights: dict[Name, Quantity] | None = None
    value: Annotated[float, msgspec.Meta(gt=0, le=MAX_QUANTITY)] | None = None


_parse = msgspec.json.Decoder(PositionRecord).decode
_LONGEST_KEY_BYTES = 2000
_HOLDING_FIELDS = ("symbol", "currency", "quantity", "positions", "cash", "weights", "value")
_FORMS = [{"symbol", "quantity"}, {"currency", "quantity"}, {"positions"}, {"positions", "cash"}, {"weights", "value"}]


class NativePositions(Codec):
    """Reads a PositionRecord, or an array of them, for one universe. Those of other universes give no event.

    A bad one gives an UnreadablePositions, after the good ones, for the portfolio that it seems to be of.
    """

    def __init__(self, settings: Settings, universe: str, has_timestamps: bool = True) -> None:
        self._universes = settings.universes
        self._universe = universe
        self._has_timestamps = has_timestamps

    def decode(self, record: Record) -> DecodedRecord:
        has_timestamp = self._has_timestamps and 0 < record.timestamp_ms < LATEST_TIMESTAMP_MS
        sent_us = 1000 * record.timestamp_ms if has_timestamp else None
        bad_items: list[bytes] = []

        def read_item(text: bytes | msgspec.Raw) -> PositionUpdate | None:
            try:
                return self._read_item(text, sent_us)
            except (*BAD_INPUT, RecursionError):
                bad_items.append(bytes(text))
                raise

        decoded = decode_items(record.value, read_item)
        if decoded.reason is not None:
            owners = [owner for text in bad_items or [record.value or b""] for owner in self._owners(text, record)]
            decoded.events += [UnreadablePositions(name, decoded.reason) for name in dict.fromkeys(owners)]
        return decoded

    def unreadable(self, record: Record, reason: str) -> DecodedRecord:
        """For a record in some other format that could not be read. It is of the portfolios whose names it holds."""
        owners = self._owners(record.value or b"", record)
        return DecodedRecord([UnreadablePositions(name, reason) for name in dict.fromkeys(owners)], reason)

    def _owners(self, text: bytes, record: Record) -> list[str | None]:
        """Without a field `portfolio`, as in a tombstone: those whose names are anywhere in it or in the key."""
        text = text[:MAX_RECORD_BYTES]
        key = (record.key or b"")[:_LONGEST_KEY_BYTES]
        if _strings_of(b"portfolio", text):
            return self._likely_owners(text)
        key_parts = [key, *re.split(rb"[/:|,]", key)]
        everyones = [name for universe in self._universes.values() for name in universe.portfolios]
        named = [name for name in everyones if name.encode() in key_parts or _holds_string(text + b" " + key, name)]
        return [name for name in named if self._is_ours(name, None)] if named else [None]

    def _read_item(self, text: bytes | msgspec.Raw, sent_us: int | None) -> PositionUpdate | None:
        item = _parse(text)
        update = _update_of(item, sent_us)
        if item.universe is not None and item.universe not in self._universes:
            raise ValueError(f"there is no universe {item.universe[:200]!r}")
        return update if self._is_ours(item.portfolio, item.universe) else None

    def _is_ours(self, portfolio: str, universe: str | None) -> bool:
        """A change that is nobody's is everybody's, so that it is rejected and not lost in silence."""
        if universe in self._universes:
            return universe == self._universe
        holders = [name for name, each in self._universes.items() if portfolio in each.portfolios]
        return self._universe in holders or not holders

    def _likely_owners(self, text: bytes) -> list[str | None]:
        """Our portfolios that some text names, which need not be JSON; None for any that cannot be told."""
        portfolios = _strings_of(b"portfolio", text)
        universe = next(iter(_strings_of(b"universe", text)), None)
        ours = [name for name in portfolios if self._is_ours(name, universe)]
        known = self._universes[self._universe].portfolios
        return [name if name in known else None for name in ours] if portfolios else [None]


def _holds_string(binary: bytes, string: str) -> bool:
    """JSON quotes a string, Protobuf puts its length before it, and Avro twice that. A short one's is a single byte."""
    raw = string.encode()
    if b'"' + raw + b'"' in binary:
        return True
    if len(raw) >= 64:
        return raw in binary
    return bytes([len(raw)]) + raw in binary or bytes([2 * len(raw)]) + raw in binary


def _strings_of(key: bytes, text: bytes) -> list[str]:
    strings = []
    for quoted in re.findall(rb'"' + key + rb'"\s*:\s*("(?:[^"\\]|\\.){0,1200}")', text[:MAX_RECORD_BYTES]):
        with suppress(*BAD_INPUT):
            strings.append(msgspec.json.decode(quoted, type=str))
    return strings


def _update_of(item: PositionRecord, sent_us: int | None) -> PositionUpdate:
    """Raises ValueError."""
    given = {field for field in _HOLDING_FIELDS if getattr(item, field) is not None}
    if given not in _FORMS:
        raise ValueError(
            "give symbol and quantity; currency and quantity; positions, with any cash; or weights and value"
        )
    quantity = item.quantity or 0.0
    positions = {item.symbol: quantity} if item.symbol is not None else item.positions
    cash = {item.currency: quantity} if item.currency is not None else item.cash
    return PositionUpdate(
        portfolio=item.portfolio,
        time_us=None if item.time is None else event_time_us(item.time),
        whole=item.quantity is None,
        positions=positions or {},
        cash=cash or {},
        weights=item.weights or {},
        value=item.value,
        sent_us=sent_us,
    )
