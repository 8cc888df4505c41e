"""The default client, kafka-python: its reader and writer. `client` says what each of their methods does."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from kafka.structs import OffsetAndMetadata, TopicPartition

from ...config.endpoints import KafkaSettings
from ..codecs.codec import Fetched, Record
from ..failures import Unavailable
from .batches import bound_batches
from .client import POLL_BYTES, TRANSACTION_SECONDS, Outgoing, commit_seconds, partition_name
from .python_calls import bounded, close_quietly, connection_options, errors, kafka, translated_errors

# A poll goes in steps, and counts the bytes after each, since a small fetch can decompress into very many.
_MAX_POLL_STEPS = 40
_RECORDS_PER_STEP = 250


class Reader:
    """A `client.Reader` that owns one consumer. It joins no group, commits no offset, and never skips lost records.

    Calls that reach the broker raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        def connect() -> Any:
            return kafka.KafkaConsumer(
                **connection_options(settings),
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                allow_auto_create_topics=False,
                fetch_max_wait_ms=100,
                fetch_max_bytes=8 << 20,
                metrics_enabled=False,
            )

        self._consumer = bounded(connect)
        bound_batches(self._consumer)
        self._last_read: dict[TopicPartition, tuple[int, int]] = {}

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None:
        self._consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            self._consumer.seek(partition, offset)

    def poll(self, seconds: float) -> dict[TopicPartition, Fetched]:
        records_by_partition: dict[TopicPartition, list[Any]] = {}
        total_bytes = 0
        for _ in range(_MAX_POLL_STEPS):
            wait_ms = 0 if records_by_partition else int(seconds * 1000)
            with translated_errors():
                polled = self._consumer.poll(wait_ms, _RECORDS_PER_STEP)

            step_records = 0
            for partition, records in polled.items():
                records_by_partition.setdefault(partition, []).extend(records)
                step_records += len(records)
                total_bytes += sum([record.serialized_value_size for record in records])
            is_drained = step_records < _RECORDS_PER_STEP
            if is_drained or total_bytes > POLL_BYTES:
                break

        for partition, records in records_by_partition.items():
            self._last_read[partition] = (records[-1].offset, records[-1].leader_epoch)
        return {partition: _to_fetched(records) for partition, records in records_by_partition.items()}

    def position(self, partition: TopicPartition) -> int:
        with translated_errors():
            offset = self._consumer.position(partition, timeout_ms=5000)
        if offset is None:
            raise Unavailable(f"no position in {partition_name(partition)}")
        return offset

    def last_read(self, partition: TopicPartition) -> tuple[int, int] | None:
        return self._last_read.get(partition)

    def known_end(self, partition: TopicPartition) -> int:
        return self._consumer.highwater(partition) or 0  # it has none before the first fetch

    def pause_only(self, partitions: set[TopicPartition]) -> None:
        paused = self._consumer.paused()
        self._consumer.resume(*(paused - partitions))
        self._consumer.pause(*(partitions - paused))

    def close(self) -> None:
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=1000))


def _to_fetched(records: list[Any]) -> Fetched:
    """From the library's records of one partition, in order."""

    def record_at(index: int) -> Record:
        record = records[index]
        return Record(record.topic, record.partition, record.offset, record.timestamp, record.key, record.value)

    values = [record.value for record in records]
    offsets = np.array([record.offset for record in records])
    return Fetched(values, offsets, record_at)


class Writer:
    """A `client.Writer` that owns one producer. A call that returns has had every one of its records acknowledged.

    With a `transactional_id`, making it fences every earlier writer of that id, and input offsets are committed under
    a group of that name. Calls that reach the broker raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings, transactional_id: str | None = None) -> None:
        def connect() -> Any:
            return kafka.KafkaProducer(
                **connection_options(settings),
                transactional_id=transactional_id,
                allow_auto_create_topics=False,
                batch_size=256 << 10,
                linger_ms=20,
                retry_backoff_ms=10,
                max_block_ms=10_000,
                transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
                metrics_enabled=False,
            )

        self._group_id = transactional_id
        self._producer = bounded(connect)
        if transactional_id is not None:
            try:
                bounded(self._producer.init_transactions)
            except BaseException:
                self.close()
                raise

    def send(self, records: list[Outgoing]) -> None:
        bounded(lambda: self._send_and_wait(records))

    def commit(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> int:
        return bounded(lambda: self._transact(records, offsets), commit_seconds(records))

    def close(self) -> None:
        close_quietly(self._abandon)

    def _transact(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> int:
        """Returns the first record's offset."""
        self._producer.begin_transaction()
        acknowledgements = self._send_and_wait(records)
        if offsets:
            consumed = {
                partition: OffsetAndMetadata(offset, metadata="", leader_epoch=-1)
                for partition, offset in offsets.items()
            }
            self._producer.send_offsets_to_transaction(consumed, self._group_id)
        self._producer.commit_transaction()
        return acknowledgements[0].offset

    def _send_and_wait(self, records: list[Outgoing]) -> list[Any]:
        """Returns each record's acknowledgement. Raises the library's error for the first that was refused."""
        futures = [self._producer.send(each.topic, each.value, each.key, partition=each.partition) for each in records]
        with suppress(errors.UnknownError):  # raised when the broker has made the client split a batch
            self._producer.flush(TRANSACTION_SECONDS)
        # Each is checked, since the library can commit a transaction although one of its records was refused.
        return [future.get(TRANSACTION_SECONDS) for future in futures]

    def _abandon(self) -> None:
        """Close without waiting for unsent records."""
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:  # it raises before closing when records are unsent
            self._producer._sender.force_close()
