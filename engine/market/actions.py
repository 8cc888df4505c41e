"""Splits and dividends, from their announcement until their bar closes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...config.durations import DAY_US, epoch_day
from ...config.universe import UniverseSettings
from ...models.arrays import Floats, Integers
from ..bars.timeline import Timeline
from ..events import NEVER, ActionKind, Bar, CorporateAction
from ..saving import Count, Positive, Time
from ..symbols import Reindexing, SymbolTable

MAX_WAITING = 10_000


class Adjustment(NamedTuple):
    """A corporate action that has found its bar."""

    symbol: Count
    kind: ActionKind
    size: Positive


class AdjustedBar(NamedTuple):
    """A bar's prices as they were quoted, and the actions that are in force from its start, in order."""

    end_us: int
    prices: Floats
    adjustments: tuple[Adjustment, ...] = ()


class Entitlements(NamedTuple):
    """What a bar's actions give for each share that was held before them, by symbol."""

    shares: Floats  # how many there are now
    dividends: Floats  # the money paid out
    are_any: bool

    @classmethod
    def of(cls, adjustments: tuple[Adjustment, ...], symbol_count: int) -> "Entitlements":
        shares = np.ones(symbol_count)
        dividends = np.zeros(symbol_count)
        for symbol, kind, size in adjustments:
            if kind == "split":
                shares[symbol] *= size
            else:
                dividends[symbol] += size * shares[symbol]
        return cls(shares, dividends, bool(adjustments))

    def as_old_shares(self, prices: Floats, symbols: Integers | slice = slice(None)) -> Floats:
        """From prices of those `symbols` after the actions to the worth of all that one old share has become."""
        return prices * self.shares[symbols] + self.dividends[symbols]

    def as_new_shares(self, prices: Floats) -> Floats:
        """From prices before the actions to the same prices as they would be quoted after them."""
        return (prices - self.dividends) / self.shares


class ActionKey(NamedTuple):
    """Actions apply in this order, so a dividend comes before a split of the same time."""

    time_us: Time
    kind: ActionKind
    symbol: str


SavedActions = list[tuple[ActionKey, Positive]]  # those that are announced, each with its size


class CorporateActions:
    """Owns the actions whose bar has not closed: those that the settings declare, and those that records announce."""

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._symbols = symbols
        self._timeline = timeline
        self._passed_us = NEVER  # the end of the last closed bar
        self._announced: dict[ActionKey, float] = {}  # a repeated announcement replaces the first
        self._declared: dict[ActionKey, float] = {}
        self.declare(settings)

    def declare(self, settings: UniverseSettings) -> None:
        """Take the actions in the settings, in place of any that earlier settings had."""
        self._declared = {}
        for symbol, instrument in settings.instruments.items():
            for action in instrument.actions:
                start_us = self._start_of_date_us(epoch_day(action.date))
                if action.dividend is not None:
                    self._declared[ActionKey(start_us, "dividend", symbol)] = action.dividend
                if action.split is not None:
                    self._declared[ActionKey(start_us, "split", symbol)] = action.split

    def announce(self, action: CorporateAction, sealed_us: int) -> str | None:
        """Take in an action of one of the symbols. Returns why it cannot be honoured, if so."""
        time_us = self._start_of_date_us(action.time_us // DAY_US) if action.is_dated else action.time_us
        key = ActionKey(time_us, action.kind, action.symbol)
        if time_us < sealed_us:
            return f"the {action.kind} is dated in a bar that has closed; announce it before its first price"
        if len(self._announced) >= MAX_WAITING and key not in self._announced:
            return f"{MAX_WAITING} splits and dividends are waiting already"
        self._announced[key] = action.size
        return None

    def due_by(self, end_us: int) -> tuple[Adjustment, ...]:
        """The actions from the last closed bar up to `end_us`."""
        return self._between(self._declared | self._announced, self._passed_us, end_us)

    def pass_to(self, end_us: int) -> None:
        """The bar that ends at `end_us` has closed."""
        self._passed_us = end_us
        self._announced = {key: size for key, size in self._announced.items() if key.time_us >= end_us}

    def adjust_history(self, history: Iterable[Bar]) -> Iterator[AdjustedBar]:
        """Only the declared actions apply to a history."""
        start_us = NEVER
        for bar in history:
            yield AdjustedBar(bar.end_us, bar.prices, self._between(self._declared, start_us, bar.end_us))
            start_us = bar.end_us

    def _between(self, actions: dict[ActionKey, float], start_us: int, end_us: int) -> tuple[Adjustment, ...]:
        due = sorted(key for key in actions if start_us <= key.time_us < end_us)
        return tuple(Adjustment(self._symbols.index[key.symbol], key.kind, actions[key]) for key in due)

    def _start_of_date_us(self, day: int) -> int:
        """Its first open; or on a holiday, midnight in UTC."""
        hours = self._timeline.hours(day)
        return day * DAY_US if hours is None else hours.start_us

    def save(self) -> SavedActions:
        return list(self._announced.items())

    def restore(self, saved: SavedActions, last_bar_us: int) -> None:
        self._announced = {key: size for key, size in saved if key.symbol in self._symbols}
        self.pass_to(last_bar_us)

    def reindex(self, reindexing: Reindexing) -> None:
        self._symbols = reindexing.symbols
        self._announced = {key: size for key, size in self._announced.items() if key.symbol in self._symbols}
        self._declared = {key: size for key, size in self._declared.items() if key.symbol in self._symbols}
