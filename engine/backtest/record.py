"""What a backtest found."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ..market.forecast import Forecast
from ..messages import Period

SeriesKind = Literal["assets", "portfolios"]


class Series(NamedTuple):
    """Assets or portfolios side by side. Row t is what was forecast at close t, and what followed."""

    names: list[str]
    judged: Flags  # the status was `ok` or `fallback`, and there was an outcome
    outcome: Floats  # the next bar's return, or hypothetical P&L
    variance: Floats
    risk: Floats  # bars by names by levels by (VaR, ES)


class Skipped(NamedTuple):
    """What lies between one close and the next, in which no symbol had a price."""

    missing_bars: int  # that the market had
    holidays: list[str]  # the dates that were taken for holidays, with no calendar to say so


@dataclass(frozen=True)
class BacktestRecord:
    """One model's forecasts at every close. It never changes."""

    settings: UniverseSettings
    ends_us: list[int]
    bar_names: list[str]
    series: dict[SeriesKind, Series]  # with portfolios only if the settings have any
    covariance_scores: list[dict[str, float]]  # of each close's matrix, on the next bar's returns
    return_count: int  # of the bars that had returns, those of the history included
    verdicts: list[str]  # on each symbol's last refit
    last_forecast: Forecast | None
    notes: dict[str, list[str]]  # by portfolio: what any of its forecasts assumed or left out
    unpriced: dict[str, dict[str, list[int]]]  # by portfolio and holding: the rows whose figures leave it out
    skipped: dict[int, Skipped]  # by the row of the close before, where there is anything

    @property
    def period(self) -> Period | None:
        """What one bar stands for, if that is more than a day."""
        return None if self.last_forecast is None else self.last_forecast.period

    def covariance_score(self, name: str) -> Floats:
        """For each close; NaN where there is none, as there is not for the last."""
        return np.array([*(scores.get(name, np.nan) for scores in self.covariance_scores), np.nan])

    def last_returns(self) -> Floats:
        """The last window, bars by symbols."""
        assert self.last_forecast is not None
        return self.last_forecast.next_bar.outlook.returns

    def last_correlations(self, most_symbols: int) -> tuple[list[str], Floats]:
        """The first symbols that have a variance, and the matrix among them."""
        assert self.last_forecast is not None
        symbols = self.last_forecast.symbols_with_variance()[:most_symbols]
        return [self.settings.symbols[index] for index in symbols], self.last_forecast.correlations(symbols)
