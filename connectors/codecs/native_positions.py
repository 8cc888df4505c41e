"""volstream's own JSON for positions."""

from typing import Annotated

import msgspec

from ...config.portfolios import MAX_QUANTITY
from ...config.settings import Settings
from ...engine.events import DecodedRecord, PositionUpdate
from .codec import Codec, Record
from .items import decode_items
from .values import Time, event_time_us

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


_parse = msgspec.json.Decoder(PositionRecord).decode
_HOLDING_FIELDS = ("symbol", "currency", "quantity", "positions", "cash", "weights", "value")
_FORMS = [{"symbol", "quantity"}, {"currency", "quantity"}, {"positions"}, {"positions", "cash"}, {"weights", "value"}]


class NativePositions(Codec):
    """Reads a PositionRecord, or an array of them, for one universe. Those of other universes give no event."""

    def __init__(self, settings: Settings, universe: str) -> None:
        self._universes = settings.universes
        self._universe = universe

    def decode(self, record: Record) -> DecodedRecord:
        return decode_items(record.value, self._read_item)

    def _read_item(self, text: bytes | msgspec.Raw) -> PositionUpdate | None:
        item = _parse(text)
        update = _update_of(item)
        return update if self._is_ours(item) else None

    def _is_ours(self, item: PositionRecord) -> bool:
        """A change that is nobody's is everybody's, so that it is rejected and not lost in silence."""
        if item.universe in self._universes:
            return item.universe == self._universe
        holders = [name for name, each in self._universes.items() if item.portfolio in each.portfolios]
        return self._universe in holders or not holders


def _update_of(item: PositionRecord) -> PositionUpdate:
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
    )
