"""A universe's stored records, read as the changes that count, in the present format."""

from collections.abc import Iterable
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
        """By partition. Nothing is known of one whose offset an operator has moved since."""
        last_read: dict[str, LastRead] = {}
        for change in self.changes:
            if isinstance(change, Snapshot | Entry):
                last_read = change.last_read
            elif isinstance(change, Skip):
                last_read = {name: read for name, read in last_read.items() if name not in change.offsets}
        return last_read

    def records_to_skip_to(self, offsets: dict[str, int]) -> list[bytes]:
        """What to append, so that those partitions are read from other offsets."""
        return frame(self.next_number, encode(Skip(offsets)))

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

    def records_to_reset(self) -> list[bytes]:
        """What to append, so that all before it can be deleted."""
        saved = self.latest()
        if saved is None:
            return frame(0, encode(self.last_reset()))
        revisions = saved.revisions
        had_only_closes = not saved.desk.pacing.changes and revisions.latest == revisions.first
        return frame(0, encode(Reset(revisions.latest + 1, revisions.inputs if had_only_closes else None)))

    @staticmethod
    def records_to_reset_unread(record_count: int) -> list[bytes]:
        """Likewise, for a damaged log that has had so many records. It has had fewer restatements than that."""
        return frame(0, encode(Reset(record_count + 1)))


def _decode(framed: FramedChange) -> Change:
    try:
        if framed.version == 1:
            return format1.upgrade(_decode_format_1(framed.payload))
        return _decode_format_2(framed.payload)
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
        raise StateError(f"the change that ends at offset {framed.last_offset} is malformed: {error}") from None
