"""When a refit begins, and at which bar it takes over."""

from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ...config.universe import UniverseSettings
from ...models.arrays import Flags
from ..saving import Count, Time
from ..symbols import Reindexing


class WindowEnd(NamedTuple):
    """The last closed bar, as a refit that began now would see it."""

    bars: int  # the count of bars that have had returns
    end_us: int
    is_eligible: Flags  # the symbols with enough history
    is_stuck: Flags


class PendingRefit(Struct, frozen=True):
    """A refit that has begun and not taken over. From this, it can be run again on the same window."""

    bars: Count  # the count of bars at which its window ends
    end_us: Time  # and that bar's end
    takes_over: Count | None  # the count at which it must take over; None for as soon as it is done
    is_eligible: list[bool]
    is_stuck: list[bool]


class SavedRefitPlan(Struct, frozen=True):
    """The fields of RefitPlan."""

    pending: PendingRefit | None
    another_is_due: bool


def is_due_by_count(settings: UniverseSettings, bars: int) -> bool:
    """Whether a refit falls due once so many bars have had returns."""
    every_bars = settings.refit.every_bars
    bars_since_warm = bars - settings.min_history
    return every_bars is not None and bars_since_warm >= 0 and bars_since_warm % every_bars == 0


class RefitPlan:
    """Owns the pending refit. There is at most one; any that falls due meanwhile begins when it has taken over."""

    def __init__(self) -> None:
        self.pending: PendingRefit | None = None
        self._another_is_due = False

    def begin(self, window_end: WindowEnd, delay_bars: int | None) -> None:
        """It takes over `delay_bars` later or, with None, at the first close after it is done."""
        self.pending = PendingRefit(
            bars=window_end.bars,
            end_us=window_end.end_us,
            takes_over=None if delay_bars is None else window_end.bars + delay_bars,
            is_eligible=window_end.is_eligible.tolist(),
            is_stuck=window_end.is_stuck.tolist(),
        )

    def finish(self) -> None:
        self.pending = None

    def after_bar(self, settings: UniverseSettings, window_end: WindowEnd, awaits_first_fit: bool) -> None:
        """Begin a refit if the count of bars, or a symbol's first fit, calls for one."""
        every_bars = settings.refit.every_bars
        if is_due_by_count(settings, window_end.bars):
            self._another_is_due = True
        if self.pending is None and (awaits_first_fit or self._another_is_due):
            has_fixed_bar = awaits_first_fit or every_bars is not None
            self.begin(window_end, settings.refit_delay_bars if has_fixed_bar else None)
            self._another_is_due = False

    def request(self, window_end: WindowEnd) -> None:
        """The schedule's call: refit now, or after the one that is pending."""
        if self.pending is not None:
            self._another_is_due = True
        elif window_end.is_eligible.any():
            self.begin(window_end, None)

    def save(self) -> SavedRefitPlan:
        return SavedRefitPlan(self.pending, self._another_is_due)

    def restore(self, saved: SavedRefitPlan) -> None:
        self.pending = saved.pending
        self._another_is_due = saved.another_is_due

    def reindex(self, reindexing: Reindexing) -> None:
        if self.pending is not None:
            self.pending = reindexed(self.pending, reindexing)


def reindexed(refit: PendingRefit, reindexing: Reindexing) -> PendingRefit:
    """It leaves newcomers out."""
    is_eligible = reindexing.items(refit.is_eligible, False)
    is_stuck = reindexing.items(refit.is_stuck, False)
    return replace(refit, is_eligible=is_eligible, is_stuck=is_stuck)
