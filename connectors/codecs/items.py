"""What the JSON formats share: the limits on a record, and keeping its good items when others are bad."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec

from ...engine.events import DecodedRecord, Event

MAX_RECORD_BYTES = 1 << 20
MAX_ITEMS_IN_RECORD = 10_000
TOO_MANY_ITEMS = f"the record holds more than {MAX_ITEMS_IN_RECORD} items"
BAD_INPUT = (ValueError, OverflowError, msgspec.DecodeError)  # what reading an item may raise

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
ItemReader = Callable[[bytes | msgspec.Raw], Event | None]  # None for an item that is for somebody else


class BadItem(NamedTuple):
    """An item's position in its record, and what is wrong with it."""

    position: int
    reason: str


def reason_of(error: Exception) -> str:
    return "the record is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]


def size_objection(value: bytes) -> str | None:
    if not value:
        return "the record is empty"
    if len(value) > MAX_RECORD_BYTES:
        return f"the record is larger than {MAX_RECORD_BYTES} bytes"
    return None


def summary(bad_items: list[BadItem], item_count: int) -> str | None:
    """One reason for a record, from those of its items."""
    if not bad_items:
        return None
    first = bad_items[0]
    return (
        f"item {first.position}: {first.reason} ({len(bad_items)} of {item_count} items are bad; the rest were taken)"
    )


def decode_items(value: bytes | None, read_item: ItemReader) -> DecodedRecord:
    """A record that is one JSON object, or an array of them."""
    value = value or b""
    decoded = DecodedRecord([], size_objection(value))
    if decoded.reason is not None:
        return decoded
    try:
        if value.lstrip().startswith(b"["):
            decoded.reason = _read_array(value, read_item, decoded.events)
        else:
            event = read_item(value)
            if event is not None:
                decoded.events.append(event)
    except (*BAD_INPUT, RecursionError) as error:
        decoded.reason = reason_of(error)
    return decoded


def _read_array(value: bytes, read_item: ItemReader, events: list[Event]) -> str | None:
    """Appends to `events`. Returns why any item is rejected."""
    items = _split_array(value)
    if len(items) > MAX_ITEMS_IN_RECORD:
        return TOO_MANY_ITEMS
    bad_items = []
    for position, item in enumerate(items):
        try:
            event = read_item(item)
        except BAD_INPUT as error:
            bad_items.append(BadItem(position, reason_of(error)))
        else:
            if event is not None:
                events.append(event)
    return summary(bad_items, len(items))
