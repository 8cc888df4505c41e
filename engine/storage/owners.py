"""The owners of a universe's lasting state."""

from collections.abc import Mapping

from msgspec.structs import replace

from ...config.universe import UniverseSettings
from ..alert_log import AlertLog
from ..bars.builder import BarBuilder
from ..bars.silence import SilenceMonitor
from ..events import LastRead
from ..listings import Listings
from ..market.market import Market
from ..messages import Message, Stamp
from ..portfolio.desk import Desk
from ..recent import RecentLog
from ..send_order import SendOrder
from ..symbols import Reindexing
from .format2 import Entry, Identity, Revisions, Snapshot


class Owners:
    """Between them they hold all that outlives a restart. Each saves itself; this puts their forms side by side.

    `settings` are the `declared` ones with what the `listings` add. A journal entry tells only of what has been added
    to each owner, so after any other change `needs_snapshot` is set.
    """

    def __init__(self, name: str, declared: UniverseSettings, listings: Listings, revisions: Revisions) -> None:
        """Before any input."""
        self.name = name
        self.declared = declared
        self.listings = listings
        self.revisions = revisions
        self.settings, self.symbols = listings.applied_to(declared)
        self.bars = BarBuilder(self.settings, self.symbols)
        self.silence = SilenceMonitor(self.stamp(""), self.settings)
        self.market = Market(self.stamp(""), self.settings, self.symbols)
        self.desk = Desk(self.settings, self.symbols)
        self.recent = RecentLog()
        self.alerts = AlertLog()
        self.send_order = SendOrder()
        self.needs_snapshot = True

    def stamp(self, as_of: str) -> Stamp:
        """For results that are new."""
        return Stamp(self.name, as_of, self.revisions.first)

    def next_revision(self) -> int:
        self.revisions = replace(self.revisions, latest=self.revisions.latest + 1)
        self.needs_snapshot = True
        return self.revisions.latest

    def revise_all(self) -> None:
        """New results have a revision of their own from now on, since some of their ids have been used."""
        revision = self.next_revision()
        self.revisions = Revisions(first=revision, latest=revision)
        self.market.restamp(self.stamp(""))

    def relist(
        self, listings: Listings, renamed: Mapping[str, str] | None = None, stated_us: Mapping[str, int] | None = None
    ) -> list[Message]:
        """Move every owner to the symbols that these listings give. Returns the messages of a refit, if it took one.

        `stated_us` has, by option, the time from which actions adjust terms that a record has just given.
        """
        old_symbols = self.symbols
        self.listings = listings
        self.settings, self.symbols = listings.applied_to(self.declared)
        reindexing = Reindexing(old_symbols, self.symbols, renamed)
        self.bars.reindex(reindexing)
        refit_messages = self.market.apply_settings(
            self.settings,
            reindexing,
            remodelled=None,
            history=(),
            priced_until_us=self.bars.open_bars.priced_until_us(),
            stated_us=stated_us,
        )
        saved_desk = self.desk.save(changes_only=False)
        self.desk = Desk(self.settings, self.symbols)
        self.desk.restore(saved_desk, self.market.forecast)
        self.needs_snapshot = True
        return refit_messages or []

    def snapshot(self, offsets: dict[str, int], last_read: dict[str, LastRead]) -> Snapshot:
        self.needs_snapshot = False
        return Snapshot(
            identity=Identity.of(self.settings),
            offsets=offsets,
            last_read=last_read,
            bars=self.bars.save(changes_only=False),
            silences=self.silence.save(),
            market=self.market.save(),
            desk=self.desk.save(changes_only=False),
            recent=self.recent.save(changes_only=False),
            alerts=self.alerts.save(changes_only=False),
            last_words=self.send_order.save(changes_only=False),
            listings=self.listings,
            revisions=self.revisions,
        )

    def entry(self, offsets: dict[str, int], last_read: dict[str, LastRead]) -> Entry:
        """The changes since the last snapshot or entry."""
        return Entry(
            offsets=offsets,
            last_read=last_read,
            bars=self.bars.save(changes_only=True),
            silences=self.silence.save(),
            market=self.market.save_changes(),
            desk=self.desk.save(changes_only=True),
            recent=self.recent.save(changes_only=True),
            alerts=self.alerts.save(changes_only=True),
            last_words=self.send_order.save(changes_only=True),
        )
