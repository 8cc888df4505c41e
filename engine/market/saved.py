"""The saved forms of a Market."""

from msgspec import Struct
from msgspec.structs import replace

from ..ranges import SavedRanges
from ..saving import Count, Time
from .actions import SavedActions
from .amendments import Amendment
from .closing import SavedPublishedRisk
from .entitlements import Adjustment
from .history import Cell, SavedPriceHistory
from .model_state import SavedModelState
from .option_adjustments import Statement
from .parameters import SavedParameters
from .refit_log import RefitRecord
from .refit_plan import PendingRefit, SavedRefitPlan
from .returns import SavedReturnCalculator


class SavedClose(Struct, frozen=True):
    """A closed bar, with all that it takes to close it again without any estimation."""

    end_us: Time
    prices: bytes
    adjustments: tuple[Adjustment, ...]
    pending: PendingRefit | None  # as it began
    parameters: SavedParameters | None  # of the refit that took over at it
    is_tick: bytes = b""
    confirmed: tuple[Count, ...] = ()
    old_ticks: dict[Count, Time] = {}
    ranges: SavedRanges | None = None


class SavedMarketChanges(Struct, frozen=True):
    """What has happened in a Market since the last save. No bar closes while an amendment waits."""

    closes: list[SavedClose]
    actions: SavedActions | None  # None if they are as they were
    refits: SavedRefitPlan
    published_risk: SavedPublishedRisk | None  # None if no bar has closed
    amendments: list[Amendment] = []
    confirmed: list[Cell] = []


class SavedMarket(Struct, frozen=True):
    """A Market: its large parts as they stood at one bar, and the changes since."""

    calculator: SavedReturnCalculator
    history: SavedPriceHistory
    episodes: dict[int, bytes]
    models: SavedModelState
    refit_log: list[RefitRecord]
    changes: SavedMarketChanges
    unamended_ends_us: list[Time] | None = None
    options: dict[str, Statement] = {}

    def followed_by(self, later: SavedMarketChanges) -> "SavedMarket":
        changes = replace(
            later,
            closes=self.changes.closes + later.closes,
            actions=later.actions or self.changes.actions,
            published_risk=later.published_risk or self.changes.published_risk,
            amendments=self.changes.amendments + later.amendments,
        )
        return replace(self, changes=changes)
