"""Why a portfolio's VaR has changed since the last close. docs/changes.md gives the rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ...models.risk.shapley import shapley_values, subsets
from ..market.moment import Moment
from ..market.transition import Transition
from ..messages import RiskChange
from .consolidation import net
from .valuation import RiskFigures, Valuation

CAUSES = POSITIONS, PRICES, VOLATILITY, CORRELATION, MODEL = RiskChange.__struct_fields__
_OF_FORECAST = frozenset({VOLATILITY, CORRELATION, MODEL})


class Start(NamedTuple):
    """A portfolio at the last close."""

    valuation: Valuation
    figures: RiskFigures  # which are that valuation's
    untraded: Floats  # the quantities that it would have by now, had it made no trade
    units: Floats | float  # how many of the units that it now counts in each of that close's has become


class Attribution:
    """Owns the VaR of one portfolio with each subset of the causes as they are now, and the rest as at the start.

    A holding that has gained or lost its forecast has no mix of old and new. What it adds to the others' VaR is taken
    under the whole of one forecast or the other, as the cause of that event has come or not.
    """

    def __init__(self, start: Start, end: Valuation, transition: Transition) -> None:
        self._start = start
        self._end = end
        self._transition = transition
        self._traded = net([np.nan_to_num(end.quantities), -np.nan_to_num(start.untraded)])
        self._with_other_forecast = self._find_other_forecasts()
        self._causes = self._find_causes()
        self._known: dict[tuple[frozenset[str], int], Floats] = {}

    def parts(self) -> dict[str, Floats]:
        """By cause, and then by level. They sum to the VaR at the end less that at the start."""
        causes = self._causes
        parts = dict.fromkeys(CAUSES, np.zeros(len(self._end.figures.totals)))
        value_at_risk = {
            frozenset(): self._start.figures.totals[:, VALUE_AT_RISK],
            frozenset(causes): self._end.figures.totals[:, VALUE_AT_RISK],
        }
        # In this order, those that share a forecast's scenarios come together.
        for changed in sorted(subsets(causes), key=lambda changed: [cause in changed for cause in CAUSES[::-1]]):
            if changed not in value_at_risk:
                value_at_risk[changed] = self._value_at_risk_with(changed)
        return parts | shapley_values(value_at_risk, causes)

    def _find_other_forecasts(self) -> dict[str, Flags]:
        """By cause: the holdings that depend on a symbol which has gained or lost a forecast, or left its stand-in."""
        before = self._transition.before
        after = self._transition.after
        start = self._start.valuation
        is_other = (before.is_known != after.is_known) | (before.is_on_stand_in != after.is_on_stand_in)
        is_other &= start.exposure.depends_on | self._end.exposure.depends_on
        if not is_other.any():
            return {}
        is_by_price = (before.is_listed != after.is_listed) | (before.is_nonpositive != after.is_nonpositive)
        catalogue = self._end.catalogue
        indices = np.arange(len(catalogue))
        holdings = {cause: np.zeros(len(catalogue), dtype=bool) for cause in (PRICES, MODEL)}
        for index in indices[(start.quantities != 0) | (self._end.quantities != 0)].tolist():
            is_behind = is_other & catalogue.symbols_behind(indices == index, start.moment)
            if is_behind.any():
                holdings[PRICES if is_by_price[is_behind].any() else MODEL][index] = True
        return {cause: are_its for cause, are_its in holdings.items() if are_its.any()}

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
        return [cause for cause in CAUSES if is_cause[cause] or cause in self._with_other_forecast]

    def _value_at_risk_with(self, changed: frozenset[str]) -> Floats:
        total = self._value_at_risk(changed, groups=0)
        for earlier_groups, cause in enumerate(self._with_other_forecast):
            unmixed = changed | _OF_FORECAST if cause in changed else changed - _OF_FORECAST
            added = self._value_at_risk(unmixed, earlier_groups + 1) - self._value_at_risk(unmixed, earlier_groups)
            total = total + added
        return total

    def _value_at_risk(self, changed: frozenset[str], groups: int) -> Floats:
        """By level. Of the holdings that have another forecast, only the first so many groups count."""
        if (changed, groups) not in self._known:
            transition = self._transition
            quantities, moment = self._holdings(POSITIONS in changed, PRICES in changed)
            for is_left_out in list(self._with_other_forecast.values())[groups:]:
                quantities = np.where(is_left_out, 0.0, quantities)
            forecast = transition.after if VOLATILITY in changed else transition.before
            has_new_correlation = (CORRELATION if CORRELATION in self._causes else VOLATILITY) in changed
            has_new_model = transition.has_new_model and MODEL in changed
            bar = transition.bar(VOLATILITY in changed, has_new_correlation, has_new_model)
            figures = Valuation(forecast, self._end.catalogue, quantities, moment).figures_under(bar)
            self._known[changed, groups] = figures.totals[:, VALUE_AT_RISK]
        return self._known[changed, groups]

    def _holdings(self, has_traded: bool, has_new_prices: bool) -> tuple[Floats, Moment]:
        """The quantities, and the moment to value them at."""
        start = self._start.valuation
        if has_new_prices:
            return self._end.quantities if has_traded else self._start.untraded, self._end.moment
        if not has_traded:
            return start.quantities, start.moment
        return net([np.nan_to_num(start.quantities), self._traded / self._start.units]), self._moment_to_buy_at()

    def _moment_to_buy_at(self) -> Moment:
        """The start. What had no price then is taken at its first, or buying it would count for nothing."""
        start = self._start.valuation
        is_new = np.isnan(start.prices) & ~np.isnan(self._end.prices) & ~start.exposure.depends_on
        if not is_new.any():
            return start.moment
        return replace(start.moment, prices=np.where(is_new, self._end.prices, start.prices))
