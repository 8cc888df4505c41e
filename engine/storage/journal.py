"""Writing a universe down: a small entry for each step, and a snapshot when entries have piled up."""

from typing import NamedTuple

from ..events import LastRead
from .frames import frame
from .owners import Owners
from .state_log import encode

# Recovery replays at most about this much after a snapshot, however long the universe has run.
_MAX_BARS = 100
_MAX_ENTRIES = 1000
_MIN_BYTES = 1 << 20  # or as many as the snapshot has


class StateRecords(NamedTuple):
    """One change, to be appended to the state log in whole or not at all."""

    records: list[bytes]
    is_snapshot: bool  # if so, all before it may then be deleted


class Journal:
    """Owns the numbering of the changes, and the choice between an entry and a snapshot. It starts with a snapshot."""

    def __init__(self, owners: Owners, next_number: int) -> None:
        self._owners = owners
        self._next_number = next_number
        # Until the next snapshot:
        self._bars_left = 0
        self._entries_left = 0
        self._bytes_left = 0

    @property
    def is_snapshot_due(self) -> bool:
        return self._owners.needs_snapshot or min(self._bars_left, self._entries_left, self._bytes_left) <= 0

    def write(self, offsets: dict[str, int], last_read: dict[str, LastRead]) -> StateRecords:
        is_snapshot = self.is_snapshot_due
        records = self._write_snapshot(offsets, last_read) if is_snapshot else self._write_entry(offsets, last_read)
        self._next_number += 1
        return StateRecords(records, is_snapshot)

    def _write_snapshot(self, offsets: dict[str, int], last_read: dict[str, LastRead]) -> list[bytes]:
        # The snapshot is large, so it is let go before the records make another copy of it.
        payload = encode(self._owners.snapshot(offsets, last_read))
        records = frame(self._next_number, payload)
        self._bars_left = _MAX_BARS
        self._entries_left = _MAX_ENTRIES
        self._bytes_left = max(_MIN_BYTES, sum(map(len, records)))
        return records

    def _write_entry(self, offsets: dict[str, int], last_read: dict[str, LastRead]) -> list[bytes]:
        entry = self._owners.entry(offsets, last_read)
        records = frame(self._next_number, encode(entry))
        self._bars_left -= len(entry.market.closes)
        self._entries_left -= 1
        self._bytes_left -= sum(map(len, records))
        return records
