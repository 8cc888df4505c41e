"""The open bar's latest prices, and a watch on each portfolio's loss that costs the same however much it holds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...models.arrays import Floats, Integers
from ...models.jit import strict_kernel
from ..bars.open_bars import OpenBar, Tick
from ..events import NEVER
from ..instruments.instrument import NO_FACTOR
from ..market.actions import Entitlements
from ..market.returns import ReturnBasis
from .portfolio import Portfolio

# Running sums round, so a watch raises its alarm this share of the VaR early, and a run of ticks stops earlier still.
_ALARM_MARGIN = 1e-9
_RUN_MARGIN = 1e-6


class LiveBar(NamedTuple):
    """What the portfolios are told of the oldest open bar or, if none is open, of the one that can come next."""

    end_us: int
    name: str
    open_bar: OpenBar | None  # for reading
    entitlements: Entitlements  # from its corporate actions
    return_basis: ReturnBasis


class _LossWatch:
    """A running estimate of one portfolio's hypothetical P&L, to know when the exact figure is worth computing.

    It keeps the holdings' value in each currency, so that a tick of a price or of a rate updates it in one step.
    """

    __slots__ = ("alarm_level", "catalogue", "local_values", "loss_to_alert", "pnl", "point_values", "worth")

    def __init__(self, portfolio: Portfolio, quantities: Floats, start_prices: Floats, prices: Floats) -> None:
        self.catalogue = catalogue = portfolio.catalogue
        self.loss_to_alert = portfolio.exceptions.loss_to_alert()
        self.alarm_level = -self.loss_to_alert * (1 - _ALARM_MARGIN)
        self.pnl = portfolio.pnl(start_prices, prices).hypothetical or 0.0
        self.point_values = quantities * catalogue.point_values  # by instrument, in its own currency
        local_values = quantities * np.nan_to_num(catalogue.local_unit_values(prices))
        self.local_values: list[float] = np.bincount(catalogue.currency_of, local_values).tolist()  # by currency
        self.worth: list[float] = np.nan_to_num(catalogue.exchange.worth(prices)).tolist()  # of each currency

    def convert(self, prices: Floats) -> None:
        """After an exchange rate has moved."""
        worth = self.catalogue.exchange.worth(prices)
        worth = np.where(np.isnan(worth), self.worth, worth)
        self.pnl += float((worth - self.worth) @ self.local_values)
        self.worth = worth.tolist()

    def move(self, price_changes: Floats) -> None:
        """After many symbols have moved, none of them a rate."""
        gains = self.point_values * price_changes[self.catalogue.risk_factors]
        local_gains = np.bincount(self.catalogue.currency_of, gains)
        self.local_values = (self.local_values + local_gains).tolist()
        self.pnl += float(local_gains @ self.worth)

    def gains_per_point(self, symbol_count: int) -> Floats:
        """What a rise of 1 in each symbol's price gains, in the reporting currency."""
        has_factor = self.catalogue.risk_factors != NO_FACTOR
        gains = self.point_values * np.array(self.worth)[self.catalogue.currency_of]
        by_symbol = np.bincount(self.catalogue.risk_factors[has_factor], gains[has_factor], symbol_count)
        return np.asarray(by_symbol, np.float64)


class _Holder(Struct, frozen=True):
    """One watched holding of a symbol."""

    watch: _LossWatch
    point_value: float
    currency: int


class Marks:
    """Owns each symbol's latest price in one live bar, and the watches that those prices move.

    All of it follows from the open bar and the portfolios, so it is never saved, only made again. `prices` are of
    shares as they were at the last close. An explicit close does not mark: it ends the bar.
    """

    def __init__(self, bar: LiveBar, portfolios: Iterable[Portfolio], start_prices: Floats) -> None:
        self.bar = bar
        self.prices = start_prices.copy()
        self.has_ticked = np.zeros(len(start_prices), dtype=bool)
        self.time_us = NEVER  # of the latest tick
        self.rates: set[int] = set()  # the symbols that convert a watched portfolio's currencies
        # One tick is quicker through lists and memory views than through arrays.
        self._shares: list[float] = bar.entitlements.shares.tolist()
        self._dividends: list[float] = bar.entitlements.dividends.tolist()
        self._price_cells = self.prices.data
        self._ticked_cells = self.has_ticked.data
        self._watches: list[_LossWatch] = []
        self._holders: list[list[_Holder]] = [[] for _ in start_prices]  # by symbol
        self._converters: list[list[_LossWatch]] = [[] for _ in start_prices]  # by symbol, for the rates

        for tick in bar.open_bar.ticks() if bar.open_bar else ():
            self.take(tick)
        for portfolio in portfolios:
            if portfolio.exceptions.covered is not None:
                self._add_watch(_LossWatch(portfolio, portfolio.exceptions.covered, start_prices, self.prices))

    def _add_watch(self, watch: _LossWatch) -> None:
        catalogue = watch.catalogue
        self._watches.append(watch)
        held = np.flatnonzero(watch.point_values)
        columns = (catalogue.risk_factors[held], watch.point_values[held], catalogue.currency_of[held])
        for symbol, point_value, currency in zip(*(column.tolist() for column in columns), strict=True):
            self._holders[symbol].append(_Holder(watch, point_value, currency))
        for rate in catalogue.exchange.symbols.tolist():
            self._converters[rate].append(watch)
            self.rates.add(rate)

    def take(self, tick: Tick) -> bool:
        """Returns whether a portfolio may now have lost more than a VaR."""
        symbol = tick.symbol
        price = tick.price * self._shares[symbol] + self._dividends[symbol]  # `as_old_shares`, for one
        change = price - self._price_cells[symbol]
        self._price_cells[symbol] = price  # pyright: ignore
        self._ticked_cells[symbol] = True
        if tick.time_us > self.time_us:
            self.time_us = tick.time_us

        alarm = False
        for holder in self._holders[symbol]:
            watch = holder.watch
            local_gain = holder.point_value * change
            watch.local_values[holder.currency] += local_gain
            watch.pnl += local_gain * watch.worth[holder.currency]
            alarm = alarm or watch.pnl < watch.alarm_level
        for watch in self._converters[symbol]:
            watch.convert(self.prices)
            alarm = alarm or watch.pnl < watch.alarm_level
        return alarm

    def count_calm(self, symbols: Integers, prices: Floats) -> int:
        """How many of these ticks, none of them a rate's, come before the first that could raise an alarm."""
        gains_per_point = np.empty((len(self.prices), len(self._watches)))
        for column, watch in enumerate(self._watches):
            gains_per_point[:, column] = watch.gains_per_point(len(self.prices))
        rooms = [watch.pnl + watch.loss_to_alert - _RUN_MARGIN * abs(watch.loss_to_alert) for watch in self._watches]
        prices = self.bar.entitlements.as_old_shares(prices, symbols)
        return _count_within_room(symbols, prices, self.prices.copy(), gains_per_point, np.array(rooms, np.float64))

    def take_calm(self, symbols: Integers, times_us: Integers, prices: Floats) -> None:
        """`take`, for ticks that `count_calm` has passed."""
        before = self.prices.copy()
        self.prices[symbols] = self.bar.entitlements.as_old_shares(prices, symbols)  # of a repeat, the last stays
        self.has_ticked[symbols] = True
        self.time_us = max(self.time_us, int(times_us.max()))
        price_changes = np.nan_to_num(self.prices - before)
        for watch in self._watches:
            watch.move(price_changes)

    def returns(self) -> Floats:
        """The one-bar returns that the bar would have if it closed now."""
        basis = self.bar.return_basis
        return basis.scaled(basis.moves(np.where(self.has_ticked, self.prices, np.nan)))


@strict_kernel
def _count_within_room(symbols: Integers, prices: Floats, marks: Floats, gains_per_point: Floats, rooms: Floats) -> int:
    """`rooms` is how much each portfolio may lose. It and `marks` are used up."""
    for row in range(symbols.size):
        symbol = symbols[row]
        for portfolio in range(rooms.size):
            if gains_per_point[symbol, portfolio] != 0.0:
                rooms[portfolio] += gains_per_point[symbol, portfolio] * (prices[row] - marks[symbol])
                if rooms[portfolio] < 0.0:
                    return row
        marks[symbol] = prices[row]
    return symbols.size
