"""What comes into a universe. Times are in microseconds since 1970."""

from typing import Annotated, Literal, NamedTuple, cast

from msgspec import Meta, Struct

from ..models.arrays import Floats, Integers
from .saving import Time

NEVER = -(2**62)  # a time before all others
ActionKind = Literal["split", "dividend"]


class Clock(NamedTuple):
    """A reading of the two clocks. The engine has none of its own."""

    now_us: int  # the wall clock, which can step back
    elapsed_us: int  # a monotonic clock, from an arbitrary start


class Price(NamedTuple):
    """A tick, the mid of a quote, or an explicit daily close."""

    symbol: str
    time_us: Time  # of a close: the last microsecond of its date in UTC
    value: float  # NaN for a quote that is zero or crossed
    is_close: bool


class CorporateAction(NamedTuple):
    """A split or a dividend, in force from the start of the bar that holds its time."""

    symbol: str
    time_us: int
    is_dated: bool  # whether the time stands for a date, as a close's does
    kind: ActionKind
    size: float  # new shares for each old one; or money for each old one


class PositionUpdate(Struct, frozen=True):
    """New holdings for a portfolio. Without a time, they apply at once."""

    portfolio: str
    time_us: Annotated[int, Meta(ge=-(2**54), le=2**57)] | None
    whole: bool  # whether they replace all the holdings, or only those that they name
    positions: dict[str, float]
    cash: dict[str, float]
    weights: dict[str, float]
    value: float | None


Event = Price | CorporateAction | PositionUpdate


class Bar(NamedTuple):
    """The last price of each symbol in one period. A universe's history is a list of them."""

    end_us: int
    prices: Floats  # by symbol, NaN for none


class Origin(Struct, frozen=True, gc=False):
    """Where a record came from, for the message that rejects it."""

    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    start: bytes  # its first bytes


class DecodedRecord(Struct, gc=False):
    """What one record holds: its good events, and why the rest of it is rejected, if any is."""

    events: list[Event]
    reason: str | None = None
    origin: Origin | None = None  # may be left out of a record that has only prices, and no reason
    size_bytes: int = 0

    def only_prices(self) -> list[Price]:
        """Its events if they are all prices, and otherwise none."""
        for event in self.events:
            if type(event) is not Price:
                return []
        return cast("list[Price]", self.events)


class RecordBatch(NamedTuple):
    """One partition's next records, a row for each.

    Most records are one tick, and those are held in columns, which costs far less than an object for each. Any other
    record is in `others`, and what its row of the columns holds has no meaning.
    """

    offsets: Integers
    symbols: list[str]
    times_us: Integers
    prices: Floats
    others: dict[int, DecodedRecord]  # by row
    ignored: int = 0  # how many of the records were left out by design, as a vendor's heartbeats are


class InputPartition(NamedTuple):
    """An ordered stream of records. Bars wait for those that carry prices."""

    name: str
    carries_prices: bool
