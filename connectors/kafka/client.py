"""All that the service asks of a Kafka client to move records. Every call ends in bounded time."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from kafka.structs import TopicPartition

from ...config.endpoints import CONFLUENT, KafkaSettings
from ..codecs.codec import Fetched
from ..failures import Fatal, Unavailable

TIMEOUT_SECONDS = 15.0  # for any answer
TRANSACTION_SECONDS = 60  # after which the broker aborts one that is open
POLL_BYTES = 4 << 20  # a poll ends once it has so much

_LASTING_ERRORS = {  # by the protocol's code: the remedy
    2: "look at the broker's disk; to pass a damaged input, delete its records and run `reset --skip-lost-input`",
    17: "check the topics' names",
    21: "the topics must take acks=all",
    23: "another program uses the workers' group; give this one a kafka.prefix of its own",
    24: "check kafka.prefix",
    26: "kafka.session_timeout must be within the broker's bounds, which are 6s and 30m by default",
    32: "check this machine's clock, and the topic's limits on timestamps",
    35: "the broker must be of Kafka 2.4 or later, with transactions",
    43: "the topics must take records of format 2",
    44: "see the cluster's policy",
    50: f"the broker's transaction.max.timeout.ms must be at least {TRANSACTION_SECONDS * 1000}",
    76: "the topic's compression is not supported",
    81: "the workers' group is full; run fewer workers",
    87: "the topic validates records, and must not",
}


class OutOfRange(Unavailable):
    """The text names the partitions and offsets that the broker does not hold."""


class Refused(Unavailable):
    """The login or the broker's certificate was refused."""


def denied(cause: object) -> Fatal:
    return Fatal(f"Kafka refused access ({str(cause)[:300]}); grant the rights that the manual lists")


def too_large(cause: object) -> Fatal:
    remedy = "topics must take records of 1 MiB, and `volstream check CONFIG --connect` names those that do not"
    return Fatal(f"a message is too large ({str(cause)[:300]}); {remedy}")


def is_lasting(error_code: int) -> bool:
    """Whether a broker's error is one that only a change of settings, ours or its own, can end."""
    return error_code in _LASTING_ERRORS


def lasting(error_code: int, cause: object) -> Fatal:
    return Fatal(f"Kafka refused a request ({str(cause)[:300]}); {_LASTING_ERRORS[error_code]}")


def partition_name(partition: TopicPartition) -> str:
    """As saved state and messages have it."""
    return f"{partition.topic}:{partition.partition}"


class Outgoing(NamedTuple):
    """A record to be written."""

    topic: str
    key: bytes
    value: bytes
    partition: int | None = None  # if not by the key


class Reader(Protocol):
    """Reads committed records, as bytes, from offsets that it is told."""

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None: ...

    def poll(self, seconds: float) -> dict[TopicPartition, Fetched]:
        """Waits only while there is no record."""
        ...

    def position(self, partition: TopicPartition) -> int:
        """The next offset to read. Unlike a record's offset, it moves past transaction markers."""
        ...

    def last_read(self, partition: TopicPartition) -> tuple[int, int] | None:
        """The offset and the leader epoch of the last record that `poll` has returned, or None if it has returned none.

        The epoch is that of the leader that wrote the record, or -1 if the broker gives none. `assign` changes neither.
        """
        ...

    def known_end(self, partition: TopicPartition) -> int:
        """Where the partition ended at its last fetch."""
        ...

    def pause_only(self, partitions: set[TopicPartition]) -> None: ...

    def close(self) -> None: ...


class Writer(Protocol):
    """Writes records. After any error it must be closed and another made."""

    def send(self, records: list[Outgoing]) -> None:
        """Write `records`, and wait until each is acknowledged."""
        ...

    def commit(self, records: list[Outgoing]) -> int:
        """Write `records` in one transaction.

        Returns the first record's offset, which is negative if the broker had it already and did not say where.
        """
        ...

    def close(self) -> None: ...


def commit_seconds(records: list[Outgoing]) -> float:
    """How long to wait for a transaction."""
    return TIMEOUT_SECONDS + sum(len(record.value) for record in records) / 10e6


def _library(settings: KafkaSettings) -> Any:
    """The module of the chosen client. confluent-kafka is an extra, so it is loaded only if it is chosen."""
    return import_module(".confluent_client" if settings.client == CONFLUENT else ".python_client", __package__)


def open_reader(settings: KafkaSettings) -> Reader:
    """It is the same with either client."""
    return import_module(".reader", __package__).Reader(settings)


def open_writer(settings: KafkaSettings, transactional_id: str | None = None) -> Writer:
    """With a `transactional_id`, it fences every earlier writer of that id and settles its transaction."""
    return _library(settings).Writer(settings, transactional_id)


def try_writer(settings: KafkaSettings) -> None:
    """Raise Unavailable unless the chosen client can log in. It writes nothing, and fences nobody."""
    _library(settings).log_in(settings)
