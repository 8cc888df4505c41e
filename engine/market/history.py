"""The window's prices as they were quoted, from which its returns can be computed again."""

from collections import deque
from collections.abc import Iterator
from copy import deepcopy

from msgspec import Struct

from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..bars.timeline import Timeline
from ..saving import Time, require_size
from ..symbols import Reindexing, SymbolTable
from .actions import AdjustedBar, Adjustment
from .returns import ReturnCalculator, SavedReturnCalculator
from .window import Window


class SavedPriceHistory(Struct, frozen=True):
    """`prices` has a row for each of `ends_us`. `adjustments` has only the bars that have any, by their end."""

    checkpoint: SavedReturnCalculator
    ends_us: list[Time]
    prices: bytes
    adjustments: dict[Time, tuple[Adjustment, ...]]


class PriceHistory:
    """Owns the latest bars' raw prices and corporate actions, and a checkpoint of the calculator before the oldest.

    So the kept bars, recorded from the checkpoint on, give exactly the returns that the models took in. A bar that
    leaves the window moves the checkpoint on. No figure is computed from it: it is kept so that a bar can be put right.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._symbol_count = len(symbols)
        self._checkpoint = ReturnCalculator(settings, symbols, timeline)
        self._ends_us: deque[int] = deque()
        self._prices = Window.empty(len(symbols))
        self._adjustments: dict[int, tuple[Adjustment, ...]] = {}

    def __len__(self) -> int:
        return len(self._ends_us)

    def append(self, bar: AdjustedBar, keep: int | None) -> None:
        """Add `bar`, and forget all but the last `keep`."""
        self._ends_us.append(bar.end_us)
        self._prices.append(bar.prices, keep=None)
        if bar.adjustments:
            self._adjustments[bar.end_us] = bar.adjustments
        if keep is not None:
            self._shorten_to(keep)

    def _shorten_to(self, bars: int) -> None:
        while len(self) > bars:
            end_us = self._ends_us.popleft()
            self._checkpoint.record(AdjustedBar(end_us, self._prices.pop_oldest(), self._adjustments.pop(end_us, ())))

    def bars(self) -> Iterator[AdjustedBar]:
        """Oldest first."""
        for end_us, prices in zip(self._ends_us, self._prices.rows, strict=True):
            yield AdjustedBar(end_us, prices, self._adjustments.get(end_us, ()))

    def returns(self) -> list[Floats]:
        """Each kept bar's returns, computed again."""
        calculator = deepcopy(self._checkpoint)
        return [calculator.record(bar) for bar in self.bars()]

    def apply_settings(self, settings: UniverseSettings) -> None:
        self._checkpoint.apply_settings(settings)

    def save(self) -> SavedPriceHistory:
        return SavedPriceHistory(self._checkpoint.save(), list(self._ends_us), self._prices.save(), self._adjustments)

    def restore(self, saved: SavedPriceHistory) -> None:
        symbols = [each.symbol for adjustments in saved.adjustments.values() for each in adjustments]
        require_size(all(symbol < self._symbol_count for symbol in symbols), "a bar's list of actions")
        self._checkpoint.restore(saved.checkpoint)
        self._ends_us = deque(saved.ends_us)
        self._prices = Window.restored(saved.prices, self._symbol_count, rows=len(saved.ends_us))
        self._adjustments = dict(saved.adjustments)

    def reindex(self, reindexing: Reindexing, newcomers: "PriceHistory") -> None:
        """`newcomers` has been given the new symbols' history up to the same bar."""
        newcomers._shorten_to(len(self))
        self._symbol_count = len(reindexing.symbols)
        self._checkpoint.reindex(reindexing, newcomers._checkpoint)
        self._prices = self._prices.reindexed(reindexing, newcomers._prices)
        carried_over = set(reindexing.new_indices.tolist())
        moved = {}
        for end_us in self._ends_us:
            adjustments = [each for each in newcomers._adjustments.get(end_us, ()) if each.symbol not in carried_over]
            for adjustment in self._adjustments.get(end_us, ()):
                symbol = reindexing.index(adjustment.symbol)
                if symbol is not None:
                    adjustments.append(adjustment._replace(symbol=symbol))
            if adjustments:
                moved[end_us] = tuple(adjustments)
        self._adjustments = moved
