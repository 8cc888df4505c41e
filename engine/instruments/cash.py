"""Cash."""

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable
from .instrument import NO_FACTOR, Instruments


def cash_name(currency: str) -> str:
    return f"cash:{currency}"


class Cash(Instruments):
    """A balance in each of the universe's currencies. Its only risk is its exchange rate."""

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        self.currencies = settings.currencies().names
        self.names = [cash_name(currency) for currency in self.currencies]
        self.risk_factors = np.full(len(self.names), NO_FACTOR)
        self.exposure_is_value = np.ones(len(self.names), dtype=bool)

    def values(self, moment: Moment, exchange: Floats) -> Floats:
        return exchange

    def exposures(self, moment: Moment, exchange: Floats) -> Floats:
        return exchange

    def point_values(self) -> Floats:
        return np.zeros(len(self.names))

    def units_after(self, entitlements: Entitlements) -> Floats:
        return np.ones(len(self.names))

    def cash_flows(self, entitlements: Entitlements) -> Floats:
        return np.zeros(len(self.names))
