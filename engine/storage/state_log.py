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
    def has_skipped(self) -> bool:
        """Whether an operator has gone past lost input since the last snapshot."""
        return any(isinstance(change, Skip) for change in self.changes)

    def new_doubt_us(self) -> int | None:
        """If an operator has put the holdings in doubt since the universe last ran: from when a book ends that."""
        since_it_ran = takewhile(lambda change: isinstance(change, Skip | Reset), reversed(self.changes))
        times_us = [change.books_from_us for change in since_it_ran if isinstance(change, Skip | Reset)]
        return _latest(times_us)

    def doubt_us(self) -> int | None:
        """Likewise, if any portfolio's holdings are in doubt still."""
        saved = self.latest()
        portfolios = () if saved is None else saved.desk.portfolios.values()
        return _latest([self.new_doubt_us(), *(each.holdings.books_from_us for each in portfolios)])

    @property
    def has_announced_actions(self) -> bool:
        """Whether its symbols have corporate actions that came in records, rather than from the settings."""
        saved = self.latest()
        if saved is None or saved.market.changes.actions is None:
            return False
        actions = saved.market.changes.actions
        announced = {key for key, _ in actions.table} - {key for key, _ in actions.declared or ()}
        return any(key.symbol in saved.identity.symbols for key in announced)

    def records_to_skip_to(
        self, offsets: dict[str, int], last_read: dict[str, LastRead] | None = None, books_from_us: int | None = None
    ) -> list[bytes]:
        """What to append, so that those partitions are read from other offsets."""
        return frame(self.next_number, encode(Skip(offsets, last_read or {}, books_from_us)))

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

    def records_to_reset(self, has_all_input: bool = True, books_from_us: int | None = None) -> list[bytes]:
        """What to append, so that all before it can be deleted."""
        saved = self.latest()
        reset = self.last_reset()
        if saved is not None:
            revisions = saved.revisions
            had_only_closes = not saved.desk.pacing.changes and revisions.latest == revisions.first
            reset = Reset(revisions.latest + 1, revisions.inputs if had_only_closes else None)
        will_be_the_same = has_all_input and books_from_us is None and not self.has_skipped
        return frame(0, encode(Reset(reset.revision, reset.inputs if will_be_the_same else None, books_from_us)))

    @staticmethod
    def records_to_reset_unread(revision: int, books_from_us: int | None) -> list[bytes]:
        """Likewise, for a log that is damaged or gone. `revision` must be higher than any that it had."""
        return frame(0, encode(Reset(revision, books_from_us=books_from_us)))


def _latest(times_us: list[int | None]) -> int | None:
    return max((time_us for time_us in times_us if time_us is not None), default=None)


def _decode(framed: FramedChange) -> Change:
    try:
        if framed.version == 1:
            return format1.upgrade(_decode_format_1(framed.payload))
        return _decode_format_2(framed.payload)
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
        raise StateError(f"the change that ends at offset {framed.last_offset} is malformed: {error}") from None
