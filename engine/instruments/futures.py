"""Futures: no principal, and a gain that is settled into cash at each close."""

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable
from .instrument import Instruments


class Futures(Instruments):
    """One for each symbol of that kind. A contract is worth nothing, and gains its multiplier for each point."""

    has_principal = False

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        currency_of = settings.currencies().of
        self.names = [name for name in symbols.names if settings.instrument(name).kind == "future"]
        self.currencies = [currency_of[name] for name in self.names]
        self.risk_factors = np.array([symbols.index[name] for name in self.names], dtype=np.int64)
        self.exposure_is_value = np.zeros(len(self.names), dtype=bool)
        self._in_differences = symbols.in_differences[self.risk_factors]
        self._multipliers = np.array([settings.instrument(name).multiplier for name in self.names])

    def values(self, moment: Moment, exchange: Floats) -> Floats:
        return np.where(np.isnan(self.notionals(moment, exchange)), np.nan, 0.0)

    def notionals(self, moment: Moment, exchange: Floats) -> Floats:
        return self._multipliers * exchange * moment.prices[self.risk_factors]

    def exposures(self, moment: Moment, exchange: Floats) -> Floats:
        return np.where(self._in_differences, self._multipliers * exchange, self.notionals(moment, exchange))

    def point_values(self) -> Floats:
        return self._multipliers

    def variation(self, start: Moment, moment: Moment) -> Floats:
        return self._multipliers * (moment.prices - start.prices)[self.risk_factors]

    def gains(self, start: Moment, start_exchange: Floats, moment: Moment, exchange: Floats) -> Floats:
        return self.variation(start, moment) * exchange

    def units_after(self, entitlements: Entitlements) -> Floats:
        return entitlements.shares[self.risk_factors]

    def cash_flows(self, entitlements: Entitlements) -> Floats:
        """A roll is in the prices that its variation is reckoned on."""
        return np.zeros(len(self.names))
