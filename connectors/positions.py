"""The input format of positions."""

from typing import Annotated, Any

import msgspec

from ..config.portfolios import MAX_QUANTITY
from ..engine.events import Update
from .records import Time, event_time_us

Quantity = Annotated[float, msgspec.Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]


class PositionRecord(msgspec.Struct, forbid_unknown_fields=True):
    """Unknown fields are refused: with a misspelt one, a book would be taken without part of it."""

    portfolio: str
    universe: str | None = None
    time: Time | None = None
    symbol: str | None = None
    currency: str | None = None
    quantity: Quantity | None = None
    positions: dict[str, Quantity] | None = None
    cash: dict[str, Quantity] | None = None
    weights: dict[str, Quantity] | None = None
    value: Annotated[float, msgspec.Meta(gt=0, le=MAX_QUANTITY)] | None = None


_decode = msgspec.json.Decoder(PositionRecord).decode
_PARTS = ("symbol", "currency", "quantity", "positions", "cash", "weights", "value")
_FORMS = [("symbol", "quantity"), ("currency", "quantity"), ("positions",), ("positions", "cash"), ("weights", "value")]


def read_update(item: Any) -> tuple[str | None, Update]:
    """The universe that it names, if any, and the change. Raises ValueError."""
    record = _decode(item)
    if tuple(part for part in _PARTS if getattr(record, part) is not None) not in _FORMS:
        raise ValueError(
            "give symbol and quantity; currency and quantity; positions, with any cash; or weights and value"
        )
    quantity = record.quantity or 0.0
    return record.universe, Update(
        portfolio=record.portfolio,
        time_us=None if record.time is None else event_time_us(record.time),
        whole=record.quantity is None,
        positions=record.positions or ({} if record.symbol is None else {record.symbol: quantity}),
        cash=record.cash or ({} if record.currency is None else {record.currency: quantity}),
        weights=record.weights or {},
        value=record.value,
    )
