"""What comes into a universe. Times are in microseconds since 1970."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

# Symbol, event time, price, and whether it is an explicit daily close. A close's time is the last microsecond of its
# date in UTC. The price of a zero or crossed quote is NaN. A plain tuple, since one is made for every tick.
Price = tuple[str, int, float, bool]


class Action(NamedTuple):
    """A split or a dividend, in force from the start of the bar that holds its time. If `dated`, that is a close's."""

    symbol: str
    time_us: int
    dated: bool
    kind: str  # "split" or "dividend"
    size: float  # new shares for each old one; or money for each old one


class Update(Struct, frozen=True):
    """New holdings: the `whole` book, or some of its quantities. Without a time, they apply at once."""

    portfolio: str
    time_us: Annotated[int, Meta(ge=-(2**54), le=2**57)] | None
    whole: bool
    positions: dict[str, float]
    cash: dict[str, float]
    weights: dict[str, float]
    value: float | None


Event = Price | Action | Update
