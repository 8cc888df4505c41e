"""A universe's input topics, read and decoded."""

import logging

from ...config.durations import SECOND_US
from ...config.settings import Settings
from ...engine.events import Clock, InputPartition
from ...engine.messages import Message
from ...engine.universe import IdleCheck, Universe
from ..codecs.choice import codec_for
from ..codecs.registry.readers import SchemaReaders
from ..failures import Fatal
from ..runtime.clock import elapsed_us, read_clock
from .client import OutOfRange, Reader, TopicPartition, partition_name
from .cluster import Cluster

log = logging.getLogger(__name__)

_SURVEY_EVERY_US = 2 * SECOND_US  # of the topics' partitions and ends
_WARN_EVERY_US = 60 * SECOND_US  # of input that was left out
_WORTH_A_WARNING = ("late", "future", "bad_print", "rejected")


class KafkaSource:
    """Owns the reader's place in each input partition, and what is known of where each ends.

    The order in which records are taken is the engine's business. This tells it what only the broker knows: which
    partitions have a backlog, and which have been read to their end.
    """

    has_ended = False

    def __init__(
        self,
        universe: Universe,
        settings: Settings,
        cluster: Cluster,
        reader: Reader,
        offsets: dict[str, int],
        schemas: SchemaReaders | None = None,
    ) -> None:
        """Reads on from `offsets`, which are by partition's name; a partition that is not there, from its beginning."""
        self._universe = universe
        self._cluster = cluster
        self._reader = reader
        self._saved_offsets = offsets
        topics = list(universe.settings.topics)
        if universe.settings.portfolios:
            topics.append(settings.positions_topic(universe.name))
        self._codecs = {topic: codec_for(settings, universe.name, topic, schemas) for topic in topics}
        self._partitions: dict[str, TopicPartition] = {}  # by name
        self._ends: dict[TopicPartition, int] = {}  # at the last survey
        self._surveyed_us = 0
        self._idle_check: IdleCheck | None = None
        self._idle_ends: dict[TopicPartition, int] = {}  # of that check's partitions, looked up after it was made
        self._warned_of = 0  # so many prices and records
        self._next_warning_us = 0
        self._survey()

    def clock(self) -> Clock:
        return read_clock()

    def offsets(self) -> dict[TopicPartition, int]:
        """Of the first record in each partition that the universe has not taken."""
        waiting = self._universe.waiting_offsets()
        return {
            partition: waiting[name] if name in waiting else self._reader.position(partition)
            for name, partition in self._partitions.items()
        }

    def lag_records(self) -> int:
        return sum(max(0, self._ends[partition] - offset) for partition, offset in self.offsets().items())

    def fetch(self, wait_seconds: float) -> None:
        if elapsed_us() - self._surveyed_us > _SURVEY_EVERY_US:
            self._survey()
        if not self._universe.needs_input:
            return
        self._reader.pause_only({self._partitions[name] for name in self._universe.full_partitions()})
        try:
            fetched = self._reader.poll(wait_seconds)
        except OutOfRange as error:
            raise Fatal(
                f"Kafka no longer holds {error}, so input was lost unread; to carry on past it, "
                f"run `volstream reset CONFIG {self._universe.name} --skip-lost-input`"
            ) from None
        # A position without a time goes among a backlog of prices by when each was sent.
        price_topics = self._universe.settings.topics
        waiting = self._universe.waiting_offsets()
        have_positions_come = any(
            partition in fetched or name in waiting or self._is_behind(partition)
            for name, partition in self._partitions.items()
            if partition.topic not in price_topics
        )
        batches = {
            partition_name(partition): self._codecs[partition.topic].decode_batch(records, have_positions_come)
            for partition, records in fetched.items()
        }
        behind = {name for name, partition in self._partitions.items() if self._is_behind(partition)}
        self._universe.receive(batches, behind, read_clock())

    def _is_behind(self, partition: TopicPartition) -> bool:
        return self._reader.position(partition) < max(self._ends[partition], self._reader.known_end(partition))

    def release_bars(self) -> list[Message]:
        check = self._universe.idle_check(read_clock())
        if check is None:
            return []
        if check is not self._idle_check:
            partitions = [self._partitions[name] for name in check.partitions]
            self._idle_ends = self._cluster.ends(partitions) if partitions else {}
            self._idle_check = check
        if all(self._reader.position(partition) >= end for partition, end in self._idle_ends.items()):
            return self._universe.confirm_idle(check)
        return []

    def _survey(self) -> None:
        """Find new partitions and the ends. It is also how a quiet universe notices that Kafka has gone."""
        partitions = self._cluster.partitions(list(self._codecs))
        if partitions != list(self._partitions.values()):
            self._assign(partitions)
        self._ends = self._cluster.ends(partitions)
        self._surveyed_us = elapsed_us()
        self._warn_of_input_left_out()

    def _assign(self, partitions: list[TopicPartition]) -> None:
        known = self._saved_offsets | {
            partition_name(partition): offset for partition, offset in self.offsets().items()
        }
        starts = self._cluster.starts(partitions)
        self._partitions = {partition_name(partition): partition for partition in partitions}
        self._reader.assign({each: known.get(name, starts[each]) for name, each in self._partitions.items()})
        price_topics = self._universe.settings.topics
        inputs = [InputPartition(name, each.topic in price_topics) for name, each in self._partitions.items()]
        self._universe.watch(inputs, read_clock())

    def _warn_of_input_left_out(self) -> None:
        outcomes = self._universe.outcomes()
        counts = {outcome: outcomes.get(outcome, 0) for outcome in _WORTH_A_WARNING}
        total = sum(counts.values())
        if total > self._warned_of and elapsed_us() > self._next_warning_us:
            log.warning("input was left out", extra={"universe": self._universe.name, **counts})
            self._warned_of = total
            self._next_warning_us = elapsed_us() + _WARN_EVERY_US
