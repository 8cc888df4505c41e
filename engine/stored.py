"""The stored form of a universe: a snapshot, and the journal entries that follow it, as MessagePack.

These classes are the format. A change that older state would not open under needs a new VERSION, and a migration from
each earlier one. Arrays are little-endian doubles, row after row, with a column for each of the identity's symbols.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from ..models.covariance.parameters import JointParameters
from ..models.volatility.model import StoredMargin
from .events import Update
from .messages import Status
from .recent import Recent

VERSION = 1
Count = Annotated[int, Meta(ge=0, le=2**53)]
Time = Annotated[int, Meta(ge=-(2**54), le=2**57 + 2**54)]  # in microseconds since 1970
Mark = Annotated[int, Meta(ge=-(2**62), le=2**62)]  # a time, or an extreme: -2^62 for never, 2^62 for an explicit close
Amount = Annotated[float, Meta(gt=0)]
Kind = Literal["split", "dividend"]


class StateError(Exception):
    """Stored state is damaged, or from a newer release."""


class Identity(Struct, frozen=True):
    """The settings that give the rest its meaning."""

    symbols: Annotated[list[str], Meta(min_length=1)]
    bar_us: Annotated[int, Meta(gt=0)]
    window: Annotated[int, Meta(gt=0)] | None
    margins: list[tuple[str, str, str]]  # by symbol: the volatility model, distribution and mean
    volatility: str
    distribution: str
    covariance: str
    likelihood: str
    benchmark: str | None  # if the covariance model uses it
    damped: bool  # whether the baseline's shocks are those of the `robust` method
    calendar: str | None
    timezone: str
    seasonality: bool
    differences: list[str]  # the symbols that are modelled so


class Pending(Struct, frozen=True):
    """A refit under way."""

    bars: Count  # the count of bars at which its window ends
    end_us: Time  # and that bar's end
    takes_over: Count | None  # the count at which it must take over; None for as soon as it is done
    eligible: list[bool]  # by symbol: has enough history
    stuck: list[bool]


class StoredParameters(Struct, frozen=True):
    version: Count
    members: list[StoredMargin]
    fitted: list[bool]
    verdicts: list[str]
    covariance: JointParameters
    covariance_verdict: str


class StoredMarket(Struct, frozen=True):
    end_us: Time | None
    bars: Annotated[int, Meta(ge=-1, le=2**53)]
    vectors: bytes  # Tape.VECTORS, the baseline's table, and the variance
    memories: list[bytes]  # by symbol: the rest of its margin's state
    ends: bytes  # one column
    returns: bytes
    shocks: bytes
    baseline_shocks: bytes
    parameters: StoredParameters
    covariance: list[bytes]  # as its model's `arrays` lists them
    season_profile: bytes
    season_today: bytes | None
    episodes: dict[int, bytes]


class AssetsInForce(Struct, frozen=True):
    """The published VaR that the next bar's returns are judged against."""

    confidence: list[float]
    value_at_risk: bytes  # a row for each level
    statuses: list[Status]


class BookInForce(Struct, frozen=True):
    """The same for a portfolio, with the holdings that it covered."""

    status: Status
    positions: dict[str, float]
    cash: dict[str, float]
    value_at_risk: list[tuple[float, float]]  # with its confidence first


class BookState(Struct):
    declared: str  # a digest of the holdings in the settings: when they change, they replace these
    currency: str | None
    positions: dict[str, float]
    cash: dict[str, float]
    weights: dict[str, float]
    value: float | None
    in_force: BookInForce | None = None
    bars: Count = 0
    profits: tuple[float | None, float | None] = (None, None)  # the last bar's, actual and hypothetical
    missed_pnl: float = 0.0  # what this bar's trades had already moved by when they were made
    alerted: list[float] = []  # the levels that have had an exception in this bar
    hits: dict[float, bytes] = {}  # by level: 1 for each recent bar with an exception, else 0
    incidents: dict[tuple[str, float, float], tuple[Literal["warning", "breach"], str]] = {}  # by limit, with the id


class DeskState(Struct):
    events: Count = 0  # ticks and trades that have moved the marks
    published: Count = 0  # that count when the portfolios were last published
    time_us: Time = 0  # of the latest
    due_us: Mark = -(2**62)  # the event time of the next revaluation
    traded: bool = False  # since the last
    waiting: list[Update] = []


class Progress(Struct, frozen=True):
    """Where the input stands. In a journal entry, `open_bars` and `books` have only those that changed."""

    offsets: dict[str, Count]
    clocks: dict[str, tuple[Mark, tuple[str, Time, float, bool] | None]]  # with the held price
    sealed_us: Mark
    open_bars: dict[Time, dict[Count, tuple[Mark, str, float]]]
    usual_prices: dict[Count, Annotated[list[float], Meta(min_length=3, max_length=3)]]
    suspects: dict[Count, tuple[Time, float, str, Time]]
    actions: dict[tuple[Time, Kind, str], Amount]
    pending: Pending | None
    refit_due: bool
    silences: Count  # each start and end of one counts, so it is odd during one
    desk: DeskState
    books: dict[str, BookState]
    assets: AssetsInForce | None  # None in an entry in which no bar closed


class ClosedBar(Struct, frozen=True):
    end_us: Time
    prices: bytes
    adjustments: tuple[tuple[Count, Kind, Amount], ...]
    pending: Pending | None
    parameters: StoredParameters | None  # of the refit that took over at this bar


class Snapshot(Struct, frozen=True, tag="snapshot"):
    identity: Identity
    market: StoredMarket
    progress: Progress
    recent: Recent


class Entry(Struct, frozen=True, tag="entry"):
    closed: list[ClosedBar]
    progress: Progress
    news: Recent


class Skip(Struct, frozen=True, tag="skip"):
    """An operator moved these offsets past records that were lost."""

    offsets: dict[str, Count]


class Reset(Struct, frozen=True, tag="reset"):
    """An operator discarded all that came before."""


Change = Snapshot | Entry | Skip | Reset


def saved_offsets(changes: list[Change]) -> dict[str, int]:
    """Where each partition is to be read from after `changes`."""
    offsets: dict[str, int] = {}
    for change in changes:
        if isinstance(change, Snapshot | Entry):
            offsets = dict(change.progress.offsets)
        elif isinstance(change, Skip):
            offsets |= change.offsets
    return offsets
