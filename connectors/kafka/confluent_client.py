"""The faster client, confluent-kafka: its reader and writer. `client` says what each of their methods does."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...config.endpoints import KafkaSettings
from ..codecs.codec import Fetched, Record
from ..failures import Fatal, Unavailable
from .client import (
    POLL_BYTES,
    TIMEOUT_SECONDS,
    TRANSACTION_SECONDS,
    Outgoing,
    OutOfRange,
    TopicPartition,
    commit_seconds,
    denied,
    is_lasting,
    lasting,
    partition_name,
    too_large,
)
from .python_calls import close_quietly
from .security import confluent_security_options

confluent: Any = import_module("confluent_kafka")  # untyped, since it is optional
Message = confluent.Message
KafkaError = confluent.KafkaError

# A poll goes in steps, and counts the bytes after each, since a small fetch can decompress into very many.
_MAX_POLL_STEPS = 24
_RECORDS_PER_STEP = 1000
_MAX_CAUSE_CHARACTERS = 300
_BY_KEY = -1  # in place of a partition


def _connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """The options that consumers and producers share. Raises InputError for an unreadable secret."""
    return {
        "bootstrap.servers": ",".join(settings.bootstrap_servers),
        "client.id": "volstream",
        "socket.timeout.ms": 10_000,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": 1000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "logger": logging.getLogger("kafka.confluent"),
        **confluent_security_options(settings),
    }


def _to_failure(error: Any) -> Exception:
    """The library's KafkaError as Unavailable, if trying again may help, or else as Fatal."""
    if "AUTHORIZATION_FAILED" in error.name():
        return denied(error.str())
    if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
        return too_large(error.str())
    if is_lasting(error.code()):
        return lasting(error.code(), error.str())
    cause = error.str()[:_MAX_CAUSE_CHARACTERS]
    if error.code() == KafkaError._BAD_COMPRESSION:
        return Fatal(f"{cause}; the default client can pass it, so leave out kafka.client for a while")
    return Unavailable(cause)


@contextmanager
def _translated_errors() -> Iterator[None]:
    """Turn the library's exceptions into Unavailable or Fatal."""
    try:
        yield
    except (confluent.KafkaException, SystemError) as error:
        cause = _underlying(error)
        if not isinstance(cause, confluent.KafkaException):
            raise
        raise _to_failure(cause.args[0]) from error


def _underlying(error: BaseException | None) -> Any:
    """The error inside any SystemErrors, which are what a callback gives when the client already has a fatal error."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return error


def _library_partitions(partitions: Iterable[TopicPartition]) -> list[Any]:
    return [confluent.TopicPartition(topic, number) for topic, number in partitions]


def _library_offsets(offsets: Mapping[TopicPartition, int]) -> list[Any]:
    return [confluent.TopicPartition(topic, number, offset) for (topic, number), offset in offsets.items()]


class _Polled(NamedTuple):
    """One partition's messages in one poll, in order. The two lists are always of one length."""

    messages: list[Any]
    values: list[bytes | None]


class Reader:
    """A `client.Reader` that owns one consumer. It joins no group, commits no offset, and never skips lost records.

    Calls that reach the broker raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        consumer_options = {
            "group.id": f"{settings.prefix}.workers",  # required, though it is never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.max.bytes": 8 << 20,
            "queued.max.messages.kbytes": 16 << 10,
            "fetch.queue.backoff.ms": 5,
        }
        with _translated_errors():
            self._consumer = confluent.Consumer(_connection_options(settings) | consumer_options)
        self._start_offsets: dict[TopicPartition, int] = {}
        self._paused: set[TopicPartition] = set()
        self._last_read: dict[TopicPartition, tuple[int, int]] = {}

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None:
        self.pause_only(set())
        self._start_offsets = dict(offsets)
        with _translated_errors():
            self._consumer.assign(_library_offsets(offsets))

    def poll(self, seconds: float) -> dict[TopicPartition, Fetched]:
        polled_by_partition: dict[TopicPartition, _Polled] = {}
        with _translated_errors():
            for messages in self._poll_steps(seconds):
                self._raise_any_error(messages)
                _add_by_partition(messages, polled_by_partition)

        for partition, polled in polled_by_partition.items():
            last = polled.messages[-1]
            epoch = last.leader_epoch()
            self._last_read[partition] = (last.offset(), -1 if epoch is None else epoch)
        return {partition: _to_fetched(partition, polled) for partition, polled in polled_by_partition.items()}

    def position(self, partition: TopicPartition) -> int:
        with _translated_errors():
            positions = self._consumer.position(_library_partitions([partition]))
        # Until it has read something, the library gives a negative number.
        return max(positions[0].offset, self._start_offsets[partition])

    def last_read(self, partition: TopicPartition) -> tuple[int, int] | None:
        return self._last_read.get(partition)

    def known_end(self, partition: TopicPartition) -> int:
        with _translated_errors():
            _, end = self._consumer.get_watermark_offsets(confluent.TopicPartition(*partition), cached=True)
        return end

    def pause_only(self, partitions: set[TopicPartition]) -> None:
        to_resume = self._paused - partitions
        to_pause = partitions - self._paused
        if to_resume:
            with _translated_errors():
                self._consumer.resume(_library_partitions(to_resume))
        if to_pause:
            with _translated_errors():
                self._consumer.pause(_library_partitions(to_pause))
        self._paused = partitions

    def close(self) -> None:
        close_quietly(self._consumer.close)

    def _poll_steps(self, seconds: float) -> Iterator[list[Any]]:
        """The messages of each step of one poll. It waits only for the very first."""
        first = self._consumer.poll(seconds)  # `consume` would wait until it had all that it was asked for
        if first is None:
            return
        total_bytes = 0
        for step in range(_MAX_POLL_STEPS):
            messages = self._consumer.consume(_RECORDS_PER_STEP, 0)
            if step == 0:
                messages.insert(0, first)
            yield messages

            is_drained = len(messages) < _RECORDS_PER_STEP
            if is_drained:
                return
            total_bytes += sum(map(len, messages))  # a message's length is that of its value
            if total_bytes > POLL_BYTES:
                return

    def _raise_any_error(self, messages: list[Any]) -> None:
        """The library reports an error in a partition as a message among the others."""
        failed = next(filter(Message.error, messages), None)
        if failed is None:
            return
        if failed.error().code() == KafkaError._AUTO_OFFSET_RESET:
            partition = TopicPartition(failed.topic(), failed.partition())
            raise OutOfRange(f"{partition_name(partition)} at offset {self.position(partition)}")
        raise _to_failure(failed.error())


def _add_by_partition(messages: list[Any], polled_by_partition: dict[TopicPartition, _Polled]) -> None:
    """Messages come in long runs from one partition, so taking a run at a time runs no Python for each message."""
    for topic, topic_messages in groupby(messages, Message.topic):
        for number, partition_messages in groupby(topic_messages, Message.partition):
            partition = TopicPartition(topic, number)
            if partition not in polled_by_partition:
                polled_by_partition[partition] = _Polled([], [])
            polled = polled_by_partition[partition]
            run = list(partition_messages)
            polled.messages.extend(run)
            polled.values.extend(map(Message.value, run))


def _to_fetched(partition: TopicPartition, polled: _Polled) -> Fetched:
    messages = polled.messages

    def record_at(index: int) -> Record:
        message = messages[index]
        _, timestamp_ms = message.timestamp()
        return Record(*partition, message.offset(), timestamp_ms, message.key(), message.value())

    first_offset = messages[0].offset()
    last_offset = messages[-1].offset()
    is_contiguous = last_offset - first_offset + 1 == len(messages)  # transactions and compaction leave holes
    if is_contiguous:
        return Fetched(polled.values, np.arange(first_offset, last_offset + 1), record_at)
    offsets = np.array(list(map(Message.offset, messages)))
    return Fetched(polled.values, offsets, record_at)


class Writer:
    """A `client.Writer` that owns one producer. A call that returns has had every one of its records acknowledged.

    With a `transactional_id`, making it fences every earlier writer of that id, and input offsets are committed under
    a group of that name. Calls that reach the broker raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings, transactional_id: str | None = None) -> None:
        producer_options: dict[str, Any] = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",  # as the default client and Java's
            "linger.ms": 20,
            "retry.backoff.ms": 10,
            "message.max.bytes": 1 << 20,
            "batch.size": 256 << 10,
            "queue.buffering.max.messages": 0,  # no limit
        }
        with _translated_errors():
            if transactional_id is not None:
                producer_options["transactional.id"] = transactional_id
                producer_options["transaction.timeout.ms"] = TRANSACTION_SECONDS * 1000
                self._group_metadata = _group_metadata(transactional_id)
            self._producer = confluent.Producer(_connection_options(settings) | producer_options)
            if transactional_id is not None:
                self._producer.init_transactions(TIMEOUT_SECONDS)

    def send(self, records: list[Outgoing]) -> None:
        with _translated_errors():
            self._send_and_wait(records, TIMEOUT_SECONDS)

    def commit(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> int:
        with _translated_errors():
            self._producer.begin_transaction()
            first_offset = self._send_and_wait(records, commit_seconds(records))
            if offsets:
                consumed = _library_offsets(offsets)
                self._producer.send_offsets_to_transaction(consumed, self._group_metadata, TIMEOUT_SECONDS)
            self._producer.commit_transaction(TIMEOUT_SECONDS)
        return first_offset

    def close(self) -> None:
        close_quietly(self._abandon)

    def _send_and_wait(self, records: list[Outgoing], seconds: float) -> int:
        """Returns the offset of the first of at least one record. Raises Unavailable or Fatal unless all are taken."""
        delivery_errors: list[Any] = []
        first_offsets: list[int] = []  # holds one, once the first record has been delivered

        def on_delivery(error: Any, message: Any) -> None:
            if error is not None:
                delivery_errors.append(error)

        def on_first_delivery(error: Any, message: Any) -> None:
            first_offsets.append(message.offset())
            on_delivery(error, message)

        for index, (topic, key, value, partition) in enumerate(records):
            callback = on_first_delivery if index == 0 else on_delivery
            self._producer.produce(topic, value, key, _BY_KEY if partition is None else partition, on_delivery=callback)
        unsent_count = self._producer.flush(seconds)

        if delivery_errors:
            # The broker's codes are positive and the library's own are negative. So this is the error of the record
            # that was refused, rather than of those that were given up because of it.
            raise _to_failure(max(delivery_errors, key=lambda error: error.code()))
        if unsent_count:
            raise Unavailable(f"no answer from Kafka in {seconds:g} s")
        return first_offsets[0]

    def _abandon(self) -> None:
        """Drop unsent records, without waiting for them."""
        self._producer.purge(blocking=False)
        self._producer.flush(0)


def _group_metadata(group_id: str) -> Any:
    """What names a group in a transaction. Only a consumer can make it, so one is made that never connects."""
    consumer = confluent.Consumer({"group.id": group_id, "log_level": 0})
    metadata = consumer.consumer_group_metadata()
    consumer.close()
    return metadata
