"""An admin client that outlasts the loss of a broker."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from ...config.endpoints import KafkaSettings
from ..failures import Unavailable, Unreachable
from .client import TIMEOUT_SECONDS, Refused
from .python_calls import bounded, close_quietly, connection_options, kafka

Answer = TypeVar("Answer")

_PATIENCE_SECONDS = 25  # a dead broker's partitions have new leaders after 9 s, by Kafka's defaults
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 0.5


class Admin:
    """Owns one of kafka-python's admin clients at a time, and lets one thread at a time use it.

    That client never retries, and never forgets a coordinator or a controller. So a question that fails is put again
    to a new one. Making it raises Unreachable, Refused or Fatal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._turn = threading.Lock()
        self._is_closed = False
        self._client: Any = self._connect()

    def ask(self, question: Callable[[Any], Answer]) -> Answer:
        """What `question` makes of the client. It must be safe to repeat. Raises Unavailable or Fatal."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        if not self._turn.acquire(timeout=_PATIENCE_SECONDS):
            raise Unavailable(f"no answer from Kafka in {_PATIENCE_SECONDS} s")
        try:
            return self._ask_until(question, deadline)
        finally:
            self._turn.release()

    def close(self) -> None:
        self._is_closed = True
        self._disconnect()

    def _ask_until(self, question: Callable[[Any], Answer], deadline: float) -> Answer:
        pause_seconds = _FIRST_PAUSE_SECONDS
        while True:
            if self._client is None and not self._is_closed:
                self._client = self._connect()  # if no broker at all answers, there is nothing to be patient for
            client = self._client
            if self._is_closed:
                self._disconnect()
                raise Unavailable("the connection has been closed")
            try:
                return bounded(partial(question, client), TIMEOUT_SECONDS)
            except Unavailable as error:
                self._disconnect()
                if isinstance(error, Refused) or time.monotonic() > deadline:
                    raise
            time.sleep(pause_seconds)
            pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)

    def _connect(self) -> Any:
        try:
            return bounded(lambda: kafka.KafkaAdminClient(**connection_options(self._settings)))
        except Refused:
            raise
        except Unavailable as error:
            raise Unreachable(str(error)) from error

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            close_quietly(client.close)


def send(client: Any, request: Any, node_id: int | None = None) -> Any:
    """The response to a request that the admin client has no method for. Without `node_id`, from any broker."""

    async def exchange() -> Any:
        return await client._manager.send(request, node_id=node_id)

    return client._manager.run(exchange)
