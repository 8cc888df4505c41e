"""The value and risk of some holdings at some prices. It changes nothing, so it also answers what-if questions."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ..instruments.catalogue import Catalogue, Exposure
from ..market.forecast import BarForecast, Forecast, scale_to_horizon
from ..messages import OK, STATUSES, WARMING, AttributedRisk, Hedge, Horizon, Outcome, Status, risk_levels
from .ledger import known_total


class RiskFigures(NamedTuple):
    """Of some exposures in one bar, in money."""

    volatility: float
    marginals: Floats  # levels by (VaR, ES) by exposures: the derivative by each amount
    totals: Floats  # levels by (VaR, ES)

    @classmethod
    def of(cls, exposure: Exposure, bar: BarForecast) -> "RiskFigures":
        if exposure.factor_map is None:
            levels = len(bar.probabilities)
            return cls(0.0, np.zeros((levels, 2, 0)), np.zeros((levels, 2)))
        volatility, marginals = bar.portfolio_model(exposure.factor_map).marginals(exposure.amounts)
        return cls(volatility, marginals, marginals @ exposure.amounts)


class Valuation:
    """Some quantities at some prices, under one forecast.

    Figures cover the holdings that they can; the others are `unpriced`. If that leaves nothing at risk, the risk is
    unknown, never zero.
    """

    def __init__(self, forecast: Forecast, catalogue: Catalogue, quantities: Floats, prices: Floats) -> None:
        self.forecast = forecast
        self.catalogue = catalogue
        self.quantities = quantities
        self.prices = prices
        self.exposure = catalogue.exposure(quantities, prices, forecast.is_known)
        self.is_known = self.exposure.factor_map is not None or not len(self.exposure.left_out)
        self.figures = RiskFigures.of(self.exposure, forecast.next_bar)

    @property
    def value(self) -> float | None:
        """Of the holdings that have a price, which may not be all."""
        return known_total(self.quantities, self.exposure.unit_values)

    @property
    def volatility(self) -> float | None:
        return self.figures.volatility if self.is_known else None

    @property
    def status(self) -> Status:
        """The worst of the symbols behind the holdings, and of the covariance model."""
        worst_symbol = self.forecast.statuses[self.exposure.depends_on].max(initial=OK)
        worst = max(worst_symbol, self.forecast.covariance_status)
        if worst == OK and len(self.exposure.left_out):
            worst = WARMING
        return STATUSES[worst]

    @property
    def unpriced(self) -> list[str]:
        return self.catalogue.names[self.exposure.left_out].tolist()

    @property
    def unpriced_exposure(self) -> float | None:
        """Their gross value; None if one of them has none."""
        left_out = self.exposure.left_out
        if not len(left_out):
            return 0.0
        gross = float(np.abs(self.quantities[left_out] * self.exposure.unit_values[left_out]).sum())
        return None if math.isnan(gross) else gross

    def risk(self, in_full: bool) -> list[AttributedRisk] | None:
        """With each holding's component; and `in_full`, its marginal and incremental VaR too."""
        if not self.is_known:
            return None
        names = self.catalogue.names[self.exposure.instruments].tolist()
        marginals = self.figures.marginals[:, VALUE_AT_RISK]
        components = marginals * self.exposure.amounts
        incrementals = self._incrementals() if in_full else None

        def by_name(figures: Floats) -> dict[str, float]:
            return dict(zip(names, figures.tolist(), strict=True))

        levels = []
        for level, (value_at_risk, expected_shortfall) in enumerate(self.figures.totals.tolist()):
            risk = AttributedRisk(
                confidence=self.forecast.settings.confidence[level],
                value_at_risk=value_at_risk,
                expected_shortfall=expected_shortfall,
                components=by_name(components[level]),
                marginal=by_name(marginals[level]) if in_full else None,
                incremental=None if incrementals is None else by_name(incrementals[level]),
            )
            levels.append(risk)
        return levels

    def _incrementals(self) -> Floats:
        """Levels by holdings: the VaR less that without the holding."""
        if self.exposure.factor_map is None:
            return np.zeros((len(self.figures.totals), 0))
        without_each = self.forecast.next_bar.portfolio_model(self.exposure.factor_map).without_each(
            self.exposure.amounts
        )
        return self.figures.totals[:, VALUE_AT_RISK, None] - without_each

    def outcome(self, pnl: float | None, figures: RiskFigures, stretch: float = 1.0) -> Outcome:
        """`figures` are of these exposures, and `stretch` multiplies them."""
        if not self.is_known:
            return Outcome(pnl, None, None)
        risk = risk_levels(self.forecast.settings.confidence, (stretch * figures.totals).tolist())
        return Outcome(pnl, stretch * figures.volatility, risk)

    @cached_property
    def symbol_exposures(self) -> Floats:
        """The money that a return of 1 in each symbol makes."""
        exposures = np.zeros(len(self.prices))
        factor_map = self.exposure.factor_map
        if factor_map is not None:
            exposures[factor_map.factors] = factor_map.factor_exposures(self.exposure.amounts)
        return exposures

    def horizons(self) -> list[Horizon] | None:
        if not self.is_known:
            return None
        return [self._horizon(bars) for bars in self.forecast.settings.horizons]

    def _horizon(self, bars: int) -> Horizon:
        """Each coming bar adds the variance that the model expects of it, with today's exposures."""
        forecast = self.forecast
        exposures = self.symbol_exposures
        horizon = forecast.horizon(bars)
        variance = 0.0
        for ahead, volatilities in enumerate(np.nan_to_num(horizon.volatilities)):
            risks = exposures * volatilities
            variance += float(risks @ forecast.path.correlations[ahead].times(risks))
        variance = max(variance, 0.0)
        growth = variance / self.figures.volatility**2 if self.figures.volatility else bars
        mean = exposures @ forecast.next_bar.outlook.mean
        total_mean = exposures @ np.nan_to_num(horizon.mean)
        risk = scale_to_horizon(self.figures.totals, mean, growth, total_mean)
        return Horizon(bars, math.sqrt(variance), risk_levels(forecast.settings.confidence, risk.tolist()))

    def hedge(self) -> Hedge | None:
        """The trade in the benchmark that leaves the least variance."""
        benchmark = self.forecast.settings.benchmark
        if benchmark is None or not self.is_known:
            return None
        symbol = self.forecast.symbols.index[benchmark]
        if not self.forecast.is_known[symbol]:
            return None
        bar = self.forecast.next_bar
        exposure = float(bar.covariance_times(self.symbol_exposures)[symbol] / bar.variance[symbol])
        unit_exposure = float(self.catalogue.unit_exposures(self.prices)[self.catalogue.position_index[benchmark]])
        value = self.value
        return Hedge(
            symbol=benchmark,
            beta=exposure / value if value else None,
            amount=-exposure,
            quantity=-exposure / unit_exposure if unit_exposure > 0 else None,
        )
