"""Why a portfolio's VaR has changed since the last close. docs/changes.md gives the rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ...models.risk.shapley import shapley_values, subsets
from ..market.forecast import Forecast
from ..market.moment import Moment
from ..market.transition import Transition
from ..messages import RiskChange
from .consolidation import net
from .valuation import RiskFigures, Valuation

CAUSES = POSITIONS, PRICES, VOLATILITY, CORRELATION, MODEL = RiskChange.__struct_fields__


class Start(NamedTuple):
    """A portfolio at the last close."""

    valuation: Valuation
    figures: RiskFigures  # which are that valuation's
    untraded: Floats  # the quantities that it would have by now, had it made no trade
    units: Floats | float  # how many of the units that it now counts in each of that close's has become


class Attribution:
    """Owns the VaR of one portfolio with each subset of the causes as they are now, and the rest as at the start."""

    def __init__(self, start: Start, end: Valuation, transition: Transition) -> None:
        self._start = start
        self._end = end
        self._transition = transition
        self._traded = net([np.nan_to_num(end.quantities), -np.nan_to_num(start.untraded)])
        self._causes = self._find_causes()

    def parts(self) -> dict[str, Floats]:
        """By cause, and then by level. They sum to the VaR at the end less that at the start."""
        causes = self._causes
        parts = dict.fromkeys(CAUSES, np.zeros(len(self._end.figures.totals)))
        figures = {frozenset(): self._start.figures, frozenset(causes): self._end.figures}
        # In this order, those that share a forecast's scenarios come together.
        for changed in sorted(subsets(causes), key=lambda changed: [cause in changed for cause in CAUSES[::-1]]):
            if changed not in figures:
                figures[changed] = self._figures_with(changed)
        value_at_risk = {changed: each.totals[:, VALUE_AT_RISK] for changed, each in figures.items()}
        return parts | shapley_values(value_at_risk, causes)

    def _find_causes(self) -> list[str]:
        """Those that can have moved anything. Each doubles the work."""
        start = self._start.valuation
        end = self._end
        has_closed = self._transition.after is not self._transition.before
        has_same_prices = np.array_equal(start.prices, end.prices, equal_nan=True)
        has_same_quantities = np.array_equal(start.quantities, self._start.untraded, equal_nan=True)
        has_aged = start.revaluation is not None or end.revaluation is not None
        has_several_symbols = np.count_nonzero(start.exposure.depends_on | end.exposure.depends_on) > 1
        is_cause = {
            POSITIONS: bool(self._traded.any()),
            PRICES: has_aged or not (has_same_prices and has_same_quantities),
            VOLATILITY: has_closed,
            CORRELATION: has_closed and has_several_symbols,
            MODEL: self._transition.has_new_model,
        }
        return [cause for cause in CAUSES if is_cause[cause]]

    def _figures_with(self, changed: frozenset[str]) -> RiskFigures:
        forecast = self._transition.after if VOLATILITY in changed else self._transition.before
        valuation = self._valued(forecast, POSITIONS in changed, PRICES in changed)
        has_new_correlation = (CORRELATION if CORRELATION in self._causes else VOLATILITY) in changed
        return valuation.figures_under(
            self._transition.bar(VOLATILITY in changed, has_new_correlation, MODEL in changed)
        )

    def _valued(self, forecast: Forecast, has_traded: bool, has_new_prices: bool) -> Valuation:
        start = self._start.valuation
        end = self._end
        if has_new_prices:
            return Valuation(
                forecast, end.catalogue, end.quantities if has_traded else self._start.untraded, end.moment
            )
        if not has_traded:
            return Valuation(forecast, end.catalogue, start.quantities, start.moment)
        quantities = net([np.nan_to_num(start.quantities), self._traded / self._start.units])
        return Valuation(forecast, end.catalogue, quantities, self._moment_to_buy_at())

    def _moment_to_buy_at(self) -> Moment:
        """The start. What had no price then is taken at its first, or buying it would count for nothing."""
        start = self._start.valuation
        is_new = np.isnan(start.prices) & ~np.isnan(self._end.prices) & ~start.exposure.depends_on
        if not is_new.any():
            return start.moment
        return replace(start.moment, prices=np.where(is_new, self._end.prices, start.prices))
