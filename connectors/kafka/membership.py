"""Which universes this worker holds. Kafka's consumer group decides, by handing out their state topics."""

import threading
import time
import uuid
from functools import partial
from typing import Any

from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from ...config.durations import SECOND_US
from ...config.settings import Settings
from ..failures import Unavailable
from .cluster import Cluster
from .python_calls import bounded, close_quietly, connection_options, kafka, translated_errors
from .topics import state_topic, workers_group

# The client loses a join that outlasts the poll it began in, so a thread of its own waits in one long poll.
_POLL_MS = 24 * 3600 * 1000
_RETRY_SECONDS = 0.1
_IDLE_MS = 540_000
_SETTLING_MARGIN_SECONDS = 10  # the group has two session timeouts to settle, and this much more


class Membership(kafka.ConsumerRebalanceListener):
    """One stay in the workers' group. It owns a consumer that reads nothing, and the thread that polls it.

    `held` is the names of the universes that the group last gave this worker. It is None until the group has answered,
    and after the worker has lost its place. Only the `on_partitions_` methods change it. They run on the client's I/O
    thread, so they only take note. Joining raises Unavailable or Fatal.
    """

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        prefix = settings.kafka.prefix
        self._settings = settings.kafka
        self._cluster = cluster
        self._group_id = workers_group(prefix)
        self._client_id = f"volstream-{uuid.uuid4().hex}"  # by which it finds itself among the group's members
        self._universe_by_topic = {state_topic(prefix, name): name for name in settings.universes}
        self._poll_error: Exception | None = None
        self._agreed_at_seconds = time.monotonic()  # when the coordinator last confirmed `held`
        self.held: set[str] | None = None

        self._consumer = bounded(self._connect)
        self._consumer.subscribe(list(self._universe_by_topic), listener=self)
        for topic in self._universe_by_topic:  # without their metadata, the first assignment would be empty
            bounded(partial(self._consumer.partitions_for_topic, topic))
        threading.Thread(target=self._poll_until_closed, name="group", daemon=True).start()

    def confirmed(self) -> set[str] | None:
        """The universes that the coordinator says this worker has, since a pause of the process leaves `held` stale.

        None in a rebalance, or if the worker has been left out. Raises Unavailable or Fatal.
        """
        topics = self._cluster.assignment(self._group_id, self._client_id)
        if topics is None:
            return None
        return {self._universe_by_topic[topic] for topic in topics}

    def check(self) -> None:
        """Raise Unavailable if Kafka is gone, or the client has lost track of the group: it says nothing of either.

        If polling has failed for good, this raises its error.
        """
        if self._poll_error is not None:
            raise self._poll_error
        confirmed = self.confirmed()
        if confirmed is not None and confirmed == self.held:
            self._agreed_at_seconds = time.monotonic()
            return
        unsettled_seconds = time.monotonic() - self._agreed_at_seconds
        session_seconds = self._settings.session_timeout_us / SECOND_US
        if unsettled_seconds > 2 * session_seconds + _SETTLING_MARGIN_SECONDS:
            raise Unavailable("the workers' group did not settle")

    def close(self) -> None:
        """Leave the group."""
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2000))

    def on_partitions_assigned(self, assigned: Any) -> None:
        """A universe belongs to whoever has partition 0 of its state topic."""
        self._consumer.pause(*assigned)  # they are tokens of ownership here, and are not read
        self.held = {self._universe_by_topic[topic] for topic, number in assigned if number == 0}

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Universes run on until the group's answer: most stay, and fencing makes an overlap harmless."""

    def on_partitions_lost(self, lost: Any) -> None:
        self.held = None

    def _connect(self) -> Any:
        session_ms = self._settings.session_timeout_us // 1000
        options = connection_options(self._settings)
        options["client_id"] = self._client_id
        options["request_timeout_ms"] = session_ms + 10_000
        options["connections_max_idle_ms"] = session_ms + _IDLE_MS  # the library wants it the longer
        return kafka.KafkaConsumer(
            **options,
            group_id=self._group_id,
            partition_assignment_strategy=[StickyPartitionAssignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def _poll_until_closed(self) -> None:
        while not self._consumer._closed:
            try:
                with translated_errors():
                    self._consumer.poll(_POLL_MS)
            except Unavailable:  # as when a broker stops in mid-request. If it lasts, `check` finds the group unsettled
                time.sleep(_RETRY_SECONDS)
            except Exception as error:
                self._poll_error = error
                return
