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


class Instruments:
    """In one reporting currency."""

    def __init__(self, settings: UniverseSettings, reporting: str | None) -> None:
        currencies, symbols = settings.currencies(), settings.symbols
        self.reporting, self.assets = reporting or settings.currency, len(symbols)
        self.names = [*symbols, *(f"cash:{name}" for name in currencies.names)]
        self.currencies = currencies.names
        self.places = {symbol: place for place, symbol in enumerate(symbols)}
        self.currency_of = np.array(
            [*(self.currencies.index(currencies.of[s]) for s in symbols), *range(len(self.currencies))]
        )
        self.sizes = np.array([settings.instrument(s).multiplier for s in symbols] + [1.0] * len(self.currencies))
        self.linear = np.array([settings.instrument(s).differences for s in symbols] + [False] * len(self.currencies))
        routes = currencies.routes(reporting or currencies.default)
        rates = sorted({self.places[symbol] for route in routes.values() for symbol in route})
        self.rates = np.array(rates, dtype=np.int64)
        self._reachable = np.array([name in routes for name in self.currencies])
        powers = [[routes.get(name, {}).get(symbols[rate], 0) for rate in rates] for name in self.currencies]
        self._powers = np.array(powers, dtype=np.float64).reshape(len(self.currencies), len(rates))
        self._legs = lru_cache(64)(self._make_legs)  # the same object each time, so that a forecast can keep its model

    def vector(self, positions: dict[str, float], cash: dict[str, float]) -> Floats:
        quantities = np.zeros(len(self.names))
        quantities[[self.places[symbol] for symbol in positions]] = list(positions.values())
        quantities[[self.assets + self.currencies.index(name) for name in cash]] = list(cash.values())
        return quantities

    def exchange(self, prices: Floats) -> Floats:
        """The worth of each currency. NaN, never 1, while a rate that it needs has no positive price."""
        rates = np.where(prices[self.rates] > 0, prices[self.rates], np.nan)
        return np.where(self._reachable, np.prod(rates**self._powers, axis=1), np.nan)

    def units(self, prices: Floats) -> Floats:
        """The value of one unit of each holding."""
        whole = np.concatenate([prices, np.ones(len(self.currencies))])
        return self.sizes * whole * self.exchange(prices)[self.currency_of]

    def exposure(self, quantities: Floats, prices: Floats, known: Flags) -> Exposure:
        """`known` are the assets that have a forecast. An unknown quantity is NaN."""
        held, amounts, assets = quantities != 0, quantities * self.units(prices), self.assets
        needs = self._powers != 0
        converts = ~(needs & ~known[self.rates]).any(axis=1)
        covered = held & np.isfinite(amounts) & converts[self.currency_of]
        covered[:assets] &= known & ((prices > 0) | self.linear[:assets])
        factors = held[:assets].copy()
        factors[self.rates] |= needs[np.unique(self.currency_of[held])].any(axis=0) if len(self.rates) else False
        left_out, amounts = np.flatnonzero(held & ~covered), np.where(covered, amounts, 0.0)
        if (linear := covered & self.linear).any():  # its value is exposed to its currency, as cash is
            amounts[assets:] += np.bincount(self.currency_of[linear], amounts[linear], len(self.currencies))
            amounts[linear] = (quantities * self.sizes * self.exchange(prices)[self.currency_of])[linear]
        at_risk = amounts != 0
        at_risk[assets:] &= needs.any(axis=1)
        holdings = np.flatnonzero(at_risk)
        return Exposure(holdings, amounts[holdings], self.legs(holdings) if len(holdings) else None, left_out, factors)

    def legs(self, holdings: Integers) -> Legs:
        return self._legs(holdings.astype(np.int64).tobytes())

    def _make_legs(self, key: bytes) -> Legs:
        holdings = np.frombuffer(key, np.int64)
        linear = self.linear[holdings]
        powers = self._powers[self.currency_of[holdings]] * ~linear[:, None]
        used = powers.any(axis=0)
        return Legs(np.where(holdings < self.assets, holdings, -1), self.rates[used], powers[:, used], linear)
