"""A universe's state topic."""

from collections.abc import Iterator

from ...config.endpoints import KafkaSettings
from ...engine.universe import StateError, StateLog
from .client import Outgoing, TopicPartition
from .cluster import Cluster
from .ranges import read_ranges
from .topics import state_topic, writer_id

DELETED = "the universe has run before, and its records have been deleted"


class StateStore:
    """The partition that holds a universe's state log. What its records mean is the engine's business."""

    def __init__(self, settings: KafkaSettings, universe: str, cluster: Cluster) -> None:
        self._settings = settings
        self._universe = universe
        self._cluster = cluster
        self._partition = TopicPartition(state_topic(settings.prefix, universe), 0)

    def read(self) -> StateLog:
        """Raises StateError.

        Call it only after making the universe's Writer, which settles the last owner's open transaction.
        """
        self._cluster.describe([self._partition.topic])  # so that a deleted one is named as such
        state = StateLog.read(self._records(self.start_offset(), self.end_offset()))
        if state.is_empty and (self.start_offset() > 0 or self.has_committed_offsets()):
            raise StateError(DELETED)
        return state

    def read_committed(self) -> StateLog:
        """For anyone but the owner: up to any open transaction. Raises StateError, or OutOfRange if it is trimmed."""
        start = self.start_offset()
        end = self._cluster.stable_ends([self._partition])[self._partition]
        return StateLog.read(self._records(start, end))

    def start_offset(self) -> int:
        return self._cluster.starts([self._partition])[self._partition]

    def end_offset(self) -> int:
        return self._cluster.ends([self._partition])[self._partition]

    def has_committed_offsets(self) -> bool:
        return self._cluster.has_offsets(writer_id(self._settings.prefix, self._universe))

    def _records(self, start: int, end: int) -> Iterator[tuple[int, bytes | None]]:
        """Each one's offset and value."""
        for fetched in read_ranges(self._settings, {self._partition: start}, {self._partition: end}):
            yield from zip(fetched.offsets.tolist(), fetched.values, strict=True)

    def outgoing(self, records: list[bytes]) -> list[Outgoing]:
        return [Outgoing(self._partition.topic, self._universe.encode(), record, partition=0) for record in records]

    def delete_before(self, offset: int) -> None:
        """`offset` must be that of a committed snapshot or reset. If it is not known, the next one will do."""
        if offset >= 0:
            self._cluster.delete_before(self._partition, offset)
