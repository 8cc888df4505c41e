"""All that the service asks of a Kafka client, on kafka-python. Every call ends in bounded time."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from kafka.structs import OffsetAndMetadata, TopicPartition

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from .batches import harden
from .security import security_options

kafka: Any = import_module("kafka")  # untyped: the stubs that checkers ship describe version 2
errors = kafka.errors
harden()
Result = TypeVar("Result")
TIMEOUT_SECONDS = 15.0
_TRANSACTION_SECONDS = 60
_LOGIN_REFUSED = "Kafka refused the login; check sasl_mechanism, sasl_username and sasl_password"
_POLL_STEPS, _STEP_RECORDS, _POLL_BYTES = 20, 250, 4 << 20


class OutOfRange(Unavailable):
    """The text names the partitions and offsets that the broker does not hold."""


class Refused(Unavailable):
    """The login or the broker's certificate was refused."""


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


class Outgoing(NamedTuple):
    topic: str
    key: bytes
    value: bytes


def place(partition: TopicPartition) -> str:
    return f"{partition.topic}:{partition.partition}"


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
        raise Fatal(f"Kafka refused access ({str(error)[:300]}); grant the rights that the manual lists") from None
    except errors.InvalidSessionTimeoutError:
        raise Fatal("the broker does not allow this kafka.session_timeout; its least is 6s by default") from None
    except errors.MessageSizeTooLargeError as error:
        raise Fatal(f"a message is too large ({str(error)[:300]}); topics must take records of 1 MiB") from None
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


class Cluster:
    """Topics and offsets, on a connection of its own, so that no question waits behind a fetch."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._admin = bounded(lambda: kafka.KafkaAdminClient(**options(settings)))

    def create(self, topics: Mapping[str, dict[str, Any]]) -> None:
        """Create those of `topics` (name to the client's options) that do not exist."""
        existing = bounded(self._admin.list_topics)
        missing = {name: details for name, details in topics.items() if name not in existing}
        if missing:
            answer = bounded(lambda: self._admin.create_topics(missing, raise_errors=False))
            for topic in answer["topics"]:
                error = errors.for_code(topic["error_code"])
                if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                    failure = Unavailable if issubclass(error, errors.RetriableError) else Fatal
                    raise failure(f"cannot create the topic {topic['name']}: {topic['error_message']}")
            bounded(lambda: self._admin.wait_for_topics(missing))

    def partitions(self, topics: list[str]) -> list[TopicPartition]:
        described = bounded(lambda: self._admin.describe_topics(topics))
        if absent := [topic["name"] for topic in described if not topic["partitions"]]:
            raise Unavailable(f"the topic {absent[0]} is not there")
        return sorted(TopicPartition(t["name"], p["partition_index"]) for t in described for p in t["partitions"])

    def _offsets(self, partitions: Iterable[TopicPartition], spec: object) -> dict[TopicPartition, int]:
        found = bounded(lambda: self._admin.list_partition_offsets(dict.fromkeys(partitions, spec), timeout_ms=5000))
        return {partition: entry.offset for partition, entry in found.items()}

    def starts(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return self._offsets(partitions, kafka.OffsetSpec.EARLIEST)

    def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """Past all that is written, open transactions included."""
        return self._offsets(partitions, kafka.OffsetSpec.LATEST)

    def delete_before(self, partition: TopicPartition, offset: int) -> None:
        bounded(lambda: self._admin.delete_records({partition: offset}))

    def has_offsets(self, group: str) -> bool:
        return bool(bounded(lambda: self._admin.list_group_offsets(group)).get(group))

    def assignment(self, group: str, client_id: str) -> set[str] | None:
        """The topics that the group's coordinator has given to a member; None in a rebalance, or if it is none."""
        described = bounded(lambda: self._admin.describe_groups([group]))[group]
        for member in described["members"] if described["group_state"] == "Stable" else []:
            if member["client_id"] == client_id:
                given = member["member_assignment"]
                return {entry["topic"] for entry in given["assigned_partitions"]} if given else set()
        return None

    def close(self) -> None:
        close_quietly(self._admin.close)


class Reader:
    """Reads committed records, as bytes, from offsets that it is told."""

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

    def poll(self, seconds: float) -> dict[TopicPartition, list[Any]]:
        """Records, each with a `key`, `value`, `offset` and `timestamp`."""
        found: dict[TopicPartition, list[Any]] = {}
        size = 0
        for _ in range(_POLL_STEPS):  # in steps, since a small fetch can decompress into very many bytes
            with translated():
                batches = self._consumer.poll(0 if found else int(seconds * 1000), _STEP_RECORDS)
            for partition, records in batches.items():
                found.setdefault(partition, []).extend(records)
                size += sum([record.serialized_value_size for record in records])
            if size > _POLL_BYTES or sum(map(len, batches.values())) < _STEP_RECORDS:
                break
        return found

    def position(self, partition: TopicPartition) -> int:
        """The next offset to read. Unlike a record's offset, it moves past transaction markers."""
        with translated():
            offset = self._consumer.position(partition, timeout_ms=5000)
        if offset is None:
            raise Unavailable(f"no position in {place(partition)}")
        return offset

    def known_end(self, partition: TopicPartition) -> int:
        """Where the partition ended at its last fetch."""
        return self._consumer.highwater(partition) or 0

    def pause_only(self, partitions: set[TopicPartition]) -> None:
        paused = self._consumer.paused()
        self._consumer.resume(*(paused - partitions))
        self._consumer.pause(*(partitions - paused))

    def close(self) -> None:
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=1000))


class Writer:
    """With a `transactional_id`, making one fences every earlier writer of that id and settles its transaction."""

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
                transaction_timeout_ms=_TRANSACTION_SECONDS * 1000,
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
            self._producer.flush(_TRANSACTION_SECONDS)
        # The client can commit a transaction although one of its records was refused.
        return [future.get(_TRANSACTION_SECONDS) for future in futures]

    def send(self, records: list[Outgoing]) -> None:
        """Write `records`, and wait until each is acknowledged."""
        bounded(lambda: self._send(records))

    def commit(self, records: list[Outgoing], offsets: Mapping[TopicPartition, int]) -> list[int]:
        """Write `records` and the input `offsets` in one transaction. Returns the records' offsets."""

        def transact() -> list[int]:
            self._producer.begin_transaction()
            written = self._send(records)
            consumed = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
            if consumed:
                self._producer.send_offsets_to_transaction(consumed, self._group)
            self._producer.commit_transaction()
            return [each.offset for each in written]

        return bounded(transact, TIMEOUT_SECONDS + sum(len(record.value) for record in records) / 10e6)

    def close(self) -> None:
        close_quietly(self._abandon)

    def _abandon(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:  # it raises before closing when records are unsent
            self._producer._sender.force_close()
