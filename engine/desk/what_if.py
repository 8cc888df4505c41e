"""The risk of a proposed trade."""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec import Struct

from ...config.portfolios import MAX_QUANTITY
from ...models.arrays import Floats
from ...models.names import suggest
from ..forecast import Forecast
from ..messages import AttributedRisk, Status
from .instruments import Instruments
from .valuation import Valuation


class Assessment(Struct, frozen=True):
    status: Status
    value: float | None
    volatility: float | None
    risk: list[AttributedRisk] | None
    unpriced: list[str]


class WhatIf(Struct, frozen=True):
    portfolio: str
    as_of: str  # the close whose forecast was used
    before: Assessment
    after: Assessment


@dataclass(frozen=True, repr=False)
class Standing:
    """A universe's portfolios at one moment. It shares nothing that the engine goes on to change."""

    _as_of: str
    _forecast: Forecast
    _prices: Floats
    _shares: Floats
    _holdings: dict[str, tuple[Instruments, Floats]]

    def what_if(self, portfolio: str, trades: Mapping[str, float]) -> WhatIf:
        """The portfolio before and after adding the signed quantities in `trades`. Raises ValueError."""
        if portfolio not in self._holdings:
            raise ValueError(f"there is no portfolio {portfolio!r}; {suggest(portfolio, self._holdings)}")
        instruments, before = self._holdings[portfolio]
        after = before.copy()
        for symbol, quantity in trades.items():
            if symbol not in instruments.places:
                raise ValueError(f"{symbol!r} is not in the universe; {suggest(symbol, instruments.places)}")
            if not abs(quantity) <= MAX_QUANTITY:
                raise ValueError(f"the quantity of {symbol!r} must be a number up to {MAX_QUANTITY:g}")
            after[instruments.places[symbol]] += quantity / self._shares[instruments.places[symbol]]
        return WhatIf(portfolio, self._as_of, self._assess(instruments, before), self._assess(instruments, after))

    def _assess(self, instruments: Instruments, quantities: Floats) -> Assessment:
        now = Valuation(self._forecast, instruments, quantities, self._prices)
        return Assessment(now.status, now.value, now.volatility if now.known else None, now.risk(True), now.unpriced)
