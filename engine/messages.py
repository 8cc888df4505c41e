"""What the engine publishes. docs/messages.md describes every field."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, TypedDict, get_args

from msgspec import Struct, field

from ..models.arrays import Floats

SCHEMA = 1
Status = Literal["ok", "fallback", "warming", "stale", "nonpositive"]
STATUSES: tuple[Status, ...] = ("ok", "fallback", "warming", "stale", "nonpositive")  # from best to worst
OK, FALLBACK, WARMING, STALE, NONPOSITIVE = range(5)  # each status's rank, which is its index there
Period = Literal["week", "fortnight", "month", "quarter", "half-year", "year"]  # of bars that are rarer than daily
AlertKind = Literal[
    "exception",
    "limit",
    "stale",
    "refit",
    "split",
    "nonpositive",
    "doubt",
    "spike",
    "gap",
    "positions",
    "correction",
    "calendar",
    "range",
    "late",
]
ALERT_KINDS = get_args(AlertKind)

_MOST_REASONS = 20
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


def limited(reasons: list[str]) -> list[str]:
    """The first few, so that a message stays small."""
    more = len(reasons) - _MOST_REASONS
    return reasons if more <= 0 else [*reasons[:_MOST_REASONS], f"and {more} more"]


class Header(TypedDict):
    """The fields that every message has."""

    schema: int
    id: str
    universe: str
    as_of: str
    revision: int


class Stamp(NamedTuple):
    """The universe and bar that a message concerns, and the revision of the data behind it."""

    universe: str
    as_of: str
    revision: int = 0

    def header(self, *subject: object) -> Header:
        """`subject` tells a message from the others of its bar. Users' text goes last, so that ids stay distinct."""
        bar = f"{self.as_of}/r{self.revision}" if self.revision else self.as_of
        message_id = "/".join(map(str, (self.universe, bar, *subject)))
        return Header(schema=SCHEMA, id=message_id, universe=self.universe, as_of=self.as_of, revision=self.revision)


class Message(Struct, tag_field="type", frozen=True, gc=False, kw_only=True, omit_defaults=True):
    """Anything that is published. The same result always has the same id, and an id never has another."""

    schema: int
    id: str
    universe: str
    as_of: str
    revision: int = 0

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


class RiskChange(Struct, frozen=True, gc=False):
    """The causes of a change in VaR since the last close. They sum to it."""

    positions: float
    prices: float
    volatility: float
    correlation: float
    model: float


class AttributedRisk(Risk, frozen=True, gc=False, omit_defaults=True):
    """A portfolio's VaR and ES at one level, with each holding's part in the VaR."""

    components: dict[str, float]
    marginal: dict[str, float] | None = None
    incremental: dict[str, float] | None = None
    change: RiskChange | None = None
    movers: dict[str, float] | None = None  # the holdings with the largest parts in that change, the largest first


class Split(Struct, frozen=True, gc=False):
    """A parent's VaR or ES by child, in the parent's currency."""

    components: dict[str, float | None]  # which sum to the parent's figure
    standalone: dict[str, float | None]
    diversification: float | None  # the sum of the stand-alone figures, less the parent's


class RiskSplit(Struct, frozen=True, gc=False):
    """How a parent's risk at one level is split among its children."""

    confidence: float
    value_at_risk: Split
    expected_shortfall: Split


class Horizon(Struct, frozen=True, gc=False):
    """The risk over several bars."""

    bars: int
    volatility: float
    risk: list[Risk]


class Asset(Message, tag="asset", frozen=True, gc=False, kw_only=True):
    """A symbol's close, and the forecast of its next return."""

    symbol: str
    status: Status
    reasons: list[str]
    price: float | None
    move: float | None = field(name="return")
    mean: float | None
    variance: float | None
    volatility: float | None
    risk: list[Risk] | None
    horizons: list[Horizon] | None
    beta: float | None
    model_version: int
    closed: bool = False
    span: int = 1
    period: Period | None = None


class LimitUse(Struct, frozen=True, gc=False, omit_defaults=True):
    """How much of a limit is used."""

    measure: str
    confidence: float
    limit: float
    utilisation: float | None
    state: str
    incident: str | None
    basis: str = "current"
    provisional_utilisation: float | None = None  # between closes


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


class Greeks(Struct, frozen=True, gc=False):
    """Of a portfolio's options on one underlying. Each is null if one of the options cannot be priced."""

    delta: float | None  # in units of the underlying
    net_delta: float | None  # with the shares or futures that are held outright
    gamma: float | None  # the change in delta for a rise of 1 in the price
    vega: float | None  # in the portfolio's currency, for a point of volatility
    theta: float | None  # likewise, for a calendar day


class Outcome(Struct, frozen=True, gc=False, omit_defaults=True):
    """Of a scenario, or of the bar closing now."""

    pnl: float | None
    volatility: float | None
    risk: list[Risk] | None
    inferred: list[str] = []  # the symbols that a scenario gave no move of their own, and the model did
    unmoved: list[str] = []  # those that the model should have moved, and could not
    shocks: dict[str, float] = {}  # the moves that the model chose, as a scenario's settings would state them
    shifts: dict[str, float] = {}
    distance: float | None = None  # of the most likely move that loses a given amount, in standard deviations
    unpriced: list[str] = []  # the holdings that a scenario's figures leave out
    notes: list[str] = []


class Portfolio(Message, tag="portfolio", frozen=True, gc=False, kw_only=True):
    """A portfolio's value, P&L and risk, at a close or between two."""

    portfolio: str
    final: bool
    status: Status
    reasons: list[str]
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
    period: Period | None = None
    children: list[str] | None = None  # these two of a parent
    split: list[RiskSplit] | None = None
    notes: list[str] = []  # what the figures assume, whatever the status
    greeks: dict[str, Greeks] | None = None  # by underlying
    dv01: dict[str, dict[str, float | None]] | None = None  # by curve, and by tenor
    spread_dv01: dict[str, float | None] | None = None  # by symbol
    time: str | None = None  # these two between closes
    provisional: Outcome | None = None
    positions: dict[str, float | None] | None = None  # the rest at a close
    cash: dict[str, float] | None = None
    horizons: list[Horizon] | None = None
    hedge: Hedge | None = None
    scenarios: dict[str, Outcome] | None = None
    judged_against: list[Risk] | None = None  # by the next bar's P&L, if that is not `risk`


class Covariance(Message, tag="covariance", frozen=True, gc=False, kw_only=True):
    """Some rows of the next bar's covariance matrix."""

    status: Status
    reasons: list[str]
    symbols: list[str]
    part: int
    parts: int
    first_row: int
    model_version: int
    period: Period | None = None
    matrix: list[list[float]] | None = None
    packed: bytes | None = None


class Weights(Message, tag="weights", frozen=True, gc=False, kw_only=True):
    """A rebalancer's target weights, and the trades that reach them."""

    portfolio: str
    objective: str
    status: Status
    reasons: list[str]
    weights: dict[str, float] | None
    trades: dict[str, float] | None
    volatility: float | None
    reason: str | None
    model_version: int
    turnover: float | None = None
    cost: float | None = None
    notes: list[str] = []


class Change(Struct, frozen=True, gc=False):
    """One thing that was put right. None stands for a price or an action that was not there, or no longer is."""

    symbol: str
    as_of: str
    what: str
    was: float | None
    now: float | None


class HoldingLoss(Struct, frozen=True, gc=False):
    """What one holding lost in the bar of an exception."""

    holding: str
    loss: float
    standard_deviations: float | None  # of its own gain, as the last close forecast that


class LeftOut(Struct, frozen=True, gc=False):
    """The closes that lack a trade which was booked after them."""

    first_close: str
    last_close: str
    portfolios: list[str]  # its book, and then the parents above that


class RestatedClose(Struct, frozen=True, gc=False, omit_defaults=True):
    """A portfolio's figures at an earlier close, as the corrected data give them."""

    portfolio: str
    as_of: str
    status: Status
    reasons: list[str]
    currency: str | None
    value: float | None
    pnl: float | None
    hypothetical_pnl: float | None
    volatility: float | None
    risk: list[Risk] | None
    unpriced: list[str]
    limits: list[LimitUse]
    model_version: int
    judged_against: list[Risk] | None = None


class Alert(Message, tag="alert", frozen=True, gc=False, kw_only=True):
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
    withdraws: str | None = None  # the id of an alert that was false
    losses: list[HoldingLoss] | None = None  # of a portfolio's exception: the largest first
    left_out: LeftOut | None = None  # of a trade that was booked late
    changes: list[Change] | None = None  # the rest are of a restatement
    change_count: int | None = None
    restated_from: str | None = None  # the first bar whose figures may have changed
    closes: list[RestatedClose] | None = None  # from there up to the last close, which is published whole


class Estimate(Struct, frozen=True, gc=False):
    """The parameters in force, and the verdict on the latest refit."""

    model: str
    params: dict[str, float]
    verdict: str


class Model(Message, tag="model", frozen=True, gc=False, kw_only=True):
    """The outcome of a refit."""

    model_version: int
    fitted_to: str
    assets: dict[str, Estimate]
    covariance: Estimate


class Reject(Message, tag="reject", frozen=True, gc=False, kw_only=True):
    """A record that was refused, in whole or in part."""

    reason: str
    topic: str
    partition: int
    offset: int
    start: str
