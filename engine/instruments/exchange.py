"""Turning each of a universe's currencies into one reporting currency."""

import numpy as np

from ...config.instruments import Currencies
from ...models.arrays import Flags, Floats
from ..symbols import SymbolTable


class ExchangeRates:
    """The chain of rates that leads from each currency to the reporting one. It never changes.

    Arrays by currency are in the order of `currencies`.
    """

    def __init__(self, currencies: Currencies, reporting: str | None, symbols: SymbolTable) -> None:
        routes = currencies.routes(reporting or currencies.default)
        rate_names = sorted({name for route in routes.values() for name in route}, key=symbols.index.__getitem__)
        self.currencies = currencies.names
        self.symbols = np.array([symbols.index[name] for name in rate_names], dtype=np.int64)  # the rates used
        self.all_rates = [symbols.index[name] for name in currencies.rates]  # with those that others may use
        # Currencies by rates: a currency's worth is the product of the rates to these powers.
        self.powers = np.zeros((len(self.currencies), len(rate_names)))
        for row, currency in enumerate(self.currencies):
            for name, power in routes.get(currency, {}).items():
                self.powers[row, rate_names.index(name)] = power
        self.needs = self.powers != 0
        self.is_reachable = np.array([currency in routes for currency in self.currencies])
        self._one_if_reachable = np.where(self.is_reachable, 1.0, np.nan)

    def worth(self, prices: Floats) -> Floats:
        """Of each currency. NaN, never 1, while a rate that it needs has no positive price."""
        if not len(self.symbols):
            return self._one_if_reachable
        rates = prices[self.symbols]
        rates = np.where(rates > 0, rates, np.nan)
        return self._one_if_reachable * np.prod(rates**self.powers, axis=1)

    def have_known_risk(self, is_known: Flags) -> Flags:
        """The currencies all of whose rates are among the symbols with a forecast."""
        return ~(self.needs & ~is_known[self.symbols]).any(axis=1)
