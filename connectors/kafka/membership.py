"""Which universes this worker holds. Kafka's consumer group decides, by handing out their state topics."""

import threading
import time
import uuid
from typing import Any

from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from ...config.settings import Settings
from ..failures import Unavailable
from .cluster import Cluster
from .python_client import bounded, close_quietly, kafka, options, translated
from .topics import state_topic

# The client loses a join that outlasts the poll it began in, so a thread of its own waits in one long poll.
_POLL_MS = 24 * 3600 * 1000


class Membership(kafka.ConsumerRebalanceListener):
    """One stay in the workers' group. The listener's methods run on the client's I/O thread, and only take note."""

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings, self._cluster = settings.kafka, cluster
        self._group, self._client_id = f"{settings.kafka.prefix}.workers", f"volstream-{uuid.uuid4().hex}"
        self._universes = {state_topic(settings.kafka.prefix, name): name for name in settings.universes}
        self._error: Exception | None = None
        self._agreed_at = time.monotonic()
        self.held: set[str] | None = None  # None until the group has answered
        session_ms = self._settings.session_timeout_us // 1000
        self._consumer = bounded(
            lambda: kafka.KafkaConsumer(
                **options(self._settings) | {"client_id": self._client_id, "request_timeout_ms": session_ms + 10_000},
                group_id=self._group,
                partition_assignment_strategy=[StickyPartitionAssignor],
                session_timeout_ms=session_ms,
                heartbeat_interval_ms=min(1000, session_ms // 4),
                enable_auto_commit=False,
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )
        )
        self._consumer.subscribe(list(self._universes), listener=self)
        for topic in self._universes:  # without their metadata, the first assignment would be empty
            bounded(lambda topic=topic: self._consumer.partitions_for_topic(topic))
        threading.Thread(target=self._poll, name="group", daemon=True).start()

    def _poll(self) -> None:
        try:
            with translated():
                while not self._consumer._closed:
                    self._consumer.poll(_POLL_MS)
        except Exception as error:
            self._error = error

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Universes run on until the group's answer: most stay, and fencing makes an overlap harmless."""

    def on_partitions_lost(self, lost: Any) -> None:
        self.held = None

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)  # they are tokens of ownership here, and are not read
        self.held = {self._universes[each.topic] for each in assigned if each.partition == 0}

    def confirmed(self) -> set[str] | None:
        """What the coordinator says now, since a pause leaves `held` stale. None in a rebalance, or if left out."""
        topics = self._cluster.assignment(self._group, self._client_id)
        return None if topics is None else {self._universes[topic] for topic in topics}

    def check(self) -> None:
        """Raise Unavailable if Kafka is gone, or the client has lost track of the group: it says nothing of either."""
        if self._error is not None:
            raise self._error
        if self.confirmed() == self.held is not None:
            self._agreed_at = time.monotonic()
        elif time.monotonic() - self._agreed_at > 2 * self._settings.session_timeout_us / 1e6 + 10:
            raise Unavailable("the workers' group did not settle")

    def close(self) -> None:
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2000))
