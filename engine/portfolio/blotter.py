"""Position updates on their way to a ledger: when each counts, and the prices that it was traded at."""

from bisect import insort
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ...config.durations import DAY_US
from ..bars.open_bars import CLOSE, BarPrice
from ..events import NEVER, PositionUpdate
from ..symbols import SymbolTable
from .bar_account import Fill, Quote
from .book import Book
from .live_bar import LiveBar
from .marks import Marks

MAX_WAITING = 10_000
_LONGEST_QUIET_US = 5 * DAY_US  # a record that was sent longer after the last price is of a feed of old data


class Order(NamedTuple):
    """An update whose turn has come."""

    update: PositionUpdate
    as_of_us: int  # the moment whose units its quantities are in
    other_prices: Mapping[int, BarPrice | None] = {}  # by symbol: to trade at in place of the bar's latest
    has_waited: bool = False  # and so came before any of the bar's explicit closes


class Blotter:
    """Owns the updates that wait for prices to reach their time, in the order of those times."""

    def __init__(self, symbols: SymbolTable) -> None:
        self._symbols = symbols
        self.waiting: list[PositionUpdate] = []

    @property
    def next_time_us(self) -> int | None:
        return _time_of(self.waiting[0]) if self.waiting else None

    def has_any_before(self, time_us: int) -> bool:
        return bool(self.waiting) and _time_of(self.waiting[0]) < time_us

    def take(self, update: PositionUpdate, marks: Marks, closed_us: int, now_us: int, held_us: int) -> list[Order]:
        """Those that are due now that `update` has come. `held_us` is the time of the latest suspect tick."""
        bar = marks.bar
        if update.time_us is None:
            # Where one day follows another with no night between, its actions begin at the very moment of the close.
            has_day_begun = any(action.time_us == closed_us for action in bar.actions.adjustments)
            reached_us = max(closed_us - 1 + has_day_begun, marks.time_us, held_us, marks.closed_until_us, 0)
            sent_us = reached_us if update.sent_us is None else update.sent_us
            earliest_us = max(closed_us - DAY_US, marks.time_us)  # a close can come before its day has ended
            is_live = earliest_us <= sent_us <= reached_us + _LONGEST_QUIET_US
            sent_us = max(sent_us, held_us)
            return [Order(update, sent_us if is_live else reached_us)]
        if update.time_us < max(closed_us, marks.time_us):  # the prices of its time are gone
            return [Order(update, update.time_us)]

        if update.time_us <= marks.closed_until_us:  # the day is over, for some symbols at least
            return [*self.due_before(update.time_us + 1, bar), Order(update, update.time_us)]

        insort(self.waiting, update, key=_time_of)
        is_recent = now_us - DAY_US < update.time_us <= now_us
        is_in_live_bar = update.time_us < bar.end_us or bar.open_bar is None
        # A trade that was just made need not wait for the next tick.
        return self.due_before(1 + (update.time_us if is_recent and is_in_live_bar else marks.time_us), bar)

    def due_before(
        self, time_us: int, bar: LiveBar, earlier_prices: Mapping[int, BarPrice | None] | None = None
    ) -> list[Order]:
        """They are traded at no tick from after their time. Some symbols may have `earlier_prices` for that."""
        orders = []
        while self.has_any_before(time_us):
            update = self.waiting.pop(0)
            prices = bar.open_bar.prices.items() if bar.open_bar else ()
            too_late = {symbol: None for symbol, price in prices if _last_tick_us(price) > _time_of(update)}
            orders.append(Order(update, _time_of(update), too_late | dict(earlier_prices or {}), has_waited=True))
        return orders

    def fill(self, order: Order, portfolio: Book, bar: LiveBar) -> Fill:
        """One without a time belongs to the bar that is open, or else to the next that there is."""
        due_us = order.update.time_us
        if due_us is None:
            due_us = NEVER if bar.open_bar is None else bar.end_us - 1
        return Fill(order.update, order.as_of_us, due_us, dict(self._quotes(order, portfolio, bar)))

    def _quotes(self, order: Order, portfolio: Book, bar: LiveBar) -> Iterator[tuple[str, Quote]]:
        """Of what it may trade. An update that has waited was made before the close, if its market was open."""
        if bar.open_bar is None:
            return
        update = order.update
        holdings = portfolio.ledger.account.holdings
        names = [
            *update.positions,
            *update.weights,
            *holdings.unbought,
            *(holdings.positions if update.whole or update.cash else ()),
        ]
        for symbol in portfolio.catalogue.symbols_that_price(names):
            price = order.other_prices.get(symbol, bar.open_bar.prices.get(symbol))
            if price is None:
                continue
            quote = Quote(price.time_us, price.value)
            if price.tick_after is not None:
                quote = Quote(*price.tick_after)
            elif price.time_us == CLOSE and order.has_waited and _time_of(update) <= bar.close_time_us(symbol):
                quote = Quote(*price.last_tick) if price.last_tick else None
            if quote is not None and (quote.time_us == CLOSE or bar.doubt(symbol, *quote) is None):
                yield self._symbols.names[symbol], quote

    def restore(self, saved: list[PositionUpdate], portfolios: Collection[str]) -> None:
        """Only these `portfolios` keep theirs."""
        self.waiting = [update for update in saved if update.portfolio in portfolios]


def _last_tick_us(price: BarPrice) -> int:
    if price.time_us != CLOSE:
        return price.time_us
    tick = price.tick_after or price.last_tick
    return NEVER if tick is None else tick[0]


def _time_of(update: PositionUpdate) -> int:
    """Of one that waits, and so has a time."""
    return update.time_us or 0
