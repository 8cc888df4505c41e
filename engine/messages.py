"""What the engine publishes. docs/messages.md describes every field."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from msgspec import Struct, field

from ..models.arrays import Floats

SCHEMA = 1
Status = Literal["ok", "fallback", "warming", "stale", "nonpositive"]
STATUSES: tuple[Status, ...] = ("ok", "fallback", "warming", "stale", "nonpositive")  # from best to worst
OK, FALLBACK, WARMING, STALE, NONPOSITIVE = range(5)  # each status's rank, which is its index there
AlertKind = Literal["exception", "limit", "stale", "refit", "split", "nonpositive"]
ALERT_KINDS = get_args(AlertKind)

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_us: int) -> str:
    """In UTC, with no more digits than it needs."""
    time = EPOCH + timedelta(microseconds=time_us)
    if time.microsecond == 0:
        digits = "seconds"
    elif time.microsecond % 1000 == 0:
        digits = "milliseconds"
    else:
        digits = "microseconds"
    return time.isoformat(timespec=digits).replace("+00:00", "Z")


def nullable(values: Floats) -> list[float | None]:
    """A figure that is not known is published as null."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


class Header(NamedTuple):
    """The fields that every message starts with."""

    schema: int
    id: str
    universe: str
    as_of: str


class Stamp(NamedTuple):
    """The universe and bar that a message concerns."""

    universe: str
    as_of: str

    def header(self, *subject: object) -> Header:
        """`subject` tells a message from the others of its bar. Users' text goes last, so that ids stay distinct."""
        parts = map(str, (self.universe, self.as_of, *subject))
        return Header(SCHEMA, "/".join(parts), self.universe, self.as_of)


class Message(Struct, tag_field="type", frozen=True, gc=False):
    """Anything that is published. The same result always has the same id."""

    schema: int
    id: str
    universe: str
    as_of: str

    @property
    def type(self) -> Any:
        return self.__struct_config__.tag


class Risk(Struct, frozen=True, gc=False):
    """VaR and ES at one level, positive for a loss."""

    confidence: float
    value_at_risk: float
    expected_shortfall: float


def risk_levels(confidence: list[float], figures: list[list[float]]) -> list[Risk]:
    """`figures` has VaR and ES for each level."""
    return [Risk(level, *pair) for level, pair in zip(confidence, figures, strict=True)]


class AttributedRisk(Risk, frozen=True, gc=False, omit_defaults=True):
    """A portfolio's VaR and ES at one level, with each holding's part in the VaR."""

    components: dict[str, float]
    marginal: dict[str, float] | None = None
    incremental: dict[str, float] | None = None


class Horizon(Struct, frozen=True, gc=False):
    """The risk over several bars."""

    bars: int
    volatility: float
    risk: list[Risk]


class Asset(Message, tag="asset", frozen=True, gc=False):
    """A symbol's close, and the forecast of its next return."""

    symbol: str
    status: Status
    price: float | None
    move: float | None = field(name="return")
    mean: float | None
    variance: float | None
    volatility: float | None
    risk: list[Risk] | None
    horizons: list[Horizon] | None
    beta: float | None
    model_version: int


class LimitUse(Struct, frozen=True, gc=False):
    """How much of a limit is used."""

    measure: str
    confidence: float
    limit: float
    utilisation: float | None
    state: str
    incident: str | None


class ExceptionCount(Struct, frozen=True, gc=False):
    """How often the loss was beyond the VaR at one level, over the recent bars."""

    confidence: float
    bars: int
    exceptions: int
    traffic_light: Literal["green", "amber", "red"]


class Hedge(Struct, frozen=True, gc=False):
    """The trade in the benchmark that leaves the least variance."""

    symbol: str
    beta: float | None
    amount: float
    quantity: float | None


class Outcome(Struct, frozen=True, gc=False):
    """Of a scenario, or of the bar closing now."""

    pnl: float | None
    volatility: float | None
    risk: list[Risk] | None


class Portfolio(Message, tag="portfolio", frozen=True, gc=False, omit_defaults=True):
    """A portfolio's value, P&L and risk, at a close or between two."""

    portfolio: str
    final: bool
    status: Status
    currency: str | None
    value: float | None
    pnl: float | None
    hypothetical_pnl: float | None
    volatility: float | None
    risk: list[AttributedRisk] | None
    unpriced: list[str]
    unpriced_exposure: float | None
    limits: list[LimitUse]
    backtest: list[ExceptionCount]
    model_version: int
    time: str | None = None  # these two between closes
    provisional: Outcome | None = None
    positions: dict[str, float | None] | None = None  # the rest at a close
    cash: dict[str, float] | None = None
    horizons: list[Horizon] | None = None
    hedge: Hedge | None = None
    scenarios: dict[str, Outcome] | None = None


class Covariance(Message, tag="covariance", frozen=True, gc=False, omit_defaults=True):
    """Some rows of the next bar's covariance matrix."""

    status: Status
    symbols: list[str]
    part: int
    parts: int
    first_row: int
    model_version: int
    matrix: list[list[float]] | None = None
    packed: bytes | None = None


class Weights(Message, tag="weights", frozen=True, gc=False):
    """A rebalancer's target weights, and the trades that reach them."""

    portfolio: str
    objective: str
    status: Status
    weights: dict[str, float] | None
    trades: dict[str, float] | None
    volatility: float | None
    reason: str | None
    model_version: int


class Alert(Message, tag="alert", frozen=True, gc=False, omit_defaults=True):
    """Something that a person should know of. Fields that do not apply to its kind are absent."""

    kind: AlertKind
    state: Literal["warning", "breach", "failed", "cleared"]
    portfolio: str | None = None
    symbol: str | None = None
    time: str | None = None
    status: Status | None = None
    confidence: float | None = None
    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    loss: float | None = None
    pnl: float | None = None
    measure: str | None = None
    limit: float | None = None
    utilisation: float | None = None
    incident: str | None = None
    price: float | None = None
    reason: str | None = None


class Estimate(Struct, frozen=True, gc=False):
    """The parameters in force, and the verdict on the latest refit."""

    model: str
    params: dict[str, float]
    verdict: str


class Model(Message, tag="model", frozen=True, gc=False):
    """The outcome of a refit."""

    model_version: int
    fitted_to: str
    assets: dict[str, Estimate]
    covariance: Estimate


class Reject(Message, tag="reject", frozen=True, gc=False):
    """A record that was refused, in whole or in part."""

    reason: str
    topic: str
    partition: int
    offset: int
    start: str
