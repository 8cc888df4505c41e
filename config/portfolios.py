"""The settings of portfolios, their limits and rebalancing, and of stress scenarios."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from ..models.names import OBJECTIVES
from .durations import epoch_day
from .instruments import Date
from .section import Section, distinct, one_of

MAX_QUANTITY = 1e30
_MAX_COST = 0.2


def _confidence(level: float) -> float:
    if not 0.5 < level < 1:
        raise ValueError(f"{level:g} is not a confidence level; write a fraction between 0.5 and 1, as in 0.99")
    return level


def _cost(share: float) -> float:
    if not 0 <= share <= _MAX_COST:
        raise ValueError(f"{share:g} is not a share of the amount traded, up to {_MAX_COST}; 10 basis points are 0.001")
    return share


Label = Annotated[str, Field(min_length=1, max_length=200)]
Confidence = Annotated[float, AfterValidator(_confidence)]
Quantity = Annotated[float, Field(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]
Lot = Annotated[float, Field(ge=1e-12, le=1e12)]
Cost = Annotated[float, AfterValidator(_cost)]
Loss = Annotated[Quantity, Field(gt=0)]


class LimitKey(NamedTuple):
    """What tells one limit from another."""

    measure: str
    confidence: float
    amount: float


class LimitSettings(Section):
    """A limit on VaR or ES. Between closes, `basis` says which of the two figures it is judged on."""

    confidence: Confidence
    value_at_risk: float | None = Field(None, gt=0)
    expected_shortfall: float | None = Field(None, gt=0)
    warning: float = Field(0.8, gt=0, le=1)
    hysteresis: float = Field(0.05, ge=0, lt=1)
    basis: Annotated[str, one_of("basis", ("current", "provisional"))] = "current"

    @property
    def key(self) -> LimitKey:
        measure = "value_at_risk" if self.value_at_risk else "expected_shortfall"
        return LimitKey(measure, self.confidence, getattr(self, measure))

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.value_at_risk is None) == (self.expected_shortfall is None):
            raise ValueError("give exactly one of value_at_risk and expected_shortfall")
        return self


class SymbolRule(Section):
    """What a rebalancer is to do otherwise for one symbol."""

    min_weight: float | None = None
    max_weight: float | None = None
    lot: Lot | None = None


class RebalanceSettings(Section):
    """A rebalancer's objective, its bounds, and what holds its trading back. Amounts are shares of the value."""

    objective: Annotated[str, one_of("objective", OBJECTIVES)]
    symbols: Annotated[list[str], AfterValidator(distinct)] = []
    long_only: bool = True
    min_weight: float | None = None
    max_weight: float | None = None
    expected_returns: dict[str, float] = {}
    volatility: float | None = Field(None, gt=0)
    every_bars: int = Field(1, ge=1)
    max_turnover: float | None = Field(None, ge=0)
    cost: Cost = 0.0
    given_hurdle: float | None = Field(None, alias="hurdle", gt=0, le=1000)
    lot: Lot | None = None
    by_symbol: dict[str, SymbolRule] = {}

    @property
    def bounds(self) -> tuple[float, float]:
        least = (0.0 if self.long_only else -math.inf) if self.min_weight is None else self.min_weight
        return least, math.inf if self.max_weight is None else self.max_weight

    @property
    def hurdle(self) -> float:
        """How many times its cost a trade must take off a day's risk. A distance from a target is the smaller risk."""
        follows_target = self.objective == "risk_parity" or self.volatility is not None
        return self.given_hurdle or (0.25 if follows_target else 2.0)

    def bounds_of(self, symbol: str) -> tuple[float, float]:
        least, most = self.bounds
        own = self.by_symbol.get(symbol)
        if own is None:
            return least, most
        return least if own.min_weight is None else own.min_weight, most if own.max_weight is None else own.max_weight

    def lot_of(self, symbol: str) -> float:
        """The quantity that its trades are multiples of; 0 if they may be any."""
        own = self.by_symbol.get(symbol)
        return (own and own.lot) or self.lot or 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.objective == "volatility_target" and self.volatility is None:
            raise ValueError("volatility_target needs volatility, as a fraction of the value for one bar")
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("max_weight is below the least weight")
        for symbol in self.by_symbol:
            least, most = self.bounds_of(symbol)
            if least > most:
                raise ValueError(f"by_symbol.{symbol}: its most weight, {most:g}, is below its least, {least:g}")
        return self


class PortfolioSettings(Section):
    """A book, which has holdings; or a parent, which has `children` and holds what they hold."""

    currency: Label | None = None
    children: list[Label] = []
    positions: dict[str, Quantity] = {}
    cash: dict[str, Quantity] = {}
    weights: dict[str, Quantity] = {}
    value: Annotated[Quantity, Field(gt=0)] | None = None
    limits: list[LimitSettings] = []
    rebalance: RebalanceSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        distinct(["the {} limit at {} of {!r}".format(*limit.key) for limit in self.limits])
        if bool(self.weights) != (self.value is not None) or (self.weights and (self.positions or self.cash)):
            raise ValueError("weights go with value, in place of positions and cash")
        if self.children and (self.positions or self.cash or self.weights):
            raise ValueError("a portfolio with children has no holdings of its own; put these in one more child")
        if self.children and self.rebalance:
            raise ValueError("a portfolio with children cannot trade; put rebalance on a child that has holdings")
        return self


class ScenarioSettings(Section):
    """A move of prices, which is either stated or else the most likely one that loses `loss`; and the risk after it."""

    shocks: dict[str, Quantity] = {}
    shifts: dict[str, Quantity] = {}
    infer: bool = False
    loss: Loss | None = None
    date: Date | None = None
    volatility: float = Field(1.0, gt=0, le=1000)
    correlation: float = Field(0.0, ge=0, le=1)

    @property
    def day(self) -> int:
        """The date in days since 1970."""
        return epoch_day(self.date) if self.date else 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for symbol in sorted(self.shocks.keys() & self.shifts.keys()):
            raise ValueError(f"{symbol!r} is in both shocks and shifts; remove it from one")
        states_move = bool(self.shocks or self.shifts or self.date)
        if self.loss is not None and (states_move or self.infer):
            raise ValueError("loss asks for the move, so it takes no shocks, shifts, date or infer")
        if self.infer and not states_move:
            raise ValueError("infer needs a move to infer from; give shocks or shifts")
        return self
