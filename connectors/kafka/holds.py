"""Open transactions, whoever's they are, and what they keep from being read."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..runtime.clock import elapsed_us
from .client import TopicPartition, partition_name
from .cluster import Cluster

log = logging.getLogger(__name__)


@dataclass
class _OpenTransaction:
    """The first that is open in a partition."""

    offset: int  # at which it begins
    seen_us: int  # when it was first seen, on the monotonic clock
    follows_another: bool  # without a break that was seen
    is_lasting: bool = False
    hides_records: bool = False  # whether committed ones lie behind it
    searched_to: int = 0  # the end of the partition when that was last asked


class OpenTransactions:
    """Owns what is known of the open transactions in a universe's inputs and outputs.

    No reader gets past one, even to other producers' committed records. While one is young, such records are worth
    waiting for. Once it has lasted, the universe goes on without them, and says so.
    """

    def __init__(self, universe: str, cluster: Cluster, patience_us: int) -> None:
        self._universe = universe
        self._cluster = cluster
        self._patience_us = patience_us
        self._open: dict[TopicPartition, _OpenTransaction] = {}

    def update(
        self,
        ends: Mapping[TopicPartition, int],
        stable_ends: Mapping[TopicPartition, int],
        inputs: Collection[TopicPartition],
    ) -> None:
        """`ends` must have been looked up first, or a record that came between would pass for a transaction."""
        still_open = {}
        for partition, offset in stable_ends.items():
            if offset >= ends[partition]:
                continue
            transaction = self._open.get(partition)
            if transaction is None or transaction.offset != offset:
                transaction = _OpenTransaction(offset, elapsed_us(), follows_another=transaction is not None)
            self._note_age(partition, transaction)
            if partition in inputs or transaction.is_lasting:  # the outputs nearly always have one of our own
                self._search_behind(partition, transaction, ends[partition])
            still_open[partition] = transaction
        self._open = still_open

    def is_worth_waiting_for(self, partition: TopicPartition) -> bool:
        """Not where one follows another, since producers whose transactions overlap would be waited for for ever."""
        transaction = self._open.get(partition)
        if transaction is None or transaction.is_lasting or transaction.follows_another:
            return False
        return transaction.hides_records

    def lasting(self) -> list[TopicPartition]:
        """The partitions whose transactions have lasted."""
        return [partition for partition, transaction in self._open.items() if transaction.is_lasting]

    def holds(self, partitions: Collection[TopicPartition], awaited: Collection[TopicPartition] = ()) -> list[str]:
        """What is held up in some of the `lasting` partitions, in words. A bar waits for the `awaited` ones."""
        holds = []
        for partition in partitions:
            transaction = self._open[partition]
            which = f"an open transaction at offset {transaction.offset} of {partition_name(partition)}"
            if transaction.hides_records:
                holds.append(f"{which} keeps later records from being read")
            elif partition in awaited:
                holds.append(f"{which} keeps a bar open")
        return holds

    def _note_age(self, partition: TopicPartition, transaction: _OpenTransaction) -> None:
        if transaction.is_lasting or elapsed_us() - transaction.seen_us < self._patience_us:
            return
        transaction.is_lasting = True
        facts = {"universe": self._universe, "partition": partition_name(partition), "offset": transaction.offset}
        log.warning("a transaction stays open", extra=facts)

    def _search_behind(self, partition: TopicPartition, transaction: _OpenTransaction, end: int) -> None:
        if not transaction.hides_records and end > transaction.searched_to:
            transaction.hides_records = self._cluster.has_committed_records(partition, transaction.offset, end)
            transaction.searched_to = end
