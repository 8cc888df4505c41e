"""The symbols that are options' own quotes: which have expired, and whose closes a bar waits for."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags
from ..bars.timeline import Timeline
from ..events import NEVER, Bar
from ..symbols import SymbolTable
from .option_adjustments import Statement

_AWAITED_BARS = 2  # after its last explicit close


def expired_quotes(settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline, end_us: int) -> Flags:
    """By symbol: whether it is of an option that needs no price from the close at `end_us` on."""
    if end_us == NEVER or not symbols.is_quote.any():
        return np.zeros(len(symbols), dtype=bool)
    day = timeline.day(end_us)
    has_day_ended = settings.daily or timeline.trading_day(end_us) > day
    return symbols.has_expired(day if has_day_ended else day - 1)


def unawaited_quotes(symbols: SymbolTable, bars: Sequence[Bar], statements: Mapping[str, Statement]) -> Flags:
    """By symbol: the quotes whose explicit close the bar that follows `bars` does not wait for.

    It waits for one that has had a close of late, or is new. That close is about to come, and would restate the bar.
    """
    is_unawaited = symbols.is_quote.copy()
    if not is_unawaited.any():
        return is_unawaited
    for bar in bars[-_AWAITED_BARS:]:
        is_unawaited &= np.isnan(bar.prices) | (False if bar.is_tick is None else bar.is_tick)
    closed_us = bars[-1].end_us if bars else NEVER
    new = [name for name, statement in statements.items() if statement.since_us >= closed_us and name in symbols]
    is_unawaited[[symbols.index[name] for name in new]] = False
    return is_unawaited
