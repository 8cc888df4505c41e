"""Topics, offsets and groups. It is kafka-python that asks, whichever client moves the records."""

import time
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from ...config.endpoints import KafkaSettings
from ..failures import Fatal, Unavailable
from . import log_requests, rights
from .admin import Admin, send
from .client import TopicPartition, denied
from .python_calls import errors, kafka

_protocol: Any = import_module("kafka.protocol.metadata")  # untyped

_NEWS_SECONDS = 3  # by when every broker has heard of a new topic
_SET_ON_THE_TOPIC = "DYNAMIC_TOPIC_CONFIG"


class Leader(NamedTuple):
    """The broker that leads a partition."""

    node_id: int
    epoch: int  # it rises with each election


class Topic(NamedTuple):
    """A topic as the cluster describes it."""

    topic_id: str | None  # a topic that is deleted and made again has another; None from brokers before 2.8
    leaders: dict[TopicPartition, Leader]
    replication: int
    in_sync: int  # the fewest replicas that any of its partitions has in sync
    operations: set[str] | None  # that this login may do, if the broker says


class TopicConfig(NamedTuple):
    """The value of one of a topic's settings."""

    value: str
    is_chosen: bool  # whether it was set on the topic, rather than taken from the broker


class TopicMissing(Fatal):
    """A topic that was there, or had just been made, is not."""

    def __init__(self, topic: str) -> None:
        super().__init__(
            f"the topic {topic} has been deleted; start the worker again, which makes it anew, and if "
            "it is an input, first run `volstream reset CONFIG UNIVERSE --skip-lost-input`"
        )


class NotCreated(Fatal):
    """The cluster will not make a topic in the way that was asked."""


class Cluster:
    """Asks the cluster, on connections of its own so that no question waits behind a fetch. Threads may share it.

    It remembers no answers. Every call ends in bounded time, and all but `close` may raise Unavailable or Fatal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._admin = Admin(settings)

    def create(self, topic: str, options: dict[str, Any], validate_only: bool = False) -> None:
        """`options` are kafka-python's. It is no error if another worker has just made the topic."""

        def question(client: Any) -> None:
            response = client.create_topics({topic: options}, validate_only=validate_only, raise_errors=False)
            (outcome,) = response["topics"]
            _check_created(outcome)

        self._admin.ask(question)

    def wait_for(self, topics: list[str]) -> None:
        """Until topics that have just been made have their leaders."""
        self._admin.ask(lambda client: client.wait_for_topics(topics))

    def find(self, names: Iterable[str]) -> dict[str, Topic]:
        """Those of the topics that exist."""
        return self._admin.ask(lambda client: _find(client, list(names)))

    def describe(self, names: list[str]) -> dict[str, Topic]:
        """Raises TopicMissing."""
        deadline = time.monotonic() + _NEWS_SECONDS
        while True:
            topics = self.find(names)
            missing = [name for name in names if name not in topics]
            if not missing:
                return topics
            if time.monotonic() > deadline:
                raise TopicMissing(missing[0])
            time.sleep(0.2)

    def partitions(self, topics: list[str]) -> list[TopicPartition]:
        """All the partitions of `topics`, sorted. Raises TopicMissing."""
        return sorted(partition for topic in self.describe(topics).values() for partition in topic.leaders)

    def configs(self, topic: str) -> dict[str, TopicConfig]:
        """Empty if this login may not see them."""
        resource = kafka.admin.ConfigResource("TOPIC", topic)
        answer = self._admin.ask(lambda client: client.describe_configs([resource], config_filter="all"))
        return {
            name: TopicConfig(config["value"], config["config_source"] == _SET_ON_THE_TOPIC)
            for name, config in answer["topic"][topic].items()
            if config["value"] is not None
        }

    def broker_count(self) -> int:
        metadata = self._admin.ask(lambda client: send(client, _protocol.MetadataRequest(topics=[])))
        return len(metadata.brokers)

    def starts(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The first offset that each partition still holds."""
        return self._offsets(partitions, kafka.OffsetSpec.EARLIEST)

    def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset past all that is written to each partition, open transactions included."""
        return self._offsets(partitions, kafka.OffsetSpec.LATEST)

    def stable_ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset at which each partition's first open transaction begins; without one, its end."""
        return self._offsets(partitions, kafka.OffsetSpec.LATEST, isolation_level=kafka.IsolationLevel.READ_COMMITTED)

    def epoch_end(self, partition: TopicPartition, epoch: int) -> int | None:
        """The offset past all that the log holds from that leader epoch and earlier ones. None if it is not known."""
        return self._admin.ask(
            lambda client: log_requests.epoch_end(client, _leader(client, partition).node_id, partition, epoch)
        )

    def has_committed_records(self, partition: TopicPartition, start: int, end: int) -> bool:
        """Whether any, or any commit, lie between these offsets. If that cannot be found out, some are taken to."""
        return self._admin.ask(
            lambda client: log_requests.has_committed_records(
                client, _leader(client, partition).node_id, partition, start, end
            )
        )

    def delete_before(self, partition: TopicPartition, offset: int) -> None:
        """Delete a partition's records, up to but not including `offset`."""
        assert offset >= 0  # to Kafka, -1 stands for all of them
        self._admin.ask(lambda client: client.delete_records({partition: offset}))

    def has_offsets(self, group: str) -> bool:
        """Whether any offset is committed under the group."""
        offsets_by_group = self._admin.ask(lambda client: client.list_group_offsets(group))
        return bool(offsets_by_group.get(group))

    def commit_offsets(self, group: str, offsets: Mapping[TopicPartition, int]) -> None:
        """It does nothing while a consumer has joined the group."""
        commits = {partition: kafka.OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}

        def question(client: Any) -> None:
            for error_class in client.alter_group_offsets(group, commits).values():
                if error_class not in (errors.NoError, errors.UnknownMemberIdError):
                    raise error_class(f"for the group {group}")

        self._admin.ask(question)

    def assignment(self, group: str, client_id: str) -> set[str] | None:
        """The topics whose first partitions the group has given to a client. None in a rebalance, or for no member."""
        members = self._admin.ask(lambda client: _settled_members(client, group))
        for member in members:
            if member["client_id"] == client_id:
                return _assigned_topics(member)
        return None

    def may_read_group(self, group: str) -> bool:
        return self._admin.ask(lambda client: rights.may_read_group(client, group))

    def may_write_transactions(self, transactional_id: str) -> bool:
        return self._admin.ask(lambda client: rights.may_write_transactions(client, transactional_id))

    def close(self) -> None:
        self._admin.close()

    def _offsets(
        self, partitions: Iterable[TopicPartition], offset_spec: object, **options: object
    ) -> dict[TopicPartition, int]:
        specs = dict.fromkeys(partitions, offset_spec)
        answers = self._admin.ask(lambda client: client.list_partition_offsets(specs, timeout_ms=5000, **options))
        return {partition: answer.offset for partition, answer in answers.items()}


def _find(client: Any, names: list[str]) -> dict[str, Topic]:
    topics = {}
    for described in client.describe_topics(names):
        name = described["name"]
        error_class = errors.for_code(described["error_code"])
        if error_class is errors.UnknownTopicOrPartitionError:
            continue
        if error_class is errors.TopicAuthorizationFailedError:
            raise denied(f"Describe on the topic {name}")
        if error_class is not errors.NoError:
            raise error_class(f"of the topic {name}")
        topics[name] = _topic(described)
    return topics


def _topic(described: dict[str, Any]) -> Topic:
    partitions = described["partitions"]
    leaders = {
        TopicPartition(described["name"], each["partition_index"]): Leader(each["leader_id"], each.get("leader_epoch"))
        for each in partitions
    }
    replication = min((len(each["replica_nodes"]) for each in partitions), default=0)
    in_sync = min((len(each["isr_nodes"]) for each in partitions), default=0)
    operations = described.get("authorized_operations")
    return Topic(described.get("topic_id"), leaders, replication, in_sync, set(operations) if operations else None)


def _leader(client: Any, partition: TopicPartition) -> Leader:
    topic = _find(client, [partition.topic]).get(partition.topic)
    if topic is None or partition not in topic.leaders:
        raise Unavailable(f"the topic {partition.topic} is not there")
    return topic.leaders[partition]


def _check_created(outcome: dict[str, Any]) -> None:
    error_class = errors.for_code(outcome["error_code"])
    if error_class in (errors.NoError, errors.TopicAlreadyExistsError):
        return
    if issubclass(error_class, errors.AuthorizationError):
        raise denied(f"Create on the topic {outcome['name']}")
    message = f"cannot create the topic {outcome['name']}: {outcome['error_message']}"
    if issubclass(error_class, errors.RetriableError):
        raise Unavailable(message)
    raise NotCreated(message)


def _settled_members(client: Any, group: str) -> list[dict[str, Any]]:
    """The library does not raise this answer's error, but gives it as text."""
    description = client.describe_groups([group])[group]
    error = description["error"]
    if error is None:
        return description["members"] if description["group_state"] == "Stable" else []
    if errors.GroupIdNotFoundError.__name__ in error:
        return []
    if errors.GroupAuthorizationFailedError.__name__ in error:
        raise denied(f"Describe on the group {group}")
    raise Unavailable(f"the coordinator of {group} gave {error}")


def _assigned_topics(member: dict[str, Any]) -> set[str]:
    assignment = member["member_assignment"]
    if not assignment:
        return set()
    return {entry["topic"] for entry in assignment["assigned_partitions"] if 0 in entry["partitions"]}
