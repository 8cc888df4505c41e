"""The risk of a proposed trade."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from ...config.portfolios import MAX_QUANTITY
from ...models.arrays import Floats
from ...models.names import suggest
from ..instruments.catalogue import Catalogue
from ..market.entitlements import Entitlements
from ..market.forecast import Forecast
from ..market.moment import Moment
from ..messages import AttributedRisk, Status
from .valuation import Caveats, Valuation


class Assessment(Struct, frozen=True):
    """A portfolio's figures, as its message would have them."""

    status: Status
    reasons: list[str]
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


class Book(NamedTuple):
    """A portfolio's quantities, and what they are of."""

    catalogue: Catalogue
    quantities: Floats
    caveats: Caveats


@dataclass(frozen=True, repr=False)
class PortfolioSnapshot:
    """A universe's portfolios at one moment. It shares nothing that the engine goes on to change."""

    _as_of: str
    _forecast: Forecast
    _moment: Moment
    _entitlements: Entitlements  # since the last close
    _holdings: dict[str, Book]

    def what_if(self, portfolio: str, trades: Mapping[str, float]) -> WhatIf:
        """The portfolio before and after adding the signed quantities in `trades`. Raises ValueError."""
        if portfolio not in self._holdings:
            raise ValueError(f"there is no portfolio {portfolio!r}; {suggest(portfolio, self._holdings)}")
        book = self._holdings[portfolio]
        catalogue = book.catalogue
        units_now = catalogue.units_after(self._entitlements)
        after = book.quantities.copy()
        for symbol, quantity in trades.items():
            index = catalogue.index_of(symbol)
            if index is None:
                raise ValueError(f"{symbol!r} is not in the universe; {suggest(symbol, catalogue.position_index)}")
            if not abs(quantity) <= MAX_QUANTITY:
                raise ValueError(f"the quantity of {symbol!r} must be a number up to {MAX_QUANTITY:g}")
            after[index] += quantity / units_now[index]
        return WhatIf(portfolio, self._as_of, self._assess(book), self._assess(book._replace(quantities=after)))

    def _assess(self, book: Book) -> Assessment:
        valuation = Valuation(self._forecast, book.catalogue, book.quantities, self._moment, book.caveats)
        risk = valuation.risk(in_full=True)
        return Assessment(
            valuation.status, valuation.reasons, valuation.value, valuation.volatility, risk, valuation.unpriced
        )
