"""Seeing to it that a running universe's state stays in its topic."""

import logging
import math
import time

from ...config.endpoints import KafkaSettings
from ...engine.universe import StateRecords
from ..failures import Fatal
from .client import TopicPartition
from .cluster import Cluster, TopicConfig
from .retention import refuse_loss_of_state, retention_seconds
from .store import StateStore
from .topics import state_topic, writer_id

log = logging.getLogger(__name__)

_CHECK_SECONDS = 10  # between looks at the topic
_OLDEST_SNAPSHOT_SECONDS = 3600
_SNAPSHOTS_IN_RETENTION = 10


class StateKeeper:
    """Owns what is known of the state topic's settings, and the age and place of the last snapshot.

    Making it, and `check`, raise Fatal if the topic would lose the state. All calls may raise Unavailable.
    """

    def __init__(self, settings: KafkaSettings, universe: str, cluster: Cluster, store: StateStore) -> None:
        self._settings = settings
        self._universe = universe
        self._cluster = cluster
        self._store = store
        self._topic = state_topic(settings.prefix, universe)
        self._topic_id = cluster.describe([self._topic])[self._topic].topic_id
        self._snapshot_offset = -1  # of the last that was committed, if that is known
        self._is_snapshot_gone = False
        self._snapshot_bytes = 0
        self._snapshot_at = time.time()  # by the wall clock, as retention is
        self._checked_at = -math.inf  # by `time.monotonic`
        self._configs: dict[str, TopicConfig] = {}
        self._check_configs()

    @property
    def needs_snapshot(self) -> bool:
        if self._is_snapshot_gone:
            return True
        retention = retention_seconds(self._configs) or math.inf
        age_seconds = time.time() - self._snapshot_at
        return age_seconds > min(_OLDEST_SNAPSHOT_SECONDS, retention / _SNAPSHOTS_IN_RETENTION)

    def check(self) -> None:
        """Call it often. It looks at the topic from time to time."""
        if time.monotonic() - self._checked_at < _CHECK_SECONDS:
            return
        if self._cluster.describe([self._topic])[self._topic].topic_id != self._topic_id:
            remedy = f"to start afresh, run `volstream reset CONFIG {self._universe}`"
            raise Fatal(f"the topic {self._topic} has been deleted and made again, and its state is lost; {remedy}")
        self._check_configs()
        self._is_snapshot_gone = 0 <= self._snapshot_offset < self._store.start_offset()

    def note_snapshot(self, snapshot: StateRecords, offset: int) -> None:
        """It has been committed at `offset`, so all before it is deleted."""
        if self._is_snapshot_gone:  # and not by a later owner, or this commit would have been fenced
            log.warning("saved state was deleted, and has been written again", extra={"universe": self._universe})
        self._is_snapshot_gone = False
        self._snapshot_offset = offset
        self._snapshot_bytes = sum(map(len, snapshot.records))
        self._snapshot_at = time.time()
        self._store.delete_before(offset)

    def show_offsets(self, offsets: dict[TopicPartition, int]) -> None:
        """For lag monitors, and as a sign that there has been state. The offsets that count are in the state itself.

        They stay out of the transaction, in which librdkafka waits for ever for a coordinator that has moved.
        """
        self._cluster.commit_offsets(writer_id(self._settings.prefix, self._universe), offsets)

    def _check_configs(self) -> None:
        self._configs = self._cluster.configs(self._topic)
        self._checked_at = time.monotonic()
        refuse_loss_of_state(self._settings, self._topic, self._configs, self._snapshot_bytes)
