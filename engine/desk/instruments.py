"""What one unit of each holding is worth. A holding is a symbol or, after the symbols, cash in a currency."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.risk.legs import Legs


class Exposure(NamedTuple):
    """The part of a book that has a known risk, and the holdings that are left out of it."""

    holdings: Integers
    amounts: Floats  # the value of each; for an instrument in differences, the money that one point makes
    legs: Legs | None  # None if nothing is at risk
    left_out: Integers
    factors: Flags  # the assets that the whole book depends on
    units: Floats


class Instruments:
    """In one reporting currency."""

    def __init__(self, settings: UniverseSettings, reporting: str | None) -> None:
        currencies, symbols = settings.currencies(), settings.symbols
        self.reporting, self.assets = reporting or settings.currency, len(symbols)
        self.names = [*symbols, *(f"cash:{name}" for name in currencies.names)]
        self.currencies, self.labels = currencies.names, np.array(self.names, dtype=object)
        self.places = {symbol: place for place, symbol in enumerate(symbols)}
        self.currency_of = np.array(
            [*(self.currencies.index(currencies.of[s]) for s in symbols), *range(len(self.currencies))]
        )
        self.sizes = np.array([settings.instrument(s).multiplier for s in symbols] + [1.0] * len(self.currencies))
        self.linear = np.array([settings.instrument(s).differences for s in symbols] + [False] * len(self.currencies))
        routes = currencies.routes(reporting or currencies.default)
        rates = sorted({self.places[symbol] for route in routes.values() for symbol in route})
        self.rates = np.array(rates, dtype=np.int64)
        self._reachable = np.array([1.0 if name in routes else np.nan for name in self.currencies])
        powers = [[routes.get(name, {}).get(symbols[rate], 0) for rate in rates] for name in self.currencies]
        self._powers = np.array(powers, dtype=np.float64).reshape(len(self.currencies), len(rates))
        self._needs = self._powers != 0
        self._risky = np.concatenate([np.ones(len(symbols), dtype=bool), self._needs.any(axis=1)])
        self._legs = lru_cache(64)(self._make_legs)  # the same object each time, so that a forecast can keep its model

    def vector(self, positions: dict[str, float], cash: dict[str, float]) -> Floats:
        quantities = np.zeros(len(self.names))
        quantities[[self.places[symbol] for symbol in positions]] = list(positions.values())
        quantities[[self.assets + self.currencies.index(name) for name in cash]] = list(cash.values())
        return quantities

    def exchange(self, prices: Floats) -> Floats:
        """The worth of each currency. NaN, never 1, while a rate that it needs has no positive price."""
        if not len(self.rates):
            return self._reachable
        rates = np.where(prices[self.rates] > 0, prices[self.rates], np.nan)
        return self._reachable * np.prod(rates**self._powers, axis=1)

    def units(self, prices: Floats) -> Floats:
        """The value of one unit of each holding."""
        units = self.sizes * self.exchange(prices)[self.currency_of]
        units[: self.assets] *= prices
        return units

    def exposure(self, quantities: Floats, prices: Floats, known: Flags) -> Exposure:
        """`known` are the assets that have a forecast. An unknown quantity is NaN."""
        units, assets = self.units(prices), self.assets
        held, amounts = quantities != 0, quantities * units
        covered, factors = held & np.isfinite(amounts), held[:assets].copy()
        covered[:assets] &= known & ((prices > 0) | self.linear[:assets])
        if len(self.rates):
            covered &= ~(self._needs & ~known[self.rates]).any(axis=1)[self.currency_of]
            factors[self.rates] |= self._needs[self.currency_of[held]].any(axis=0)
        amounts[~covered] = 0.0
        if len(linear := (covered & self.linear).nonzero()[0]):  # its value is exposed to its currency, as cash is
            amounts[assets:] += np.bincount(self.currency_of[linear], amounts[linear], len(self.currencies))
            amounts[linear] = (quantities * self.units(np.where(self.linear[:assets], 1.0, prices)))[linear]
        holdings = ((amounts != 0) & self._risky).nonzero()[0]
        legs = self.legs(holdings) if len(holdings) else None
        return Exposure(holdings, amounts[holdings], legs, (held ^ covered).nonzero()[0], factors, units)

    def legs(self, holdings: Integers) -> Legs:
        return self._legs(np.asarray(holdings, np.int64).tobytes())

    def _make_legs(self, key: bytes) -> Legs:
        holdings = np.frombuffer(key, np.int64)
        linear = self.linear[holdings]
        powers = self._powers[self.currency_of[holdings]] * ~linear[:, None]
        used = powers.any(axis=0)
        return Legs(np.where(holdings < self.assets, holdings, -1), self.rates[used], powers[:, used], linear)
