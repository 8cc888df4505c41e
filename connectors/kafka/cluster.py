"""Topics, offsets and groups. It is kafka-python that asks, whichever client moves the records."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from .client import TopicPartition
from .python_calls import bounded, close_quietly, connection_options, errors, kafka


class Cluster:
    """Owns an admin client, on a connection of its own so that no question waits behind a fetch.

    It remembers no answers. Every call ends in bounded time, and all but `close` may raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._admin = bounded(lambda: kafka.KafkaAdminClient(**connection_options(settings)))

    def create(self, topics: Mapping[str, dict[str, Any]]) -> None:
        """Create those of `topics` that do not exist, and wait for them. Each name maps to kafka-python's options."""
        existing = bounded(self._admin.list_topics)
        missing = {name: options for name, options in topics.items() if name not in existing}
        if not missing:
            return
        response = bounded(lambda: self._admin.create_topics(missing, raise_errors=False))
        for outcome in response["topics"]:
            _check_created(outcome)
        bounded(lambda: self._admin.wait_for_topics(missing))

    def has_topic(self, topic: str) -> bool:
        return topic in bounded(self._admin.list_topics)

    def partitions(self, topics: list[str]) -> list[TopicPartition]:
        """All the partitions of `topics`, sorted. Raises Unavailable if a topic does not exist."""
        partitions = []
        for topic in bounded(lambda: self._admin.describe_topics(topics)):
            if not topic["partitions"]:
                raise Unavailable(f"the topic {topic['name']} is not there")
            for partition in topic["partitions"]:
                partitions.append(TopicPartition(topic["name"], partition["partition_index"]))
        return sorted(partitions)

    def starts(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The first offset that each partition still holds."""
        return self._offsets(partitions, kafka.OffsetSpec.EARLIEST)

    def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset past all that is written to each partition, open transactions included."""
        return self._offsets(partitions, kafka.OffsetSpec.LATEST)

    def stable_ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset at which each partition's first open transaction begins; without one, its end."""
        return self._offsets(partitions, kafka.OffsetSpec.LATEST, isolation_level=kafka.IsolationLevel.READ_COMMITTED)

    def delete_before(self, partition: TopicPartition, offset: int) -> None:
        """Delete a partition's records, up to but not including `offset`."""
        bounded(lambda: self._admin.delete_records({partition: offset}))

    def has_offsets(self, group: str) -> bool:
        """Whether any offset is committed under the group."""
        offsets_by_group = bounded(lambda: self._admin.list_group_offsets(group))
        return bool(offsets_by_group.get(group))

    def assignment(self, group: str, client_id: str) -> set[str] | None:
        """The topics that the group's coordinator has given to a client. None in a rebalance, or if it is no member."""
        descriptions = bounded(lambda: self._admin.describe_groups([group]))
        description = descriptions[group]
        if description["group_state"] != "Stable":
            return None
        for member in description["members"]:
            if member["client_id"] == client_id:
                return _assigned_topics(member)
        return None

    def close(self) -> None:
        close_quietly(self._admin.close)

    def _offsets(
        self, partitions: Iterable[TopicPartition], offset_spec: object, **options: object
    ) -> dict[TopicPartition, int]:
        specs = dict.fromkeys(partitions, offset_spec)
        answers = bounded(lambda: self._admin.list_partition_offsets(specs, timeout_ms=5000, **options))
        return {partition: answer.offset for partition, answer in answers.items()}


def _check_created(outcome: dict[str, Any]) -> None:
    """Raise Unavailable or Fatal unless the topic was created, whether by this worker or by another just before."""
    error_class = errors.for_code(outcome["error_code"])
    if error_class in (errors.NoError, errors.TopicAlreadyExistsError):
        return
    message = f"cannot create the topic {outcome['name']}: {outcome['error_message']}"
    if issubclass(error_class, errors.RetriableError):
        raise Unavailable(message)
    raise Fatal(message)


def _assigned_topics(member: dict[str, Any]) -> set[str]:
    assignment = member["member_assignment"]
    if not assignment:
        return set()
    return {entry["topic"] for entry in assignment["assigned_partitions"]}
