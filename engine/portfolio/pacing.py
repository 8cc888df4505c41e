"""When the portfolios are revalued between closes."""

from typing import NamedTuple

from msgspec import Struct

from ..events import NEVER
from ..saving import Count, Time, TimeOrExtreme

_PAUSE_US = 500_000  # without a price or a trade, on the monotonic clock


class SavedPacing(Struct, frozen=True):
    """The fields of RevaluationPacing that follow from the input."""

    changes: Count
    published_changes: Count
    time_us: Time
    due_us: TimeOrExtreme
    has_traded: bool
    has_unjudged: bool = False
    closes: Count = 0
    published_closes: Count = 0
    revision: Count = 0


class Pause(NamedTuple):
    """How long no input has come."""

    has_begun: bool
    is_long: bool  # whether `mark_every` has also passed since the last revaluation


class RevaluationPacing:
    """Owns the count of the ticks, trades and closes that have moved the marks, and how many have been published.

    Ticks bring a revaluation once in each `mark_every` of event time. So that the last ones before a pause are not left
    unpublished, a pause brings one too, at no faster a pace by the monotonic clock.
    """

    def __init__(self, mark_every_us: int) -> None:
        self._mark_every_us = mark_every_us
        self.changes = 0  # all but closes
        self._published_changes = 0
        self._closes = 0  # explicit ones, in the open bar
        self._published_closes = 0
        self._revision = 0  # of a restatement that has come since the latest change
        self.time_us = 0  # of the latest change
        self.due_us = NEVER  # the event time of the next revaluation
        self.has_traded = False  # since the last
        self.has_unjudged = False  # whether the marks have moved since the limits were judged

        # What `note_rest` last saw, and when on the monotonic clock. None of it is saved.
        self._count_seen = 0
        self._changed_us = 0
        self._has_published = False
        self._published_us = 0

    @property
    def label(self) -> tuple[int | str, ...]:
        """It goes into the ids of revaluations."""
        are_only_closes_new = self._closes > 0 and not self.has_unpublished
        counts = (self.changes, self._closes) if are_only_closes_new else (self.changes,)
        return (*counts, f"r{self._revision}") if self._revision else counts

    @property
    def has_unpublished(self) -> bool:
        return self.changes > self._published_changes

    @property
    def has_new_closes(self) -> bool:
        return self._closes > self._published_closes

    @property
    def has_shown_closes(self) -> bool:
        return self._published_closes > 0

    def is_due(self, time_us: int) -> bool:
        """Whether a tick of that time brings a revaluation. Closes that come together are published together."""
        return time_us >= self.due_us or self._closes > self._published_closes

    def is_overdue(self, time_us: int) -> bool:
        """Whether one fell due so long before that tick that the marks before it must be judged first."""
        return self.has_unjudged and time_us >= self.due_us + self._mark_every_us

    def note_ticks(self, count: int, time_us: int) -> None:
        self.changes += count
        self._revision = 0
        self.time_us = time_us
        self.has_unjudged = True

    def note_trade(self, time_us: int) -> None:
        self.note_ticks(1, time_us)
        self.has_traded = True

    def note_close(self) -> None:
        self._closes += 1

    def note_restated(self, revision: int) -> None:
        """It is not counted as a change. When it ends goes by the clock, and so then would every later id."""
        self._revision = revision

    def note_time(self, time_us: int) -> None:
        self.time_us = max(self.time_us, time_us)

    def schedule_after(self, time_us: int) -> None:
        self.due_us = time_us - time_us % self._mark_every_us + self._mark_every_us

    def note_published(self, were_limits_judged: bool) -> None:
        """All the changes so far are out."""
        self._published_changes = self.changes
        self._published_closes = self._closes
        self.has_traded = False
        self.has_unjudged &= not were_limits_judged

    def note_limits_judged(self) -> None:
        self.has_unjudged = False

    def note_bar_closed(self) -> None:
        self._closes = 0
        self._revision = 0
        self.note_published(were_limits_judged=True)

    def note_revaluation(self) -> None:
        """Of any portfolio, for any cause."""
        self._has_published = True

    def note_rest(self, elapsed_us: int) -> Pause:
        """No input waits."""
        if self.changes + self._closes != self._count_seen:
            self._count_seen = self.changes + self._closes
            self._changed_us = elapsed_us
        if self._has_published:
            self._has_published = False
            self._published_us = elapsed_us
        has_begun = elapsed_us - self._changed_us > _PAUSE_US
        return Pause(has_begun, is_long=has_begun and elapsed_us - self._published_us > self._mark_every_us)

    def save(self) -> SavedPacing:
        return SavedPacing(
            changes=self.changes,
            published_changes=self._published_changes,
            time_us=self.time_us,
            due_us=self.due_us,
            has_traded=self.has_traded,
            has_unjudged=self.has_unjudged,
            closes=self._closes,
            published_closes=self._published_closes,
            revision=self._revision,
        )

    def restore(self, saved: SavedPacing) -> None:
        self.changes = saved.changes
        self._published_changes = saved.published_changes
        self.time_us = saved.time_us
        self.due_us = saved.due_us
        self.has_traded = saved.has_traded
        self.has_unjudged = saved.has_unjudged
        self._closes = saved.closes
        self._published_closes = saved.published_closes
        self._revision = saved.revision
