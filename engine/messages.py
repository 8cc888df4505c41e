"""What the engine publishes. docs/messages.md describes every field."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from msgspec import Struct, field

from ..config.durations import DAY_US

SCHEMA = 1
Status = Literal["ok", "fallback", "warming", "stale"]
STATUSES: tuple[Status, ...] = ("ok", "fallback", "warming", "stale")  # from best to worst
OK, FALLBACK, WARMING, STALE = range(4)
AlertKind = Literal["exception", "limit", "refit"]
ALERT_KINDS = get_args(AlertKind)

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_us: int) -> str:
    time = EPOCH + timedelta(microseconds=time_us)
    digits = "seconds" if not time.microsecond else "microseconds" if time.microsecond % 1000 else "milliseconds"
    return time.isoformat(timespec=digits).replace("+00:00", "Z")


def bar_name(end_us: int, daily: bool) -> str:
    """A daily bar is named by its date, any other by its end."""
    return rfc3339(end_us - DAY_US)[:10] if daily else rfc3339(end_us)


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


class AttributedRisk(Risk, frozen=True, gc=False):
    components: dict[str, float]


class Asset(Message, tag="asset", frozen=True, gc=False):
    symbol: str
    status: Status
    price: float | None
    log_return: float | None = field(name="return")
    mean: float | None
    variance: float | None
    volatility: float | None
    risk: list[Risk] | None
    model_version: int


class Portfolio(Message, tag="portfolio", frozen=True, gc=False):
    portfolio: str
    final: bool
    status: Status
    value: float | None
    pnl: float | None
    volatility: float | None
    risk: list[AttributedRisk] | None
    unpriced: list[str]
    unpriced_exposure: float | None
    model_version: int


class Covariance(Message, tag="covariance", frozen=True, gc=False):
    status: Status
    symbols: list[str]
    matrix: list[list[float]]
    part: int
    parts: int
    first_row: int
    model_version: int


class Alert(Message, tag="alert", frozen=True, gc=False, omit_defaults=True):
    kind: AlertKind
    state: Literal["breach", "failed", "cleared"]
    portfolio: str | None = None
    symbol: str | None = None
    status: Status | None = None
    confidence: float | None = None
    value_at_risk: float | None = None
    loss: float | None = None
    limit: float | None = None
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
