"""Shares, and anything else that is bought for its whole value at a symbol's price."""

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable
from .instrument import Instruments


class Shares(Instruments):
    """One for each symbol of no other kind. A unit is worth its price times its multiplier, and gets its dividends."""

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        currency_of = settings.currencies().of
        self.names = [name for name in symbols.names if settings.instrument(name).kind == "share"]
        self.currencies = [currency_of[name] for name in self.names]
        self.risk_factors = np.array([symbols.index[name] for name in self.names], dtype=np.int64)
        self.exposure_is_value = ~symbols.in_differences[self.risk_factors]
        self._multipliers = np.array([settings.instrument(name).multiplier for name in self.names])

    def values(self, moment: Moment, exchange: Floats) -> Floats:
        return self._multipliers * exchange * moment.prices[self.risk_factors]

    def exposures(self, moment: Moment, exchange: Floats) -> Floats:
        return np.where(self.exposure_is_value, self.values(moment, exchange), self._multipliers * exchange)

    def point_values(self) -> Floats:
        return self._multipliers

    def units_after(self, entitlements: Entitlements) -> Floats:
        return entitlements.shares[self.risk_factors]

    def cash_flows(self, entitlements: Entitlements) -> Floats:
        return self._multipliers * entitlements.dividends[self.risk_factors]
