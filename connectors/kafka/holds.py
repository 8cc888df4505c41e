"""Open transactions, whoever's they are, and what they keep from being read."""

import logging
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..runtime.clock import elapsed_us
from .client import TopicPartition, partition_name
from .cluster import Cluster

log = logging.getLogger(__name__)


class _Sighting(NamedTuple):
    """Where a partition ended at some time, on the monotonic clock."""

    end: int
    seen_us: int
    is_first: bool  # whether it was the universe's first look, so that the records may be of any age


class _Blockage:
    """Owns what is known of a partition that has had one open transaction or another ever since it was noticed."""

    def __init__(self, offset: int) -> None:
        self.offset = offset  # at which the first open transaction begins
        self.sightings: deque[_Sighting] = deque()  # of ends beyond that offset, oldest first
        self.has_moved = False
        self.is_lasting = False
        self.lasted_us: int | None = None  # when its first transaction was last seen to have lasted
        self.hides_records = False  # whether committed ones lie behind it
        self.searched_to = offset

    def move_to(self, offset: int) -> None:
        """The next transaction is as old as the first sighting that had its record, however new it is at the front."""
        if offset == self.offset:
            return
        self.offset = offset
        self.has_moved = True
        self.hides_records = False
        self.searched_to = offset
        while self.sightings and self.sightings[0].end <= offset:
            self.sightings.popleft()


class OpenTransactions:
    """Owns what is known of the open transactions in a universe's inputs and outputs.

    No reader gets past one, even to other producers' committed records. While one is young, such records are worth
    waiting for. Once it has lasted, the universe goes on without them, and says so.
    """

    def __init__(self, universe: str, cluster: Cluster, patience_us: int) -> None:
        self._universe = universe
        self._cluster = cluster
        self._patience_us = patience_us
        self._blockages: dict[TopicPartition, _Blockage] = {}
        self._has_looked = False

    def update(
        self,
        ends: Mapping[TopicPartition, int],
        stable_ends: Mapping[TopicPartition, int],
        inputs: Collection[TopicPartition],
    ) -> None:
        """`ends` must have been looked up first, or a record that came between would pass for a transaction."""
        blockages = {}
        for partition, offset in stable_ends.items():
            if offset >= ends[partition]:
                continue
            blockage = self._blockages.get(partition) or _Blockage(offset)
            blockage.move_to(offset)
            if not blockage.sightings or blockage.sightings[-1].end < ends[partition]:
                blockage.sightings.append(_Sighting(ends[partition], elapsed_us(), not self._has_looked))
            self._note_age(partition, blockage)
            blockages[partition] = blockage
        self._blockages = blockages
        self._has_looked = True
        worth_a_look = {*inputs, *self.lasting(also_suspected=True)}  # the outputs nearly always have one of our own
        self.look_behind({partition: ends[partition] for partition in worth_a_look})

    def look_behind(self, ends: Mapping[TopicPartition, int]) -> None:
        """Search whatever is new behind these partitions' transactions for committed records."""
        for partition, blockage in self._blockages.items():
            end = ends.get(partition, 0)
            if not blockage.hides_records and end > blockage.searched_to:
                blockage.hides_records = self._cluster.has_committed_records(partition, blockage.searched_to, end)
                blockage.searched_to = end

    def is_worth_waiting_for(self, partition: TopicPartition) -> bool:
        """Not where one follows another, since producers whose transactions overlap would be waited for for ever."""
        blockage = self._blockages.get(partition)
        if blockage is None or blockage.is_lasting or blockage.has_moved:
            return False
        return blockage.hides_records

    def follow_one_another(self, partition: TopicPartition) -> bool:
        """Whether the partition, which is blocked, has had one transaction open as another ended."""
        return self._blockages[partition].has_moved

    def lasting(self, also_suspected: bool) -> list[TopicPartition]:
        """The partitions whose first transactions have lasted. One that was open at the start is suspected of that."""
        return [
            partition
            for partition, blockage in self._blockages.items()
            if blockage.is_lasting or (also_suspected and blockage.sightings[0].is_first)
        ]

    def holds(self, partitions: Collection[TopicPartition], awaited: Collection[TopicPartition] = ()) -> list[str]:
        """What is held up in some of the `lasting` partitions, in words. A bar waits for the `awaited` ones."""
        holds = []
        for partition in partitions:
            blockage = self._blockages[partition]
            which = f"an open transaction at offset {blockage.offset} of {partition_name(partition)}"
            if blockage.hides_records:
                holds.append(f"{which} keeps later records from being read")
            elif partition in awaited:
                holds.append(f"{which} keeps a bar open")
        return holds

    def _note_age(self, partition: TopicPartition, blockage: _Blockage) -> None:
        """After one that lasted, the next is not believed to be brief until it has had the time to show it."""
        was_lasting = blockage.is_lasting
        now_us = elapsed_us()
        if now_us - blockage.sightings[0].seen_us >= self._patience_us:
            blockage.lasted_us = now_us
        blockage.is_lasting = blockage.lasted_us is not None and now_us - blockage.lasted_us <= self._patience_us
        if blockage.is_lasting and not was_lasting:
            facts = {"universe": self._universe, "partition": partition_name(partition), "offset": blockage.offset}
            log.warning("a transaction stays open", extra=facts)
