"""Questions on request: the risk of a proposed trade, and the move that loses an amount."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...config.hierarchy import Hierarchy
from ...config.portfolios import MAX_QUANTITY, ScenarioSettings
from ...models.arrays import Floats
from ...models.names import suggest
from ..instruments.catalogue import Catalogue
from ..market.bar_forecast import BarForecast
from ..market.entitlements import Entitlements
from ..market.forecast import Forecast
from ..market.moment import Moment
from ..messages import AttributedRisk, Greeks, LimitUse, Outcome, Status
from .joint_valuation import JointValuation, Stake
from .limits import LimitMonitor
from .positions import Positions
from .scenarios import stress
from .sensitivities import sensitivities
from .valuation import Valuation


class Assessment(Struct, frozen=True):
    """A portfolio's figures, as its message would have them."""

    status: Status
    reasons: list[str]
    value: float | None
    volatility: float | None
    risk: list[AttributedRisk] | None
    unpriced: list[str]
    limits: list[LimitUse]
    notes: list[str]
    greeks: dict[str, Greeks] | None
    dv01: dict[str, dict[str, float | None]] | None
    spread_dv01: dict[str, float | None] | None


class WhatIf(Struct, frozen=True):
    """A portfolio before and after a proposed trade."""

    portfolio: str
    as_of: str  # the close whose forecast was used
    before: Assessment
    after: Assessment
    currency: str | None = None
    above: list["WhatIf"] = []  # of the portfolio that was asked about: every parent that it is within, nearest first


class ReverseStress(Struct, frozen=True):
    """The answer to the reverse question, with the portfolio's status."""

    portfolio: str
    as_of: str  # the close whose forecast was used
    currency: str | None
    status: Status
    reasons: list[str]
    notes: list[str]
    outcome: Outcome


@dataclass(frozen=True, repr=False)
class PortfolioSnapshot:
    """A universe's portfolios at one moment. It shares nothing that the engine goes on to change."""

    _as_of: str
    _forecast: Forecast
    _provisional: Callable[[], BarForecast] | None  # None at a close, or if there is no limit to judge on it
    _moment: Moment
    _entitlements: Entitlements  # since the last close
    _hierarchy: Hierarchy
    _stakes: dict[str, Stake]  # by book
    _catalogues: dict[str, Catalogue]  # these two by portfolio
    _limits: dict[str, LimitMonitor]
    positions: Positions

    def what_if(self, portfolio: str, trades: Mapping[str, float]) -> WhatIf:
        """The portfolio before and after adding the signed quantities in `trades`. Raises ValueError."""
        self._check_name(portfolio)
        traded = self._quantities(self._catalogues[portfolio], trades)
        provisional = self._provisional() if self._provisional else None
        before = self._stakes
        book = self._hierarchy.books_of(portfolio)[0]  # of a parent's, any gives the same totals from there up
        after = before | {book: before[book]._replace(quantities=before[book].quantities + traded)}

        def effect_on(name: str) -> WhatIf:
            was = self._assess(name, before, provisional)
            would_be = self._assess(name, after, provisional)
            return WhatIf(name, self._as_of, was, would_be, self._catalogues[name].reporting_currency)

        return replace(effect_on(portfolio), above=list(map(effect_on, self._hierarchy.above(portfolio))))

    def reverse_stress(self, portfolio: str, loss: float) -> ReverseStress:
        """The most likely move that loses that much, in the portfolio's currency. Raises ValueError."""
        self._check_name(portfolio)
        if not 0 < loss <= MAX_QUANTITY:
            raise ValueError(f"loss must be a positive amount, up to {MAX_QUANTITY:g}")
        now = self._value(portfolio, self._stakes)
        outcome = stress(now, ScenarioSettings.model_validate({"loss": float(loss)}))
        currency = now.catalogue.reporting_currency
        return ReverseStress(portfolio, self._as_of, currency, now.status, now.reasons, now.notes, outcome)

    def _check_name(self, portfolio: str) -> None:
        if portfolio not in self._catalogues:
            raise ValueError(f"there is no portfolio {portfolio!r}; {suggest(portfolio, self._catalogues)}")

    def _quantities(self, catalogue: Catalogue, trades: Mapping[str, float]) -> Floats:
        """In the units of the last close."""
        units_now = catalogue.units_after(self._entitlements)
        quantities = np.zeros(len(catalogue))
        for symbol, quantity in trades.items():
            index = catalogue.index_of(symbol)
            if index is None:
                raise ValueError(f"{symbol!r} is not in the universe; {suggest(symbol, catalogue.position_index)}")
            if not abs(quantity) <= MAX_QUANTITY:
                raise ValueError(f"the quantity of {symbol!r} must be a number up to {MAX_QUANTITY:g}")
            quantities[index] += quantity / units_now[index]
        return quantities

    def _value(self, name: str, stakes: Mapping[str, Stake]) -> Valuation:
        catalogue = self._catalogues[name]
        if name in stakes:
            return Valuation(self._forecast, catalogue, stakes[name].quantities, self._moment, stakes[name].caveats)
        books = {book: [stakes[book]] for book in self._hierarchy.books_of(name)}
        return JointValuation(self._forecast, catalogue, books, self._moment)

    def _assess(self, name: str, stakes: Mapping[str, Stake], provisional: BarForecast | None) -> Assessment:
        valuation = self._value(name, stakes)
        limits = self._limits[name]
        if_closed_now = valuation.figures_under(provisional) if provisional and limits.has_limits else None
        greeks, dv01, spread_dv01 = sensitivities(valuation)
        return Assessment(
            status=valuation.status,
            reasons=valuation.reasons,
            value=valuation.value,
            volatility=valuation.volatility,
            risk=valuation.risk(in_full=True),
            unpriced=valuation.unpriced,
            limits=limits.uses_once_judged(valuation, if_closed_now),
            notes=valuation.notes,
            greeks=greeks,
            dv01=dv01,
            spread_dv01=spread_dv01,
        )
