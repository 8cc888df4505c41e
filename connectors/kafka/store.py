"""A universe's state topic."""

from collections.abc import Iterator
from contextlib import closing

from ...config.endpoints import KafkaSettings
from ...engine.frames import unframe
from ...engine.stored import Change, StateError
from ..clock import elapsed_us
from ..failures import Unavailable
from .client import TIMEOUT_SECONDS, Outgoing, TopicPartition, open_reader
from .cluster import Cluster
from .topics import state_topic, writer_id


class Store:
    def __init__(self, settings: KafkaSettings, universe: str, cluster: Cluster) -> None:
        self._settings, self._universe, self._cluster = settings, universe, cluster
        self.partition = TopicPartition(state_topic(settings.prefix, universe), 0)

    def read(self) -> tuple[list[Change], int]:
        """The changes from the last snapshot on, and the next one's number. Raises StateError.

        Call it only after making the universe's Writer, which settles the last owner's open transaction.
        """
        if len(self._cluster.partitions([self.partition.topic])) != 1:
            raise StateError("its topic must have exactly one partition")
        start, end = (ask([self.partition])[self.partition] for ask in (self._cluster.starts, self._cluster.ends))
        changes, number = unframe(self._records(start, end))
        if not changes and (start > 0 or self._cluster.has_offsets(writer_id(self._settings.prefix, self._universe))):
            raise StateError("the universe has run before, and its records have been deleted")
        return changes, number

    def _records(self, start: int, end: int) -> Iterator[tuple[int, bytes | None]]:
        if start == end:
            return
        with closing(open_reader(self._settings)) as reader:
            reader.assign({self.partition: start})
            position, moved_us = start, elapsed_us()
            while position < end:  # by position: the last offset is a transaction marker, which no poll returns
                for fetched in reader.poll(0.02).values():
                    yield from zip(fetched.offsets.tolist(), fetched.values, strict=True)
                if (now := reader.position(self.partition)) > position:
                    position, moved_us = now, elapsed_us()
                elif elapsed_us() - moved_us > TIMEOUT_SECONDS * 1e6:
                    raise Unavailable(f"reading {self.partition.topic} is stuck at offset {position}")

    def outgoing(self, records: list[bytes]) -> list[Outgoing]:
        return [Outgoing(self.partition.topic, self._universe.encode(), record) for record in records]

    def trim(self, offset: int) -> None:
        """Delete all before the committed snapshot that starts at `offset`."""
        self._cluster.delete_before(self.partition, offset)
