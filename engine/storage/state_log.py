"""A universe's stored records, read as the changes that count, in the present format."""

from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import msgspec

from ..events import LastRead
from ..saving import StateError
from . import format1
from .format2 import Change, Entry, Reset, Skip, Snapshot
from .frames import FramedChange, frame, unframe

_decode_format_1 = msgspec.msgpack.Decoder(format1.Change).decode
_decode_format_2 = msgspec.msgpack.Decoder(Change).decode


def encode(change: Change) -> bytes:
    return msgspec.msgpack.encode(change)


class StateLog(NamedTuple):
    """The changes from the last snapshot or reset on. It may have none."""

    changes: list[Change]
    next_number: int

    @classmethod
    def read(cls, records: Iterable[tuple[int, bytes | None]]) -> "StateLog":
        """From (offset, value) pairs. Raises StateError for any record that is damaged, missing or repeated."""
        changes: list[Change] = []
        next_number = 0
        for framed in unframe(records):
            change = _decode(framed)
            if isinstance(change, Snapshot | Reset):
                changes = []
            elif not changes or framed.number != next_number:
                raise StateError(f"the change at offset {framed.last_offset} does not follow what comes before it")
            changes.append(change)
            next_number = framed.number + 1
        return cls(changes, next_number)

    @property
    def is_empty(self) -> bool:
        return not self.changes

    def offsets(self) -> dict[str, int]:
        """Where each partition is to be read from."""
        offsets: dict[str, int] = {}
        for change in self.changes:
            if isinstance(change, Snapshot | Entry):
                offsets = dict(change.offsets)
            elif isinstance(change, Skip):
                offsets |= change.offsets
        return offsets

    def last_read(self) -> dict[str, LastRead]:
        """By partition."""
        last_read: dict[str, LastRead] = {}
        for change in self.changes:
            if isinstance(change, Snapshot | Entry):
                last_read = change.last_read
            elif isinstance(change, Skip):
                last_read = {name: read for name, read in last_read.items() if name not in change.offsets}
                last_read |= change.last_read
        return last_read

    @property
    def has_lost_positions(self) -> bool:
        """Whether an operator has gone past lost records of positions since the universe last ran."""
        since_it_ran = takewhile(lambda change: isinstance(change, Skip | Reset), reversed(self.changes))
        return any(isinstance(change, Skip | Reset) and change.has_lost_positions for change in since_it_ran)

    def records_to_skip_to(
        self, offsets: dict[str, int], last_read: dict[str, LastRead] | None = None, has_lost_positions: bool = False
    ) -> list[bytes]:
        """What to append, so that those partitions are read from other offsets."""
        return frame(self.next_number, encode(Skip(offsets, last_read or {}, has_lost_positions)))

    def latest(self) -> Snapshot | None:
        """The snapshot that the changes start with, followed by all their entries."""
        if not self.changes or not isinstance(self.changes[0], Snapshot):
            return None
        snapshot = self.changes[0]
        for change in self.changes:
            if isinstance(change, Entry):
                snapshot = snapshot.followed_by(change)
        return snapshot

    def last_reset(self) -> Reset:
        """For a log without a snapshot."""
        return next((change for change in self.changes if isinstance(change, Reset)), Reset())

    def records_to_reset(self, has_lost_positions: bool = False) -> list[bytes]:
        """What to append, so that all before it can be deleted."""
        saved = self.latest()
        reset = self.last_reset()
        if saved is not None:
            revisions = saved.revisions
            had_only_closes = not saved.desk.pacing.changes and revisions.latest == revisions.first
            reset = Reset(revisions.latest + 1, revisions.inputs if had_only_closes else None)
        if has_lost_positions:
            reset = Reset(reset.revision, inputs=None, has_lost_positions=True)
        return frame(0, encode(reset))

    @staticmethod
    def records_to_reset_unread(revision: int, has_lost_positions: bool) -> list[bytes]:
        """Likewise, for a log that is damaged or gone. `revision` must be higher than any that it had."""
        return frame(0, encode(Reset(revision, has_lost_positions=has_lost_positions)))


def _decode(framed: FramedChange) -> Change:
    try:
        if framed.version == 1:
            return format1.upgrade(_decode_format_1(framed.payload))
        return _decode_format_2(framed.payload)
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
        raise StateError(f"the change that ends at offset {framed.last_offset} is malformed: {error}") from None
