"""The owners of a universe's lasting state."""

from typing import NamedTuple

from ...config.universe import UniverseSettings
from ..bars.builder import BarBuilder
from ..bars.silence import SilenceMonitor
from ..market.market import Market
from ..portfolio.desk import Desk
from ..recent import RecentLog
from ..symbols import SymbolTable
from .format2 import Entry, Identity, Snapshot


class Owners(NamedTuple):
    """Between them they hold all that outlives a restart. Each saves itself; this puts their forms side by side."""

    name: str
    settings: UniverseSettings
    symbols: SymbolTable
    bars: BarBuilder
    silence: SilenceMonitor
    market: Market
    desk: Desk
    recent: RecentLog

    @classmethod
    def new(cls, name: str, settings: UniverseSettings) -> "Owners":
        """Before any input."""
        symbols = SymbolTable(settings)
        return cls(
            name=name,
            settings=settings,
            symbols=symbols,
            bars=BarBuilder(settings, symbols),
            silence=SilenceMonitor(name, settings),
            market=Market(name, settings, symbols),
            desk=Desk(name, settings, symbols),
            recent=RecentLog(),
        )

    def snapshot(self, offsets: dict[str, int]) -> Snapshot:
        return Snapshot(
            identity=Identity.of(self.settings),
            offsets=offsets,
            bars=self.bars.save(changes_only=False),
            silences=self.silence.save(),
            market=self.market.save(),
            desk=self.desk.save(changes_only=False),
            recent=self.recent.save(changes_only=False),
        )

    def entry(self, offsets: dict[str, int]) -> Entry:
        """The changes since the last snapshot or entry."""
        return Entry(
            offsets=offsets,
            bars=self.bars.save(changes_only=True),
            silences=self.silence.save(),
            market=self.market.save_changes(),
            desk=self.desk.save(changes_only=True),
            recent=self.recent.save(changes_only=True),
        )
