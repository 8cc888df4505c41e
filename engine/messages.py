"""What the engine publishes. docs/messages.md describes every field."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from msgspec import Struct, field

SCHEMA = 1
Status = Literal["ok", "fallback", "warming", "stale", "nonpositive"]
STATUSES: tuple[Status, ...] = ("ok", "fallback", "warming", "stale", "nonpositive")  # from best to worst
OK, FALLBACK, WARMING, STALE, NONPOSITIVE = range(5)
AlertKind = Literal["exception", "limit", "stale", "refit", "split", "nonpositive"]
ALERT_KINDS = get_args(AlertKind)

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_us: int) -> str:
    time = EPOCH + timedelta(microseconds=time_us)
    digits = "seconds" if not time.microsecond else "microseconds" if time.microsecond % 1000 else "milliseconds"
    return time.isoformat(timespec=digits).replace("+00:00", "Z")


class Stamp(NamedTuple):
    """The universe and bar that a message concerns."""

    universe: str
    as_of: str

    def header(self, *subject: object) -> tuple[int, str, str, str]:
        """The fields that every message starts with. Users' text goes last in `subject`, so that ids stay distinct."""
        return SCHEMA, "/".join(map(str, (*self, *subject))), self.universe, self.as_of


class Message(Struct, tag_field="type", frozen=True, gc=False):
    schema: int
    id: str
    universe: str
    as_of: str

    @property
    def type(self) -> Any:
        return self.__struct_config__.tag


class Risk(Struct, frozen=True, gc=False):
    confidence: float
    value_at_risk: float
    expected_shortfall: float


class AttributedRisk(Risk, frozen=True, gc=False, omit_defaults=True):
    components: dict[str, float]
    marginal: dict[str, float] | None = None
    incremental: dict[str, float] | None = None


class Horizon(Struct, frozen=True, gc=False):
    bars: int
    volatility: float
    risk: list[Risk]


class Asset(Message, tag="asset", frozen=True, gc=False):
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
    measure: str
    confidence: float
    limit: float
    utilisation: float | None
    state: str
    incident: str | None


class ExceptionCount(Struct, frozen=True, gc=False):
    confidence: float
    bars: int
    exceptions: int
    traffic_light: Literal["green", "amber", "red"]


class Hedge(Struct, frozen=True, gc=False):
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
    status: Status
    symbols: list[str]
    part: int
    parts: int
    first_row: int
    model_version: int
    matrix: list[list[float]] | None = None
    packed: bytes | None = None


class Weights(Message, tag="weights", frozen=True, gc=False):
    portfolio: str
    objective: str
    status: Status
    weights: dict[str, float] | None
    trades: dict[str, float] | None
    volatility: float | None
    reason: str | None
    model_version: int


class Alert(Message, tag="alert", frozen=True, gc=False, omit_defaults=True):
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
    model: str
    params: dict[str, float]
    verdict: str


class Model(Message, tag="model", frozen=True, gc=False):
    model_version: int
    fitted_to: str
    assets: dict[str, Estimate]
    covariance: Estimate


class Reject(Message, tag="reject", frozen=True, gc=False):
    reason: str
    topic: str
    partition: int
    offset: int
    start: str
