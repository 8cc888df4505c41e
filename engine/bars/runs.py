"""Many ticks at once, for as long as nothing comes of them but a new latest price.

A run stops before any tick that could open or seal a bar, be late, be a suspect or be a leap. `BarBuilder.add` takes
that one. Either way the builder ends in the same state.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from ...models import outliers
from ...models.arrays import Flags, Floats, Integers
from ...models.jit import strict_kernel
from ...models.outliers import MEMORY_TICKS
from ..events import NEVER
from .buffers import TradeIds
from .builder import BarBuilder, RunOutcome
from .last_trades import KeptTrade
from .open_bars import CLOSE, BarPrice, OpenBar
from .outliers import TickNorm
from .tick_ranges import AcceptedTicks

MIN_TICKS = 32  # fewer are quicker one by one
_GOOD_PRICE, _TYPICAL_MOVE, _TICKS = range(3)  # the columns of an array of TickNorms
_is_jump = strict_kernel(outliers.is_jump)
_next_typical_move = strict_kernel(outliers.next_typical_move)


class MergedTicks(NamedTuple):
    """Ticks in the order in which they would be added one by one."""

    partitions: Integers  # each one's index in a list of names that comes with the columns
    symbols: Integers  # negative for a record that is not one tick
    times_us: Integers
    prices: Floats

    def first(self, count: int) -> "MergedTicks":
        return MergedTicks._make(column[:count] for column in self)


class RunLimits(NamedTuple):
    """What the portfolios add to the limits on a run in the oldest open bar."""

    until_us: int
    excluded_symbols: Collection[int]


class _LatestPrices(NamedTuple):
    """An open bar's BarPrices as columns, by symbol."""

    times_us: Integers
    partitions: Integers  # -1 for one that has no tick in the run
    prices: Floats


class TickRun:
    """The first of some ticks that are all ordinary, and the state that they lead to. It changes nothing itself."""

    def __init__(
        self,
        builder: BarBuilder,
        bar: OpenBar,
        partition_names: list[str],
        candidates: MergedTicks,
        trade_ids: TradeIds | None,
        norms: dict[int, TickNorm],
        symbol_count: int,
    ) -> None:
        """All the `candidates` are in time for `bar`. Only the symbols in `norms` may take part."""
        self._bar = bar
        self._trade_ids = trade_ids
        self._partition_names = partition_names
        self._symbols = list(norms)
        self._norms = np.full((symbol_count, 3), np.nan)
        self._norms[self._symbols] = list(map(astuple, norms.values()))
        self._latest = self._latest_prices(symbol_count)
        self._clocks_us = np.array([_clock_us(builder, name) for name in partition_names])
        becomes_latest = np.zeros(len(candidates.symbols), np.bool_)
        self.count, self._repeats = _scan(
            *candidates,
            self._clocks_us,
            builder.leap_us,
            self._norms,
            builder.outliers.max_jump,
            *self._latest,
            becomes_latest,
        )
        self.ticks = candidates.first(self.count)
        self._moving_rows = np.flatnonzero(becomes_latest)
        # The rows of the ticks that `BarBuilder.add` would have yielded.
        self.marking_rows = self._moving_rows if bar is builder.open_bars.oldest else self._moving_rows[:0]
        self.marking_ticks = MergedTicks._make(column[self.marking_rows] for column in candidates)

    def _latest_prices(self, symbol_count: int) -> _LatestPrices:
        latest = _LatestPrices(np.full(symbol_count, NEVER), np.full(symbol_count, -1), np.zeros(symbol_count))
        in_bar = self._bar.prices
        symbols = [symbol for symbol in self._symbols if symbol in in_bar]
        prices = [in_bar[symbol] for symbol in symbols]
        partition_index = {name: index for index, name in enumerate(self._partition_names)}
        latest.times_us[symbols] = [price.time_us for price in prices]
        latest.partitions[symbols] = [partition_index.get(price.partition, -1) for price in prices]
        latest.prices[symbols] = [price.value for price in prices]
        return latest

    def outcome(self) -> RunOutcome:
        """For `BarBuilder.add_run`."""
        norms = map(TickNorm, *self._norms[self._symbols].T.tolist())
        moved = _distinct(self.ticks.symbols[self._moving_rows])
        times_us = self._latest.times_us[moved].tolist()
        partitions = [self._partition_names[index] for index in self._latest.partitions[moved].tolist()]
        latest_prices = map(BarPrice, times_us, partitions, self._latest.prices[moved].tolist())
        heard = _distinct(self.ticks.partitions)
        trade_ids = None if self._trade_ids is None else self._trade_ids[: self.count]
        return RunOutcome(
            bar=self._bar,
            accepted=self.count - self._repeats,
            repeated=self._repeats,
            norms=zip(self._symbols, norms, strict=True),
            latest_prices=zip(moved, latest_prices, strict=True),
            clocks_us={self._partition_names[index]: self._clocks_us.item(index) for index in heard},
            trades=self._trades_with_ids(),
            ticks=AcceptedTicks(self.ticks.symbols, self.ticks.times_us, self.ticks.prices, trade_ids),
        )

    def _trades_with_ids(self) -> Iterator[tuple[int, KeptTrade]]:
        if self._trade_ids is None:
            return
        columns = [column.tolist() for column in (*self.ticks, self._trade_ids[: self.count])]
        for partition, symbol, time_us, price, trade_id in zip(*columns, strict=True):
            if trade_id is not None:
                yield symbol, KeptTrade(time_us, self._partition_names[partition], price, trade_id)


def plan_run(
    builder: BarBuilder,
    partition_names: list[str],
    ticks: MergedTicks,
    trade_ids: TradeIds | None,
    limits: RunLimits,
    now_us: int,
) -> TickRun | None:
    """The run that `ticks` start with; None if it would be too short to be worth it."""
    if ticks.symbols[0] < 0:
        return None
    span = builder.timeline.bar_at(ticks.times_us.item(0))
    bar = builder.open_bars.find(span.end_us) if span else None
    if span is None or bar is None or bar.end_us <= builder.open_bars.sealed_us:
        return None
    until_us = min(bar.end_us, now_us, builder.calm_until_us(), builder.freshness.due_us)
    excluded_symbols = {*builder.freshness.stale}
    if bar.close_count:
        closed = (symbol for symbol, price in bar.prices.items() if price.time_us == CLOSE)
        excluded_symbols.update(filter(builder.days.trades_on_after_close, closed))
    if bar is builder.open_bars.oldest:
        until_us = min(until_us, limits.until_us)
        excluded_symbols.update(limits.excluded_symbols)

    partition_is_ready = np.array([_is_ready(builder, name, bar) for name in partition_names])
    is_in_time = (span.start_us <= ticks.times_us) & (ticks.times_us < until_us)
    if builder.timeline.has_several_markets:
        opens_us, closes_us = builder.days.tick_hours(span)
        is_in_time &= (opens_us[ticks.symbols] <= ticks.times_us) & (ticks.times_us < closes_us[ticks.symbols])
    is_candidate = partition_is_ready[ticks.partitions] & (ticks.symbols >= 0) & is_in_time
    count = len(is_candidate) if is_candidate.all() else int(is_candidate.argmin())
    if count < MIN_TICKS:
        return None
    candidates = ticks.first(count)
    excluded_symbols.update(_with_awkward_trades(builder, bar, candidates, trade_ids))
    symbols = [symbol for symbol in _distinct(candidates.symbols) if symbol not in excluded_symbols]
    norms = builder.outliers.settled_norms(symbols)
    if not norms:
        return None
    run = TickRun(builder, bar, partition_names, candidates, trade_ids, norms, int(candidates.symbols.max()) + 1)
    return run if run.count else None


def _with_awkward_trades(
    builder: BarBuilder, bar: OpenBar, ticks: MergedTicks, trade_ids: TradeIds | None
) -> Collection[int]:
    """The symbols that have ticks both with and without ids, or that a cancel bears on."""
    kept_symbols = builder.last_trades.symbols_in(bar.end_us)
    if trade_ids is None:
        return kept_symbols
    pairs = list(zip(ticks.symbols.tolist(), trade_ids.tolist(), strict=False))
    with_ids = {symbol for symbol, trade_id in pairs if trade_id is not None}.union(kept_symbols)
    without_ids = {symbol for symbol, trade_id in pairs if trade_id is None}
    cancelled_ids = builder.cancels.by_trade_id
    cancelled = {symbol for symbol, trade_id in pairs if trade_id in cancelled_ids}
    return (with_ids & without_ids).union(cancelled, builder.last_trades.lost_symbols(bar.end_us))


def _is_ready(builder: BarBuilder, partition_name: str, bar: OpenBar) -> bool:
    """Whether the partition has a clock, holds no leap, and has not passed the bar."""
    partition = builder.watermark.partitions.get(partition_name)
    if partition is None or partition.leap is not None:
        return False
    return NEVER < partition.time_us < bar.end_us + builder.grace_us


def _clock_us(builder: BarBuilder, partition_name: str) -> int:
    partition = builder.watermark.partitions.get(partition_name)
    return NEVER if partition is None else partition.time_us


def _distinct(indices: Integers) -> list[int]:
    return np.flatnonzero(np.bincount(indices)).tolist()


@strict_kernel
def _scan(
    partitions: Integers,
    symbols: Integers,
    times_us: Integers,
    prices: Floats,
    clocks_us: Integers,
    leap_us: int,
    norms: Floats,
    max_jump: float,
    latest_times_us: Integers,
    latest_partitions: Integers,
    latest_prices: Floats,
    becomes_latest: Flags,
) -> tuple[int, int]:
    """Take ticks into the arrays until one is not ordinary. Returns how many it took, and how many were repeats."""
    repeats = 0
    for row in range(symbols.size):
        partition = partitions[row]
        symbol = symbols[row]
        time_us = times_us[row]
        price = prices[row]
        norm = norms[symbol]

        is_unknown = math.isnan(price) or math.isnan(norm[_GOOD_PRICE])
        is_suspect = _is_jump(price, norm[_GOOD_PRICE], norm[_TYPICAL_MOVE], max_jump)
        is_leap = time_us > clocks_us[partition] + leap_us
        is_tied = time_us == latest_times_us[symbol]
        is_tied_across_partitions = is_tied and partition != latest_partitions[symbol]
        if is_unknown or is_suspect or is_leap or is_tied_across_partitions:
            return row, repeats

        if is_tied and price == latest_prices[symbol]:
            repeats += 1
        elif time_us >= latest_times_us[symbol]:
            latest_times_us[symbol] = time_us
            latest_partitions[symbol] = partition
            latest_prices[symbol] = price
            becomes_latest[row] = True

        if norm[_TICKS] < MEMORY_TICKS:
            norm[_TICKS] += 1
        norm[_TYPICAL_MOVE] = _next_typical_move(abs(price - norm[_GOOD_PRICE]), norm[_TYPICAL_MOVE], norm[_TICKS])
        norm[_GOOD_PRICE] = price
        clocks_us[partition] = max(clocks_us[partition], time_us)
    return symbols.size, repeats
