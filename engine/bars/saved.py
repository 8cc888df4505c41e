"""The form in which a BarBuilder is saved."""

from msgspec import Struct
from msgspec.structs import replace

from ..events import Price, TradeCancel
from .freshness import SavedFreshness
from .last_trades import SavedLastTrades
from .open_bars import SavedOpenBars
from .outliers import SavedOutlierFilter
from .tick_ranges import SavedTickRanges
from .watermark import SavedPartitionClock


class SavedBars(Struct, frozen=True, omit_defaults=True):
    """A BarBuilder, whole or as it changed since the last save."""

    clocks: dict[str, SavedPartitionClock]
    open_bars: SavedOpenBars
    outliers: SavedOutlierFilter
    parked: list[Price] = []
    freshness: SavedFreshness | None = None  # None if it is as it was
    last_trades: SavedLastTrades | None = None  # None until a trade has had an id
    cancels: list[TradeCancel] = []
    tick_ranges: SavedTickRanges | None = None  # None if the models use no ranges

    def followed_by(self, changes: "SavedBars") -> "SavedBars":
        last_trades = changes.last_trades
        if self.last_trades is not None and last_trades is not None:
            last_trades = self.last_trades.followed_by(last_trades)
        tick_ranges = changes.tick_ranges
        if self.tick_ranges is not None and tick_ranges is not None:
            tick_ranges = self.tick_ranges.followed_by(tick_ranges)
        return replace(
            changes,
            open_bars=self.open_bars.followed_by(changes.open_bars),
            freshness=changes.freshness or self.freshness,
            last_trades=last_trades,
            cancels=self.cancels + changes.cancels,
            tick_ranges=tick_ranges,
        )
