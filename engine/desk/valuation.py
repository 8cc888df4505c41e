"""The value and risk of some holdings at some prices. It changes nothing, so it also answers what-if questions."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from ...config.portfolios import ScenarioSettings
from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ..assets import levels
from ..forecast import Forecast, over_horizon
from ..messages import OK, STATUSES, WARMING, AttributedRisk, Hedge, Horizon, Outcome, Status
from .instruments import Instruments


def total(quantities: Floats, units: Floats) -> float | None:
    """The sum over the holdings for which it is known; None if there are some and it is known for none."""
    if not math.isnan(whole := float(quantities @ units)):
        return whole
    amounts = (quantities * units)[quantities != 0]
    known = amounts[~np.isnan(amounts)]
    return float(known.sum()) if len(known) or not len(amounts) else None


class Valuation:
    """Figures cover the holdings that they can; the others are `unpriced`."""

    def __init__(self, forecast: Forecast, instruments: Instruments, quantities: Floats, prices: Floats) -> None:
        self.instruments, self.quantities, self.prices = instruments, quantities, prices
        self.exposure = exposure = instruments.exposure(quantities, prices, forecast.known)
        self.units = exposure.units
        self.known = exposure.legs is not None or not len(exposure.left_out)
        self._measure(forecast)

    def _measure(self, forecast: Forecast) -> None:
        self.forecast, exposure = forecast, self.exposure
        self.volatility, self._marginals = 0.0, np.zeros((len(forecast.probabilities), 2, 0))
        if exposure.legs is not None:
            self.volatility, self._marginals = forecast.model(exposure.legs).marginals(exposure.amounts)
        self.totals = self._marginals @ exposure.amounts  # levels by (VaR, ES)

    def under_forecast(self, forecast: Forecast) -> "Valuation":
        """The same exposures under a later forecast."""
        other = copy(self)
        other._measure(forecast)
        return other

    @property
    def value(self) -> float | None:
        return total(self.quantities, self.units)

    @property
    def status(self) -> Status:
        worst = max(self.forecast.statuses[self.exposure.factors].max(initial=OK), self.forecast.covariance_status)
        return STATUSES[WARMING if worst == OK and len(self.exposure.left_out) else worst]

    @property
    def unpriced(self) -> list[str]:
        return [self.instruments.names[holding] for holding in self.exposure.left_out]

    @property
    def unpriced_exposure(self) -> float | None:
        left_out = self.exposure.left_out
        gross = float(np.abs(self.quantities[left_out] * self.units[left_out]).sum()) if len(left_out) else 0.0
        return None if math.isnan(gross) else gross

    def risk(self, attributed: bool) -> list[AttributedRisk] | None:
        """With components; and if `attributed`, marginal and incremental VaR too."""
        if not self.known:
            return None
        holdings, amounts, legs, *_ = self.exposure
        names, marginals = (
            self.instruments.labels[holdings].tolist(),
            self._marginals[:, VALUE_AT_RISK],
        )
        tables = [marginals * amounts]
        if attributed:
            rest = self.forecast.model(legs).without_each(amounts) if legs else marginals
            tables += [marginals, self.totals[:, VALUE_AT_RISK, None] - rest]
        return [
            AttributedRisk(
                confidence, *pair, *(dict(zip(names, table[level].tolist(), strict=True)) for table in tables)
            )
            for level, (confidence, pair) in enumerate(
                zip(self.forecast.settings.confidence, self.totals.tolist(), strict=True)
            )
        ]

    def outcome(self, pnl: float | None, stretch: float = 1.0) -> Outcome:
        if not self.known:
            return Outcome(pnl, None, None)
        risk = levels(self.forecast.settings.confidence, (stretch * self.totals).tolist())
        return Outcome(pnl, stretch * self.volatility, risk)

    @cached_property
    def _by_asset(self) -> Floats:
        """The exposure to each asset's return."""
        exposures, legs = np.zeros(len(self.prices)), self.exposure.legs
        if legs is not None:
            exposures[legs.factors] = legs.spread(self.exposure.amounts)
        return exposures

    def horizons(self) -> list[Horizon] | None:
        """Each coming bar adds the variance that the model expects of it, with today's exposures."""
        forecast, found = self.forecast, []
        if not self.known:
            return None
        for bars in forecast.settings.horizons:
            drift, volatility = map(np.nan_to_num, forecast.horizon(bars))
            rows = zip(self._by_asset * volatility, forecast.path.correlations, strict=False)
            variance = max(float(sum(row @ correlations.times(row) for row, correlations in rows)), 0.0)
            growth = variance / self.volatility**2 if self.volatility else bars
            risk = over_horizon(self.totals, self._by_asset @ forecast.outlook.mean, growth, self._by_asset @ drift)
            found.append(Horizon(bars, math.sqrt(variance), levels(forecast.settings.confidence, risk.tolist())))
        return found

    def hedge(self) -> Hedge | None:
        """The trade in the benchmark that leaves the least variance."""
        symbol = self.forecast.settings.benchmark
        if symbol is None or not self.known or not self.forecast.known[place := self.instruments.places[symbol]]:
            return None
        amount = float(self.forecast.times(self._by_asset)[place] / self.forecast.variance[place])
        points = np.where(self.instruments.linear[: len(self.prices)], 1.0, self.prices)
        unit, value = float(self.instruments.units(points)[place]), self.value
        return Hedge(symbol, amount / value if value else None, -amount, -amount / unit if unit > 0 else None)

    def under(self, scenario: ScenarioSettings) -> Outcome:
        """The P&L of its moves, and the risk after them, stretched by its rise in the portfolio's volatility."""
        forecast, instruments = self.forecast, self.instruments
        linear, moves = instruments.linear[: len(self.prices)], np.zeros(len(self.prices))
        if scenario.date is not None:
            moves = forecast.episodes.get(scenario.day, moves + np.nan)
        prices = np.where(linear, self.prices + moves, self.prices * np.exp(np.where(linear, 0.0, moves)))
        for symbol, shock in scenario.shocks.items():
            prices[instruments.places[symbol]] = self.prices[instruments.places[symbol]] * (1 + shock)
        if np.isnan(prices[self.exposure.factors]).any():
            return Outcome(None, None, None)
        after = Valuation(forecast, instruments, self.quantities, prices)
        together = float((after._by_asset @ np.nan_to_num(forecast.outlook.volatility)) ** 2)  # at correlations of 1
        share, variance = scenario.correlation, after.volatility**2
        stretch = scenario.volatility * math.sqrt(1 - share + share * together / variance if variance else 1.0)
        return after.outcome(total(self.quantities, after.units - self.units), stretch)
