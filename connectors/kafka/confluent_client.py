"""The faster client, confluent-kafka: its reader and writer."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import groupby
from typing import Any, cast

import numpy as np

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from .client import (
    POLL_BYTES,
    TIMEOUT_SECONDS,
    TRANSACTION_SECONDS,
    Fetched,
    Outgoing,
    OutOfRange,
    Record,
    TopicPartition,
    commit_seconds,
    denied,
    place,
    too_large,
)
from .python_client import close_quietly
from .security import confluent_security_options

confluent: Any = import_module("confluent_kafka")
Message, Error = confluent.Message, confluent.KafkaError
_POLL_STEPS, _STEP_RECORDS = 24, 1000


def _options(settings: KafkaSettings) -> dict[str, Any]:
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


def _failure(error: Any) -> Exception:
    if "AUTHORIZATION_FAILED" in error.name():
        return denied(error.str())
    if error.code() in (Error.MSG_SIZE_TOO_LARGE, Error.RECORD_LIST_TOO_LARGE):
        return too_large(error.str())
    if error.code() == Error._BAD_COMPRESSION:
        return Fatal(f"{error.str()[:300]}; the default client can pass it, so leave out kafka.client for a while")
    return Unavailable(error.str()[:300])


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (confluent.KafkaException, SystemError) as error:
        cause: Any = error
        while isinstance(cause, SystemError):  # what a callback gives when the client already has a fatal error
            cause = cast(Any, cause.__cause__)
        if not isinstance(cause, confluent.KafkaException):
            raise
        raise _failure(cause.args[0]) from error


def _theirs(offsets: Mapping[TopicPartition, int]) -> list[Any]:
    return [confluent.TopicPartition(*partition, offset) for partition, offset in offsets.items()]


class Reader:
    def __init__(self, settings: KafkaSettings) -> None:
        own = {
            "group.id": f"{settings.prefix}.workers",  # required, though it is never joined
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.max.bytes": 8 << 20,
            "queued.max.messages.kbytes": 16 << 10,
            "fetch.queue.backoff.ms": 5,
        }
        with _translated():
            self._consumer = confluent.Consumer(_options(settings) | own)
        self._assigned: dict[TopicPartition, int] = {}
        self._paused: set[TopicPartition] = set()

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None:
        self.pause_only(set())
        self._assigned = dict(offsets)
        with _translated():
            self._consumer.assign(_theirs(offsets))

    def poll(self, seconds: float) -> dict[TopicPartition, Fetched]:
        found: dict[TopicPartition, tuple[list[Any], list[Any]]] = {}  # the messages, and their values
        size = 0
        with _translated():
            first = self._consumer.poll(seconds)  # `consume` would wait until it had all that it was asked for
            for step in range(0 if first is None else _POLL_STEPS):
                messages = [first] * (step == 0) + self._consumer.consume(_STEP_RECORDS, 0)
                for failed in filter(Message.error, messages):
                    raise self._failure(failed)
                for topic, of_topic in groupby(messages, Message.topic):
                    for number, run in groupby(of_topic, Message.partition):
                        kept, values = found.setdefault(TopicPartition(topic, number), ([], []))
                        kept += (more := list(run))
                        values += map(Message.value, more)
                if len(messages) < _STEP_RECORDS or (size := size + sum(map(len, messages))) > POLL_BYTES:
                    break
        return {partition: _fetched(partition, *each) for partition, each in found.items()}

    def _failure(self, message: Any) -> Exception:
        if message.error().code() != Error._AUTO_OFFSET_RESET:
            return _failure(message.error())
        partition = TopicPartition(message.topic(), message.partition())
        return OutOfRange(f"{place(partition)} at offset {self.position(partition)}")

    def position(self, partition: TopicPartition) -> int:
        with _translated():
            offset = self._consumer.position([confluent.TopicPartition(*partition)])[0].offset
        return max(offset, self._assigned[partition])  # it has none until it has read something

    def known_end(self, partition: TopicPartition) -> int:
        with _translated():
            return self._consumer.get_watermark_offsets(confluent.TopicPartition(*partition), cached=True)[1]

    def pause_only(self, partitions: set[TopicPartition]) -> None:
        changes = (self._consumer.resume, self._paused - partitions), (self._consumer.pause, partitions - self._paused)
        for change, changed in changes:
            if changed:
                with _translated():
                    change([confluent.TopicPartition(*partition) for partition in changed])
        self._paused = partitions

    def close(self) -> None:
        close_quietly(self._consumer.close)


def _fetched(partition: TopicPartition, messages: list[Any], values: list[Any]) -> Fetched:
    def whole(at: int) -> Record:
        each = messages[at]
        return Record(*partition, each.offset(), each.timestamp()[1], each.key(), each.value())

    offsets = np.arange(messages[0].offset(), messages[0].offset() + len(messages))
    if offsets[-1] != messages[-1].offset():  # transactions and compaction leave holes
        offsets = np.array(list(map(Message.offset, messages)))
    return Fetched(values, offsets, whole)


class Writer:
    def __init__(self, settings: KafkaSettings, transactional_id: str | None = None) -> None:
        own: dict[str, Any] = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",  # as the default client and Java's
            "linger.ms": 20,
            "retry.backoff.ms": 10,
            "message.max.bytes": 1 << 20,
            "batch.size": 256 << 10,
            "queue.buffering.max.messages": 0,
        }
        with _translated():
            if transactional_id is not None:
                own |= {"transactional.id": transactional_id, "transaction.timeout.ms": TRANSACTION_SECONDS * 1000}
                member = confluent.Consumer({"group.id": transactional_id, "log_level": 0})
                self._group = member.consumer_group_metadata()  # only a consumer can make this
                member.close()
            self._producer = confluent.Producer(_options(settings) | own)
            if transactional_id is not None:
                self._producer.init_transactions(TIMEOUT_SECONDS)

    def _send(self, records: list[Outgoing], seconds: float) -> int:
        """Returns the first record's offset."""
        failures, first = [], []

        def report(error: Any, message: Any) -> None:
            failures.extend([error] * (error is not None))

        def report_first(error: Any, message: Any) -> None:
            report(error, message)
            first.append(message.offset())

        for at, (topic, key, value) in enumerate(records):
            self._producer.produce(topic, value, key, on_delivery=report if at else report_first)
        unsent = self._producer.flush(seconds)
        if failures:  # the one that was refused, before those that were given up for it
            raise _failure(max(failures, key=lambda error: error.code()))
        if unsent:
            raise Unavailable(f"no answer from Kafka in {seconds:g} s")
        return first[0]

    def send(self, records: list[Outgoing]) -> None:
        with _translated():
            self._send(records, TIMEOUT_SECONDS)

    def commit(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> int:
        with _translated():
            self._producer.begin_transaction()
            first = self._send(records, commit_seconds(records))
            if offsets:
                self._producer.send_offsets_to_transaction(_theirs(offsets), self._group, TIMEOUT_SECONDS)
            self._producer.commit_transaction(TIMEOUT_SECONDS)
        return first

    def close(self) -> None:
        close_quietly(self._abandon)

    def _abandon(self) -> None:
        self._producer.purge(blocking=False)
        self._producer.flush(0)
