"""Topics, offsets and groups. It is kafka-python that asks, whichever client moves the records."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from .client import TopicPartition
from .python_client import bounded, close_quietly, errors, kafka, options


class Cluster:
    """On a connection of its own, so that no question waits behind a fetch."""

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
