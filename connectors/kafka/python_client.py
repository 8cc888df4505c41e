"""The default client, kafka-python: its reader and writer, and what makes each of its calls end."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from kafka.structs import OffsetAndMetadata, TopicPartition

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from .batches import harden
from .client import (
    POLL_BYTES,
    TIMEOUT_SECONDS,
    TRANSACTION_SECONDS,
    Fetched,
    Outgoing,
    OutOfRange,
    Record,
    Refused,
    commit_seconds,
    denied,
    place,
    too_large,
)
from .security import security_options

kafka: Any = import_module("kafka")  # untyped: the stubs that checkers ship describe version 2
errors = kafka.errors
harden()
Result = TypeVar("Result")
_LOGIN_REFUSED = "Kafka refused the login; check sasl_mechanism, sasl_username and sasl_password"
_POLL_STEPS, _STEP_RECORDS = 40, 250


class _Connections(logging.Filter):
    """The client reports any failure to connect as a timeout, and gives the cause only to its log."""

    _failure: Unavailable | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        for cause in record.args or ():
            if isinstance(cause, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError):
                self._failure = Refused(_LOGIN_REFUSED)
            elif "CERTIFICATE_VERIFY_FAILED" in str(cause):
                self._failure = Refused(f"Kafka's certificate was not accepted ({cause}); check ssl_cafile")
            elif isinstance(self._failure, Refused):  # the last try is often cut short, and says less
                continue
            elif isinstance(cause, Exception) and not isinstance(cause, errors.KafkaTimeoutError):
                self._failure = Unavailable(f"cannot connect: {str(cause)[:300]}")
        return False

    def take_failure(self) -> Unavailable | None:
        failure, self._failure = self._failure, None
        return failure


logging.getLogger("kafka.net.manager").addFilter(_connections := _Connections())
logging.getLogger("kafka.net.manager").setLevel(logging.WARNING)


def options(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": "volstream",
        "bootstrap_timeout_ms": 5000,
        "request_timeout_ms": 10_000,
        "reconnect_backoff_max_ms": 1000,
        **security_options(settings),
    }


@contextmanager
def translated() -> Iterator[None]:
    """Turn the client's errors into Unavailable or Fatal."""
    try:
        yield
    except errors.OffsetOutOfRangeError as error:
        places = ", ".join(f"{place(partition)} at offset {offset}" for partition, offset in error.args[0].items())
        raise OutOfRange(places) from None
    except (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError):
        raise Refused(_LOGIN_REFUSED) from None
    except errors.AuthorizationError as error:
        raise denied(error) from None
    except errors.InvalidSessionTimeoutError:
        raise Fatal("the broker does not allow this kafka.session_timeout; its least is 6s by default") from None
    except errors.MessageSizeTooLargeError as error:
        raise too_large(error) from None
    except (errors.KafkaError, OSError) as error:
        if "Unable to bootstrap" in str(error) and (failure := _connections.take_failure()):
            raise failure from None
        raise Unavailable(str(error)[:300] or type(error).__name__) from error


def bounded(call: Callable[[], Result], seconds: float = TIMEOUT_SECONDS) -> Result:
    """Run `call` on a thread that can be left behind: several of the client's calls wait for ever on a dead broker."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name="kafka-call", daemon=True)
    thread.start()
    thread.join(seconds)
    if not future.done():
        raise Unavailable(f"no answer from Kafka in {seconds:g} s")
    with translated():
        return future.result()


def close_quietly(close: Callable[[], object]) -> None:
    with suppress(Exception):
        bounded(close, 3)


class Reader:
    def __init__(self, settings: KafkaSettings) -> None:
        self._consumer = bounded(
            lambda: kafka.KafkaConsumer(
                **options(settings),
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                allow_auto_create_topics=False,
                fetch_max_wait_ms=100,
                fetch_max_bytes=8 << 20,
                metrics_enabled=False,
            )
        )

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None:
        self._consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            self._consumer.seek(partition, offset)

    def poll(self, seconds: float) -> dict[TopicPartition, Fetched]:
        found: dict[TopicPartition, list[Any]] = {}
        size = 0
        for _ in range(_POLL_STEPS):  # in steps, since a small fetch can decompress into very many bytes
            with translated():
                batches = self._consumer.poll(0 if found else int(seconds * 1000), _STEP_RECORDS)
            for partition, records in batches.items():
                found.setdefault(partition, []).extend(records)
                size += sum([record.serialized_value_size for record in records])
            if size > POLL_BYTES or sum(map(len, batches.values())) < _STEP_RECORDS:
                break
        return {partition: _fetched(records) for partition, records in found.items()}

    def position(self, partition: TopicPartition) -> int:
        with translated():
            offset = self._consumer.position(partition, timeout_ms=5000)
        if offset is None:
            raise Unavailable(f"no position in {place(partition)}")
        return offset

    def known_end(self, partition: TopicPartition) -> int:
        return self._consumer.highwater(partition) or 0

    def pause_only(self, partitions: set[TopicPartition]) -> None:
        paused = self._consumer.paused()
        self._consumer.resume(*(paused - partitions))
        self._consumer.pause(*(partitions - paused))

    def close(self) -> None:
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=1000))


def _fetched(records: list[Any]) -> Fetched:
    def whole(at: int) -> Record:
        each = records[at]
        return Record(each.topic, each.partition, each.offset, each.timestamp, each.key, each.value)

    return Fetched([each.value for each in records], np.array([each.offset for each in records]), whole)


class Writer:
    def __init__(self, settings: KafkaSettings, transactional_id: str | None = None) -> None:
        self._group = transactional_id
        self._producer = bounded(
            lambda: kafka.KafkaProducer(
                **options(settings),
                transactional_id=transactional_id,
                allow_auto_create_topics=False,
                batch_size=256 << 10,
                linger_ms=20,
                retry_backoff_ms=10,
                max_block_ms=10_000,
                transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
                metrics_enabled=False,
            )
        )
        if transactional_id is not None:
            try:
                bounded(self._producer.init_transactions)
            except BaseException:
                self.close()
                raise

    def _send(self, records: list[Outgoing]) -> list[Any]:
        futures = [self._producer.send(topic, value, key) for topic, key, value in records]
        with suppress(errors.UnknownError):  # raised when the broker has made the client split a batch
            self._producer.flush(TRANSACTION_SECONDS)
        # The client can commit a transaction although one of its records was refused.
        return [future.get(TRANSACTION_SECONDS) for future in futures]

    def send(self, records: list[Outgoing]) -> None:
        bounded(lambda: self._send(records))

    def commit(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> int:
        def transact() -> int:
            self._producer.begin_transaction()
            written = self._send(records)
            consumed = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
            if consumed:
                self._producer.send_offsets_to_transaction(consumed, self._group)
            self._producer.commit_transaction()
            return written[0].offset

        return bounded(transact, commit_seconds(records))

    def close(self) -> None:
        close_quietly(self._abandon)

    def _abandon(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:  # it raises before closing when records are unsent
            self._producer._sender.force_close()
