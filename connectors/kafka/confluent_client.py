"""The faster client, confluent-kafka: its writer. `client` says what each of its methods does."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ...config.endpoints import KafkaSettings
from ..failures import Unavailable
from .client import (
    TIMEOUT_SECONDS,
    TRANSACTION_SECONDS,
    Outgoing,
    commit_seconds,
    denied,
    is_lasting,
    lasting,
    too_large,
)
from .python_calls import close_quietly
from .security import confluent_security_options

confluent: Any = import_module("confluent_kafka")  # untyped, since it is optional
KafkaError = confluent.KafkaError

_MAX_CAUSE_CHARACTERS = 300
_BY_KEY = -1  # in place of a partition


def _connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """The options for reaching the brokers. Raises InputError for an unreadable secret."""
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


class Writer:
    """A `client.Writer` that owns one producer. A call that returns has had every one of its records acknowledged.

    With a `transactional_id`, making it fences every earlier writer of that id. Calls that reach the broker raise
    Unavailable or Fatal.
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
            self._producer = confluent.Producer(_connection_options(settings) | producer_options)
            if transactional_id is not None:
                self._producer.init_transactions(TIMEOUT_SECONDS)

    def send(self, records: list[Outgoing]) -> None:
        with _translated_errors():
            self._send_and_wait(records, TIMEOUT_SECONDS)

    def commit(self, records: list[Outgoing]) -> int:
        with _translated_errors():
            self._producer.begin_transaction()
            first_offset = self._send_and_wait(records, commit_seconds(records))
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
            number = _BY_KEY if partition is None else partition
            self._producer.produce(topic, value, key, number, on_delivery=callback)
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


def log_in(settings: KafkaSettings) -> None:
    with _translated_errors():
        confluent.Producer(_connection_options(settings)).list_topics(timeout=TIMEOUT_SECONDS)
