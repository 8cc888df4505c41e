"""When the portfolios are revalued between closes."""

from msgspec import Struct

from ..events import NEVER
from ..saving import Count, Time, TimeOrExtreme

_PAUSE_US = 500_000  # without a tick or a trade, on the monotonic clock


class SavedPacing(Struct, frozen=True):
    """The fields of RevaluationPacing that follow from the input."""

    changes: Count
    published_changes: Count
    time_us: Time
    due_us: TimeOrExtreme
    has_traded: bool


class RevaluationPacing:
    """Owns the count of the ticks and trades that have moved the marks, and how many of them have been published.

    Ticks bring a revaluation once in each `mark_every` of event time. So that the last ones before a pause are not left
    unpublished, a pause brings one too, at no faster a pace by the monotonic clock.
    """

    def __init__(self, mark_every_us: int) -> None:
        self._mark_every_us = mark_every_us
        self.changes = 0  # the count goes into the ids of revaluations
        self._published_changes = 0
        self.time_us = 0  # of the latest change
        self.due_us = NEVER  # the event time of the next revaluation
        self.has_traded = False  # since the last

        # What `note_rest` last saw, and when on the monotonic clock. None of it is saved.
        self._changes_seen = 0
        self._changed_us = 0
        self._has_published = False
        self._published_us = 0

    @property
    def has_unpublished(self) -> bool:
        return self.changes > self._published_changes

    def note_ticks(self, count: int, time_us: int) -> None:
        self.changes += count
        self.time_us = time_us

    def note_trade(self, time_us: int) -> None:
        self.changes += 1
        self.time_us = time_us
        self.has_traded = True

    def schedule_after(self, time_us: int) -> None:
        self.due_us = time_us - time_us % self._mark_every_us + self._mark_every_us

    def note_published(self) -> None:
        """All the changes so far are out, as they are after a close."""
        self._published_changes = self.changes
        self.has_traded = False

    def note_revaluation(self) -> None:
        """Of any portfolio, for any cause."""
        self._has_published = True

    def note_rest(self, elapsed_us: int) -> bool:
        """No input waits. Returns whether that has lasted long enough to be a pause."""
        if self.changes != self._changes_seen:
            self._changes_seen = self.changes
            self._changed_us = elapsed_us
        if self._has_published:
            self._has_published = False
            self._published_us = elapsed_us
        is_still = elapsed_us - self._changed_us > _PAUSE_US
        return is_still and elapsed_us - self._published_us > self._mark_every_us

    def save(self) -> SavedPacing:
        return SavedPacing(self.changes, self._published_changes, self.time_us, self.due_us, self.has_traded)

    def restore(self, saved: SavedPacing) -> None:
        self.changes = saved.changes
        self._published_changes = saved.published_changes
        self.time_us = saved.time_us
        self.due_us = saved.due_us
        self.has_traded = saved.has_traded
