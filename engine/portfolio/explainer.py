"""A portfolio's memory of the VaR that it last published at a close, and its account of any change from that."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ..market.closing import Closing
from ..market.forecast import Forecast
from ..market.transition import Transition
from ..messages import AttributedRisk, RiskChange
from .attribution import MODEL, Attribution, Start
from .bar_account import BarAccount, BarTerms
from .holdings import Holdings
from .movers import holdings_parts
from .valuation import RiskFigures, Valuation

_MOST_MOVERS = 5
_ROUNDING_SHARE = 1e-12  # of the VaR: a smaller part is none
_LEAST_MOVER_SHARE = 1e-9


class Explained(Struct, frozen=True, array_like=True):
    """The VaR at one level and, if it is known, why that is not what the close before gave."""

    confidence: float
    value_at_risk: float
    change: RiskChange | None = None
    movers: dict[str, float] | None = None


class _Figures(NamedTuple):
    """Those of some quantities at the close that gave a forecast."""

    forecast: Forecast
    quantities: Floats
    figures: RiskFigures

    @classmethod
    def of(cls, valuation: Valuation) -> "_Figures":
        return cls(valuation.forecast, valuation.quantities, valuation.figures)

    def are_of(self, valuation: Valuation) -> bool:
        is_same_close = self.forecast is valuation.forecast
        return is_same_close and np.array_equal(self.quantities, valuation.quantities, equal_nan=True)


class Explainer:
    """Owns the last close's VaR, with its explanation.

    A change is reckoned from the figure that was published. Where the same holdings and prices no longer give that, as
    after a change of settings, the difference is the model's.
    """

    def __init__(self, last_close: Iterable[Explained] = ()) -> None:
        self.last_close = list(last_close)  # by level; empty if its VaR was not known
        self._known: _Figures | None = None  # kept so that it need not be computed again

    def note_close(self, valuation: Valuation) -> None:
        """Without explaining it."""
        self.last_close = _unexplained(valuation)
        self._known = _Figures.of(valuation) if valuation.is_known else None

    def explain_close(self, opening: Holdings, end: Valuation, closing: Closing) -> None:
        """In place of `note_close`. The bar began with the `opening` holdings."""
        transition = closing.transition
        if transition is None or not (self.last_close and end.is_known):
            self.note_close(end)
            return
        catalogue = end.catalogue
        terms = BarTerms(closing.start, closing.forecast.end_us, closing.actions, closing.end)
        held_on = BarAccount(catalogue, Holdings(opening.positions, opening.cash), terms).closing_holdings(end.moment)
        untraded = catalogue.quantities(held_on.positions, held_on.cash)
        before = self._at_last_close(opening, transition.before, end)
        start = Start(before, self._figures_of(before), untraded, catalogue.units_after(closing.actions.entitlements))
        explained = self._explain(start, end, transition)
        self.note_close(end)
        self.last_close = explained

    def note_republished(self, valuation: Valuation) -> None:
        """The last close goes out again with this valuation, which a refit on the spot may have changed."""
        before = {level.confidence: level for level in self.last_close}
        self.note_close(valuation)
        for row, level in enumerate(self.last_close):
            was = before.get(level.confidence)
            if was is not None and was.change is not None:
                is_same = math.isclose(level.value_at_risk, was.value_at_risk, rel_tol=_ROUNDING_SHARE)
                model = was.change.model + (0.0 if is_same else level.value_at_risk - was.value_at_risk)
                self.last_close[row] = replace(level, change=replace(was.change, model=model), movers=was.movers)

    def explain_now(self, opening: Holdings, now: Valuation) -> list[Explained]:
        """Between two closes, of which the last left the `opening` holdings."""
        if not (self.last_close and now.is_known):
            return []
        catalogue = now.catalogue
        before = self._at_last_close(opening, now.forecast, now)
        untraded = before.quantities
        if catalogue.has_variation:
            accrued = np.nan_to_num(untraded * catalogue.variation(before.moment, now.moment))
            untraded = catalogue.with_cash(untraded, accrued)
        start = Start(before, self._figures_of(before), untraded, units=1.0)
        return self._explain(start, now, Transition(now.forecast, now.forecast, None))

    def _at_last_close(self, opening: Holdings, forecast: Forecast, now: Valuation) -> Valuation:
        quantities = now.catalogue.quantities(opening.positions, opening.cash)
        return Valuation(forecast, now.catalogue, quantities, forecast.moment)

    def _figures_of(self, at_last_close: Valuation) -> RiskFigures:
        if self._known is None or not self._known.are_of(at_last_close):
            self._known = _Figures.of(at_last_close)
        return self._known.figures

    def _explain(self, start: Start, end: Valuation, transition: Transition) -> list[Explained]:
        parts = Attribution(start, end, transition).parts()
        by_holding = holdings_parts(start, end, parts)
        published = {each.confidence: each.value_at_risk for each in self.last_close}
        levels = _unexplained(end)
        for row, level in enumerate(levels):
            causes = {cause: part.item(row) for cause, part in parts.items()}
            was = published.get(level.confidence, math.nan)
            causes[MODEL] += start.figures.totals.item(row, VALUE_AT_RISK) - was
            if math.isfinite(sum(causes.values())):
                size = abs(was) + abs(level.value_at_risk)
                change = {cause: part if abs(part) > _ROUNDING_SHARE * size else 0.0 for cause, part in causes.items()}
                movers = _largest(end.catalogue.names, by_holding[row], _LEAST_MOVER_SHARE * size)
                levels[row] = replace(level, change=RiskChange(**change), movers=movers)
        return levels


def with_explanations(risk: list[AttributedRisk] | None, levels: list[Explained]) -> list[AttributedRisk] | None:
    """An explanation of another figure, as of one from before the settings changed, is left out."""
    if risk is None:
        return None
    by_confidence = {level.confidence: level for level in levels}
    explained = []
    for each in risk:
        level = by_confidence.get(each.confidence)
        if level is not None and math.isclose(level.value_at_risk, each.value_at_risk):
            each = replace(each, change=level.change, movers=level.movers)
        explained.append(each)
    return explained


def _unexplained(valuation: Valuation) -> list[Explained]:
    if not valuation.is_known:
        return []
    figures = valuation.figures.totals[:, VALUE_AT_RISK].tolist()
    return list(map(Explained, valuation.forecast.settings.confidence, figures))


def _largest(names: np.ndarray, amounts: Floats, least: float) -> dict[str, float]:
    largest_first = np.argsort(-np.abs(amounts), kind="stable")[:_MOST_MOVERS].tolist()
    return {names.item(index): amounts.item(index) for index in largest_first if abs(amounts[index]) > least}
