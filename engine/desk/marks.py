"""The open bar's latest prices, and a watch on each portfolio's loss that costs the same however much it holds."""

import numpy as np

from ...models.arrays import Floats, Integers
from ..actions import terms
from ..bars import CLOSE, Bars
from ..watermark import NEVER
from .book import Book


class _Watch:
    """The P&L of the holdings in force, kept as a sum for each currency."""

    __slots__ = ("book", "floor", "local", "pnl", "weights", "worth")

    def __init__(self, book: Book, closes: Floats, prices: Floats, weights: Floats) -> None:
        instruments, state = book.instruments, book.state
        left = [
            figure
            for level, figure in (state.in_force.value_at_risk if state.in_force else [])
            if level not in state.alerted
        ]
        self.book, self.floor, self.weights = book, -min(left, default=np.inf), weights[: len(closes)]
        whole = np.nan_to_num(np.concatenate([prices, np.ones(len(instruments.currencies))]))
        self.local = np.bincount(instruments.currency_of, weights * whole).tolist()
        self.worth = np.nan_to_num(instruments.exchange(prices)).tolist()
        self.pnl = book.profits(closes, prices)[1] or 0.0

    def convert(self, prices: Floats) -> None:
        worth = self.book.instruments.exchange(prices)
        worth = np.where(np.isnan(worth), self.worth, worth)
        self.pnl += float((worth - self.worth) @ self.local)
        self.worth = worth.tolist()


class Marks:
    """`prices` are of shares as they were at the last close. An explicit close does not mark: it ends the bar."""

    def __init__(self, bars: Bars, books: list[Book], closes: Floats, end_us: int) -> None:
        self.end_us, self.name = end_us, bars.timeline.name(end_us)
        self.shares, self.paid = terms(bars.actions.before(end_us), len(closes))
        self._terms = list(zip(self.shares.tolist(), self.paid.tolist(), strict=True))
        self.prices, self.ticked = closes.copy(), np.zeros(len(closes), dtype=bool)
        self.time_us = NEVER  # of the latest tick
        for place, (time_us, _, price) in bars.open[end_us].last.items() if end_us in bars.open else ():
            if time_us != CLOSE:
                self.prices[place], self.ticked[place] = price * self.shares[place] + self.paid[place], True
                self.time_us = max(time_us, self.time_us)
        self._holders: list[list[tuple[_Watch, float, int]]] = [[] for _ in closes]
        self._converters: list[list[_Watch]] = [[] for _ in closes]
        self._watches: list[_Watch] = []
        for book in books:
            if book.judged is not None:
                weights = book.judged * book.instruments.sizes
                watch = _Watch(book, closes, self.prices, weights)
                self._watches.append(watch)
                for place in np.flatnonzero(watch.weights).tolist():
                    self._holders[place].append(
                        (watch, float(weights[place]), int(book.instruments.currency_of[place]))
                    )
                for rate in book.instruments.rates:
                    self._converters[rate].append(watch)

    def tick(self, place: int, time_us: int, price: float) -> bool:
        """Returns whether a portfolio may now have lost more than a VaR. Running sums round, so it errs that way."""
        shares, paid = self._terms[place]
        price = price * shares + paid
        change, alarm = price - self.prices.item(place), False
        self.prices[place], self.ticked[place] = price, True
        if time_us > self.time_us:
            self.time_us = time_us
        for watch, weight, currency in self._holders[place]:
            watch.local[currency] += weight * change
            watch.pnl += weight * change * watch.worth[currency]
            alarm = alarm or watch.pnl < watch.floor * (1 - 1e-9)
        for watch in self._converters[place]:
            watch.convert(self.prices)
            alarm = alarm or watch.pnl < watch.floor * (1 - 1e-9)
        return alarm

    @property
    def rates(self) -> set[int]:
        """The symbols that convert a holding's currency."""
        return {int(rate) for watch in self._watches for rate in watch.book.instruments.rates}

    def watch(self) -> tuple[Floats, Floats, Floats]:
        """The prices as quoted; what a rise of 1 in each gains each portfolio; and how much each may safely lose."""
        exposures = np.empty((len(self.prices), len(self._watches)))
        for book, watch in enumerate(self._watches):
            worth = np.array(watch.worth)[watch.book.instruments.currency_of[: len(self.prices)]]
            exposures[:, book] = watch.weights * worth * self.shares
        room = np.array([watch.pnl - watch.floor - 1e-6 * abs(watch.floor) for watch in self._watches])
        return (self.prices - self.paid) / self.shares, exposures, room

    def ticks(self, places: Integers, time_us: int, prices: Floats) -> None:
        """`tick` for distinct symbols, none of them a rate, that stayed within what `watch` gave."""
        prices = prices * self.shares[places] + self.paid[places]
        changes = np.nan_to_num(prices - self.prices[places])
        self.prices[places], self.ticked[places], self.time_us = prices, True, max(self.time_us, time_us)
        for watch in self._watches:
            currencies = watch.book.instruments.currency_of[places]
            gains = np.bincount(currencies, watch.weights[places] * changes, len(watch.local))
            watch.local, watch.pnl = (watch.local + gains).tolist(), watch.pnl + float(gains @ watch.worth)
