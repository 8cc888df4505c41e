"""The risk of a proposed trade."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from ...config.portfolios import MAX_QUANTITY
from ...models.arrays import Floats
from ...models.names import suggest
from ..instruments.catalogue import Catalogue
from ..market.actions import Entitlements
from ..market.forecast import Forecast
from ..messages import AttributedRisk, Status
from .valuation import Valuation


class Assessment(Struct, frozen=True):
    """A portfolio's figures, as its message would have them."""

    status: Status
    value: float | None
    volatility: float | None
    risk: list[AttributedRisk] | None
    unpriced: list[str]


class WhatIf(Struct, frozen=True):
    """A portfolio before and after a proposed trade."""

    portfolio: str
    as_of: str  # the close whose forecast was used
    before: Assessment
    after: Assessment


class Holdings(NamedTuple):
    """A portfolio's quantities, and what they are of."""

    catalogue: Catalogue
    quantities: Floats


@dataclass(frozen=True, repr=False)
class PortfolioSnapshot:
    """A universe's portfolios at one moment. It shares nothing that the engine goes on to change."""

    _as_of: str
    _forecast: Forecast
    _prices: Floats  # of shares as they were at the last close
    _entitlements: Entitlements  # since then
    _holdings: dict[str, Holdings]

    def what_if(self, portfolio: str, trades: Mapping[str, float]) -> WhatIf:
        """The portfolio before and after adding the signed quantities in `trades`. Raises ValueError."""
        if portfolio not in self._holdings:
            raise ValueError(f"there is no portfolio {portfolio!r}; {suggest(portfolio, self._holdings)}")
        catalogue, before = self._holdings[portfolio]
        units_now = catalogue.units_after(self._entitlements)
        after = before.copy()
        for symbol, quantity in trades.items():
            if symbol not in catalogue.position_index:
                raise ValueError(f"{symbol!r} is not in the universe; {suggest(symbol, catalogue.position_index)}")
            if not abs(quantity) <= MAX_QUANTITY:
                raise ValueError(f"the quantity of {symbol!r} must be a number up to {MAX_QUANTITY:g}")
            index = catalogue.position_index[symbol]
            after[index] += quantity / units_now[index]
        return WhatIf(portfolio, self._as_of, self._assess(catalogue, before), self._assess(catalogue, after))

    def _assess(self, catalogue: Catalogue, quantities: Floats) -> Assessment:
        valuation = Valuation(self._forecast, catalogue, quantities, self._prices)
        risk = valuation.risk(in_full=True)
        return Assessment(valuation.status, valuation.value, valuation.volatility, risk, valuation.unpriced)
