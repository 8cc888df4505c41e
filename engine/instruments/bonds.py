"""Bonds with fixed coupons or none, priced on curves of par yields."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...config.contracts import tenor_months
from ...config.universe import UniverseSettings
from ...models.arrays import Floats, Integers
from ...models.pricing.bonds import BondTerms, bond_values, last_pillar_day, payments_between, tenors_needed
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable
from .contracts import PERCENT, Contracts, Links, Swings, once_for_each_moment
from .instrument import NO_FACTOR
from .moves import Moves

_BASIS_POINT = 0.01  # in percent
_LIKELY_PERCENTS = (0.2, 50.0)  # of a curve's largest yield; outside, it may be a fraction or in basis points
_DAYS_TO_SETTLE = 31  # a new bond of the longest tenor matures up to so long after that tenor's date


class Curve(NamedTuple):
    """One curve of par yields. All but its name is by tenor, shortest first."""

    name: str
    tenors: list[str]
    months: Integers
    symbols: Integers


class Bonds(Contracts):
    """A unit is 1 of face amount, and its value includes accrued interest. It is paid at the close of each due date."""

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        self._take_terms(settings, settings.bonds)
        bonds = settings.bonds.values()
        self.curves = []
        for name, yields in settings.curves.items():
            months = np.array([tenor_months(tenor) for tenor in yields])
            indices = np.array([symbols.index[symbol] for symbol in yields.values()])
            self.curves.append(Curve(name, list(yields), months, indices))
        curve_names = list(settings.curves)
        self.curve_of = np.array([curve_names.index(each.curve) for each in bonds], dtype=np.int64)
        spread_symbols = [symbols.index.get(each.spread_symbol or "", NO_FACTOR) for each in bonds]
        self.spread_symbols = np.array(spread_symbols, dtype=np.int64)
        self._fixed_spreads = np.array([each.spread if isinstance(each.spread, float) else 0.0 for each in bonds])
        coupons = np.array([each.coupon for each in bonds])
        self._terms = BondTerms(coupons, np.array([each.frequency for each in bonds], dtype=np.int64), self.end_days)

    def by_curve(self, chosen: Integers) -> Iterator[tuple[Curve, Integers]]:
        """Each curve that prices any of the `chosen`, with their places among those."""
        for index, curve in enumerate(self.curves):
            places = np.flatnonzero(self.curve_of[chosen] == index)
            if len(places):
                yield curve, places

    def links(self, close: Moment | None) -> Links:
        day = math.nan if close is None else close.day
        running = np.flatnonzero(~(self.end_days <= day))
        with_spread = running[self.spread_symbols[running] != NO_FACTOR]
        links = [Links(with_spread, self.spread_symbols[with_spread])]
        for curve, places in self.by_curve(running):
            is_needed = np.ones((len(places), len(curve.months)), dtype=bool)
            if not math.isnan(day):
                is_needed = tenors_needed(self._terms.take(running[places]), day, curve.months)
            rows, tenors = is_needed.nonzero()
            links.append(Links(running[places[rows]], curve.symbols[tenors]))
        return Links(*map(np.concatenate, zip(*links, strict=True)))

    def _values_at(self, day: float, prices: Floats, chosen: Integers) -> Floats:
        """Scenarios by `chosen`, from `prices`: scenarios by symbols."""
        values = np.empty((len(prices), len(chosen)))
        for curve, places in self.by_curve(chosen):
            bonds = chosen[places]
            symbols = self.spread_symbols[bonds]
            spreads = np.where(symbols == NO_FACTOR, self._fixed_spreads[bonds], PERCENT * prices[:, symbols])
            par_yields = PERCENT * prices[:, curve.symbols]
            values[:, places] = bond_values(self._terms.take(bonds), day, curve.months, par_yields, spreads)
        return values

    @once_for_each_moment
    def running_values(self, moment: Moment) -> Floats:
        values = np.full(len(self.names), np.nan)
        running = np.flatnonzero(self.is_running(moment))
        values[running] = self._values_at(moment.day, moment.prices[None], running)[0]
        return values

    @once_for_each_moment
    def payments(self, moment: Moment) -> Floats:
        if not moment.day > moment.close.day:
            return np.zeros(len(self.names))
        return payments_between(self._terms, moment.close.day, moment.day)

    def units_after(self, entitlements: Entitlements) -> Floats:
        return np.ones(len(self.names))

    def _symbols_of(self, moment: Moment, chosen: Integers) -> Integers:
        links = self.links(moment.close)
        return np.unique(links.symbols[np.isin(links.contracts, chosen)])

    def _bumped(self, moment: Moment, chosen: Integers, symbols: Integers, sizes: Floats | float) -> Floats:
        """(Down, up) by `symbols` by `chosen`: the gains if that one symbol moves by its size."""
        bumps = np.zeros((len(symbols), len(moment.prices)))
        bumps[np.arange(len(symbols)), symbols] = sizes
        prices = moment.prices + np.vstack([np.zeros(len(moment.prices)), -bumps, bumps])
        values = self._values_at(moment.day, prices, chosen)
        return (values[1:] - values[0]).reshape(2, len(symbols), len(chosen))

    def dv01(self, moment: Moment, chosen: Integers) -> Floats:
        """All the symbols by `chosen`: what a unit gains, in its own currency, if that one falls by a basis point."""
        symbols = self._symbols_of(moment, chosen)
        down, up = self._bumped(moment, chosen, symbols, _BASIS_POINT)
        dv01 = np.zeros((len(moment.prices), len(chosen)))
        dv01[symbols] = (down - up) / 2
        return dv01

    def local_gains(self, moves: Moves, chosen: Integers) -> Floats:
        moment = moves.moment
        symbols = self._symbols_of(moment, chosen)
        prices = np.full((len(moves.returns), len(moment.prices)), np.nan)
        prices[:, symbols] = moves.applied_to(moment.prices[symbols], symbols)
        paid = payments_between(self._terms.take(chosen), moment.day, moves.last_day)
        gains = self._values_at(moves.last_day, prices, chosen) + paid - self.running_values(moment)[chosen]
        failed = np.flatnonzero(np.isnan(gains).any(axis=1))
        if len(failed):  # no curve has such par yields. To drop the scenario would be to drop a great loss
            falls = (moment.prices - prices[failed])[:, symbols] / _BASIS_POINT
            gains[failed] = np.where(np.isnan(gains[failed]), falls @ self.dv01(moment, chosen)[symbols], gains[failed])
        return gains

    def swings(self, moment: Moment, chosen: Integers, widths: Floats, days: float) -> Swings:
        """Over so short a way a bond is all but linear, so the symbols' parts add up."""
        symbols = self._symbols_of(moment, chosen)
        gains = self._bumped(moment, chosen, symbols, widths[symbols])
        day = min(moment.day + days, math.ceil(moment.day))
        paid = payments_between(self._terms.take(chosen), moment.day, day)
        later = self._values_at(day, moment.prices[None], chosen)[0]
        carry = later + paid - self._values_at(moment.day, moment.prices[None], chosen)[0]
        least = np.minimum(gains.min(axis=0), 0.0).sum(axis=0) + np.minimum(carry, 0.0)
        most = np.maximum(gains.max(axis=0), 0.0).sum(axis=0) + np.maximum(carry, 0.0)
        return Swings(least, most)

    def faults(self, moment: Moment, chosen: Integers) -> dict[int, str]:
        unvalued = chosen[np.isnan(self.running_values(moment)[chosen])]
        if not len(unvalued):
            return {}
        links = self.links(moment.close)
        have_prices = np.setdiff1d(unvalued, links.contracts[np.isnan(moment.prices[links.symbols])])
        return {
            bond: f"no curve has the par yields of {self.curves[self.curve_of[bond]].name}; are they in percent?"
            for bond in have_prices.tolist()
        }

    def notes(self, moment: Moment, chosen: Integers) -> list[str]:
        notes = []
        for curve, places in self.by_curve(chosen):
            highest = np.fmax.reduce(np.abs(moment.prices[curve.symbols]))
            if highest < _LIKELY_PERCENTS[0] or highest > _LIKELY_PERCENTS[1]:
                notes.append(f"{curve.name}: its largest yield is read as {highest:g}%; is it in percent?")
            last_day = last_pillar_day(moment.day, curve.months) + _DAYS_TO_SETTLE
            beyond = [self.names[bond] for bond in chosen[places].tolist() if self.end_days[bond] > last_day]
            notes += [
                f"{name}: it is longer than the {curve.tenors[-1]} of {curve.name}, which is extrapolated"
                for name in beyond
            ]
        return notes
