"""Every instrument of a universe in one list, valued in one reporting currency."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.risk.factor_map import FactorMap
from ..market.actions import Entitlements
from ..symbols import SymbolTable
from .cash import Cash
from .exchange import ExchangeRates
from .instrument import NO_FACTOR, Instruments
from .shares import Shares

KINDS: tuple[type[Instruments], ...] = (Shares,)  # of what a position can be in. Cash is always there besides


class Exposure(NamedTuple):
    """The part of some holdings that has a known risk, and the holdings that are left out of it."""

    instruments: Integers  # those that are at risk
    amounts: Floats  # the exposure of each, which for most is its value
    factor_map: FactorMap | None  # how they map onto the symbols; None if nothing is at risk
    left_out: Integers
    depends_on: Flags  # by symbol: whether any of the holdings does, left out or not
    unit_values: Floats  # of every instrument


class _Kind(NamedTuple):
    """One kind's instruments, and where they stand in the catalogue."""

    instruments: Instruments
    indices: Integers
    currencies: Integers  # each one's index among the currencies


class Catalogue:
    """Gives each instrument an index, and values them all through their kinds. It never changes.

    Quantities, unit values and gains are arrays by that index. The instruments are in the order of their risk factors,
    and then come those without one.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, reporting: str | None) -> None:
        self._stated_currency = reporting
        self._currencies = settings.currencies()
        self._symbols = symbols
        self.reporting_currency = reporting or settings.currency
        self.exchange = ExchangeRates(self._currencies, reporting, symbols)
        self._kinds = self._arrange([kind(settings, symbols) for kind in (*KINDS, Cash)])
        self._size = sum(len(kind.indices) for kind in self._kinds)

        self.names = self._collect(lambda kind: np.array(kind.instruments.names, dtype=object), object)
        self.currency_of = self._collect(lambda kind: kind.currencies, np.int64)
        self.risk_factors = self._collect(lambda kind: kind.instruments.risk_factors, np.int64)
        self.exposure_is_value = self._collect(lambda kind: kind.instruments.exposure_is_value, bool)
        self.point_values = self._collect(lambda kind: kind.instruments.point_values())

        self._cash = self._kinds[-1].indices  # by currency
        self.is_position = np.ones(self._size, dtype=bool)
        self.is_position[self._cash] = False
        self.position_index: Mapping[str, int] = {self.names[i]: i for i in np.flatnonzero(self.is_position).tolist()}
        assert len(self.position_index) == self.is_position.sum(), "two kinds have an instrument of one name"
        self._has_no_factor = self.risk_factors == NO_FACTOR
        self._is_risky = ~self._has_no_factor | self.exchange.needs.any(axis=1)[self.currency_of]
        self._factor_map = lru_cache(64)(
            self._make_factor_map
        )  # the same object each time, so that a forecast can keep its model

    def __len__(self) -> int:
        return self._size

    def _arrange(self, kinds: list[Instruments]) -> list[_Kind]:
        risk_factors = np.concatenate([kind.risk_factors for kind in kinds])
        order = np.argsort(np.where(risk_factors == NO_FACTOR, len(self._symbols), risk_factors), kind="stable")
        indices = np.argsort(order)
        arranged = []
        for kind in kinds:
            currencies = np.array([self.exchange.currencies.index(name) for name in kind.currencies], dtype=np.int64)
            arranged.append(_Kind(kind, indices[: len(kind.names)], currencies))
            indices = indices[len(kind.names) :]
        return arranged

    def _collect(self, of_kind: Callable[[_Kind], np.ndarray], dtype: type = np.float64) -> np.ndarray:
        collected = np.empty(self._size, dtype)
        for kind in self._kinds:
            collected[kind.indices] = of_kind(kind)
        return collected

    # Holdings

    def quantities(self, positions: Mapping[str, float], cash: Mapping[str, float]) -> Floats:
        quantities = np.zeros(self._size)
        quantities[[self.position_index[name] for name in positions]] = list(positions.values())
        for currency, amount in cash.items():
            quantities[self._cash[self.exchange.currencies.index(currency)]] = amount
        return quantities

    def objection(self, positions: Iterable[str], cash: Iterable[str], weights: Iterable[str] = ()) -> str | None:
        """Why holdings of these names and currencies cannot be valued, if so."""
        for name in (*positions, *weights):
            if name not in self.position_index:
                return f"{name[:200]!r} is not in the universe's symbols"
        held = [self.position_index[name] for name in (*positions, *weights)]
        currencies = [self.exchange.currencies[currency] for currency in self.currency_of[held].tolist()]
        try:
            self._currencies.check_reachable(self._stated_currency, [*currencies, *cash])
            self._currencies.check_weights(weights)
        except ValueError as error:
            return str(error)[:400]
        return None

    # Values and cash flows

    def unit_values(self, prices: Floats) -> Floats:
        worth = self.exchange.worth(prices)
        return self._collect(lambda kind: kind.instruments.values(prices, worth[kind.currencies]))

    def local_unit_values(self, prices: Floats) -> Floats:
        """Each in its own currency."""
        return self._collect(lambda kind: kind.instruments.values(prices, np.ones(len(kind.indices))))

    def unit_gains(self, start_prices: Floats, prices: Floats) -> Floats:
        """The profit on one unit of each, from one set of prices to another. Every P&L is quantities times these."""
        start_worth = self.exchange.worth(start_prices)
        worth = self.exchange.worth(prices)

        def gains(kind: _Kind) -> Floats:
            return kind.instruments.gains(start_prices, start_worth[kind.currencies], prices, worth[kind.currencies])

        return self._collect(gains)

    def unit_exposures(self, prices: Floats) -> Floats:
        """What one unit of each gains for a return of 1 in its risk factor."""
        worth = self.exchange.worth(prices)
        return self._collect(lambda kind: kind.instruments.exposures(prices, worth[kind.currencies]))

    def units_after(self, entitlements: Entitlements) -> Floats:
        return self._collect(lambda kind: kind.instruments.units_after(entitlements))

    def cash_flows(self, entitlements: Entitlements) -> Floats:
        return self._collect(lambda kind: kind.instruments.cash_flows(entitlements))

    # Risk

    def exposure(self, quantities: Floats, prices: Floats, is_known: Flags) -> Exposure:
        """`is_known` says which symbols have a forecast. An unknown quantity is NaN."""
        unit_values = self.unit_values(prices)
        amounts = quantities * unit_values
        is_held = quantities != 0
        is_covered = is_held & np.isfinite(amounts) & self._have_known_risk(prices, is_known)
        amounts[~is_covered] = 0.0

        apart = (is_covered & ~self.exposure_is_value).nonzero()[0]
        if len(apart):  # such a holding's value is exposed to its currency, as cash is
            amounts[self._cash] += np.bincount(self.currency_of[apart], amounts[apart], len(self._cash))
            amounts[apart] = (quantities * self.unit_exposures(prices))[apart]

        at_risk = ((amounts != 0) & self._is_risky).nonzero()[0]
        return Exposure(
            instruments=at_risk,
            amounts=amounts[at_risk],
            factor_map=self.factor_map(at_risk) if len(at_risk) else None,
            left_out=(is_held & ~is_covered).nonzero()[0],
            depends_on=self._symbols_behind(is_held),
            unit_values=unit_values,
        )

    def _have_known_risk(self, prices: Floats, is_known: Flags) -> Flags:
        has_return = is_known & ((prices > 0) | self._symbols.in_differences)
        have_known_risk = has_return[self.risk_factors] | self._has_no_factor
        if len(self.exchange.symbols):
            have_known_risk &= self.exchange.have_known_risk(is_known)[self.currency_of]
        return have_known_risk

    def _symbols_behind(self, is_held: Flags) -> Flags:
        is_behind = np.zeros(len(self._symbols), dtype=bool)
        is_behind[self.risk_factors[is_held & ~self._has_no_factor]] = True
        if len(self.exchange.symbols):
            is_behind[self.exchange.symbols] |= self.exchange.needs[self.currency_of[is_held]].any(axis=0)
        return is_behind

    def factor_map(self, instruments: Integers) -> FactorMap:
        """How those instruments' returns follow from the symbols'."""
        return self._factor_map(np.asarray(instruments, np.int64).tobytes())

    def _make_factor_map(self, key: bytes) -> FactorMap:
        instruments = np.frombuffer(key, np.int64)
        is_linear = (self._symbols.in_differences[self.risk_factors] & ~self._has_no_factor)[instruments]
        powers = self.exchange.powers[self.currency_of[instruments]] * self.exposure_is_value[instruments, None]
        is_used = powers.any(axis=0)
        return FactorMap(self.risk_factors[instruments], self.exchange.symbols[is_used], powers[:, is_used], is_linear)
