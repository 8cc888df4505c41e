"""The default client, kafka-python: its writer. `client` says what each of its methods does."""

from contextlib import suppress
from typing import Any

from ...config.endpoints import KafkaSettings
from .client import TRANSACTION_SECONDS, Outgoing, commit_seconds
from .python_calls import bounded, close_quietly, connection_options, errors, kafka


class Writer:
    """A `client.Writer` that owns one producer. A call that returns has had every one of its records acknowledged.

    With a `transactional_id`, making it fences every earlier writer of that id. Calls that reach the broker raise
    Unavailable or Fatal.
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

        self._producer = bounded(connect)
        if transactional_id is not None:
            try:
                bounded(self._producer.init_transactions)
            except BaseException:
                self.close()
                raise

    def send(self, records: list[Outgoing]) -> None:
        bounded(lambda: self._send_and_wait(records))

    def commit(self, records: list[Outgoing]) -> int:
        return bounded(lambda: self._transact(records), commit_seconds(records))

    def close(self) -> None:
        close_quietly(self._abandon)

    def _transact(self, records: list[Outgoing]) -> int:
        """Returns the first record's offset."""
        self._producer.begin_transaction()
        acknowledgements = self._send_and_wait(records)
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


def log_in(settings: KafkaSettings) -> None:
    client = bounded(lambda: kafka.KafkaAdminClient(**connection_options(settings)))
    close_quietly(client.close)
