"""The settings of one universe."""

import re
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..models.names import DISTRIBUTIONS, LIKELIHOODS, MEANS, METHODS, parse_covariance, parse_volatility, suggest
from ..models.outcomes import MIN_RETURNS
from .cron import cron_trigger
from .durations import DAY_US, SECOND_US, Microseconds
from .section import Section, SettingsPath, distinct, one_of

MAX_SYMBOLS = 5000
MAX_QUANTITY = 1e30


def _kafka_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,248}", name):
        raise ValueError(f"{name!r} goes into Kafka's names, so it may hold only letters, digits, '.', '_' and '-'")
    return name


def _confidence(level: float) -> float:
    if not 0.5 < level < 1:
        raise ValueError(f"{level:g} is not a confidence level; write a fraction between 0.5 and 1, as in 0.99")
    return level


def _window(size: object) -> int | None:
    if size == "expanding":
        return None
    if not isinstance(size, int) or size < MIN_RETURNS:
        raise ValueError(f'{size!r} is not a window; write a number of returns, {MIN_RETURNS} or more, or "expanding"')
    return size


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; {suggest(name, sorted(available_timezones()))}") from None
    return name


KafkaName = Annotated[str, AfterValidator(_kafka_name)]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Confidence = Annotated[float, AfterValidator(_confidence)]


class RefitSettings(Section):
    every_bars: int | None = Field(None, ge=1)
    cron: str | None = None
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    every_us: Microseconds | None = Field(None, alias="every", gt=0)
    delay_bars: int | None = Field(None, ge=1)

    @model_validator(mode="after")
    def _one_policy(self) -> Self:
        if sum(policy is not None for policy in (self.every_bars, self.cron, self.every_us)) != 1:
            raise ValueError("give exactly one of every_bars, cron and every")
        if self.cron is not None:
            cron_trigger(self.cron, self.timezone)
        elif "timezone" in self.model_fields_set:
            raise ValueError("timezone applies to cron alone; remove it")
        if self.every_bars and self.delay_bars and self.delay_bars > self.every_bars:
            raise ValueError("delay_bars must not exceed every_bars")
        return self


class LimitSettings(Section):
    confidence: Confidence
    value_at_risk: float = Field(gt=0)


class PortfolioSettings(Section):
    positions: dict[str, Annotated[float, Field(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]]
    limits: list[LimitSettings] = []

    @model_validator(mode="after")
    def _distinct_limits(self) -> Self:
        distinct([f"the limit of {limit.value_at_risk!r} at {limit.confidence}" for limit in self.limits])
        return self


class UniverseSettings(Section):
    topics: Annotated[list[KafkaName], Field(min_length=1), AfterValidator(distinct)] = ["prices"]
    symbols: Annotated[list[Label], Field(min_length=1, max_length=MAX_SYMBOLS), AfterValidator(distinct)]
    bar_us: Annotated[Microseconds, Field(alias="bar", default="1d")]
    given_grace_us: Microseconds | None = Field(None, alias="grace")
    idle_timeout_us: Annotated[Microseconds, Field(alias="idle_timeout", default="5s", gt=0)]
    max_future_us: Annotated[Microseconds, Field(alias="max_future", default="5m")]
    history: SettingsPath | None = None
    volatility: Annotated[str, AfterValidator(lambda name: parse_volatility(name) and name)] = "gjr"
    distribution: Annotated[str, one_of("distribution", DISTRIBUTIONS)] = "t"
    mean: Annotated[str, one_of("mean", MEANS)] = "zero"
    covariance: Annotated[str, AfterValidator(lambda name: parse_covariance(name) and name)] = "dcc"
    likelihood: Annotated[str, one_of("likelihood", LIKELIHOODS)] = "auto"
    method: Annotated[str, one_of("method", METHODS)] = "blend"
    confidence: Annotated[list[Confidence], Field(min_length=1), AfterValidator(distinct)] = [0.975, 0.99]
    window: Annotated[int | None, BeforeValidator(_window)] = 1000
    min_history: Annotated[int, Field(ge=1), AfterValidator(lambda count: max(count, MIN_RETURNS))] = 250
    refit: RefitSettings = RefitSettings.model_validate({"every_bars": 20})
    portfolios: dict[Label, PortfolioSettings] = {}

    @property
    def daily(self) -> bool:
        return self.bar_us == DAY_US

    @property
    def grace_us(self) -> int:
        return (900 if self.daily else 2) * SECOND_US if self.given_grace_us is None else self.given_grace_us

    @property
    def refit_delay_bars(self) -> int:
        """Bars from the start of a counted refit to its taking over: by default, enough to give it ten seconds."""
        ten_seconds = -(-10 * SECOND_US // self.bar_us)
        return self.refit.delay_bars or min(ten_seconds, self.refit.every_bars or ten_seconds)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bar_us == 0 or DAY_US % self.bar_us:
            raise ValueError('bar must be "1d" or divide a day evenly, as "5s", "1m" and "1h" do')
        symbols = set(self.symbols)
        for name, portfolio in self.portfolios.items():
            for symbol in portfolio.positions:
                if symbol not in symbols:
                    raise ValueError(
                        f"portfolio {name!r} holds {symbol!r}, which is not in symbols; add it there, or "
                        f"{suggest(symbol, self.symbols)}"
                    )
            for limit in portfolio.limits:
                if limit.confidence not in self.confidence:
                    raise ValueError(
                        f"portfolio {name!r} has a limit at {limit.confidence}, which is not in confidence "
                        f"{self.confidence}; add it there"
                    )
        return self
