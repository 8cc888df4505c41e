"""Two questions about a partition's log, in Kafka's own requests. `Cluster` says what each answers."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from .admin import send
from .client import TopicPartition, partition_name
from .python_calls import errors

_protocol: Any = import_module("kafka.protocol.consumer")  # untyped
_records: Any = import_module("kafka.record")

_CONSUMER = -1  # in place of a replica's id
_ANY_EPOCH = -1
_FETCH_BYTES = 1 << 20
_MOST_FETCHES = 8
_LAST_FETCH_BY_NAME = 12  # later versions take a topic's id


def epoch_end(client: Any, leader_id: int, partition: TopicPartition, epoch: int) -> int | None:
    request_class = _protocol.OffsetForLeaderEpochRequest
    asked = request_class.OffsetForLeaderTopic.OffsetForLeaderPartition(
        partition=partition.partition, current_leader_epoch=_ANY_EPOCH, leader_epoch=epoch
    )
    request = request_class(replica_id=_CONSUMER, topics=[(partition.topic, [asked])])
    answer = send(client, request, leader_id).topics[0].partitions[0]
    _raise_any_error(answer.error_code, partition)
    return answer.end_offset if answer.end_offset >= 0 else None


def has_committed_records(client: Any, leader_id: int, partition: TopicPartition, start: int, end: int) -> bool:
    try:
        return _search(client, leader_id, partition, start, end)
    except errors.TopicAuthorizationFailedError:  # an output need not be readable
        return True


def _search(client: Any, leader_id: int, partition: TopicPartition, start: int, end: int) -> bool:
    offset = start
    for _ in range(_MOST_FETCHES):
        for batch in _fetch_batches(client, leader_id, partition, offset):
            if batch.magic < 2 or not batch.is_transactional:
                return True
            if batch.is_control_batch and any(marker.commit for marker in batch):
                return True
            offset = batch.last_offset + 1
        if offset >= end:
            return False
    return True


def _fetch_batches(client: Any, leader_id: int, partition: TopicPartition, offset: int) -> Iterator[Any]:
    """Committed or not. Their records stay compressed."""
    request_class = _protocol.FetchRequest
    asked = request_class.FetchTopic.FetchPartition(
        partition=partition.partition, fetch_offset=offset, partition_max_bytes=_FETCH_BYTES
    )
    request = request_class(
        max_wait_ms=0,
        min_bytes=1,
        max_bytes=_FETCH_BYTES,
        isolation_level=_protocol.IsolationLevel.READ_UNCOMMITTED.value,
        topics=[request_class.FetchTopic(topic=partition.topic, partitions=[asked])],
        max_version=_LAST_FETCH_BY_NAME,
    )
    answer = send(client, request, leader_id).responses[0].partitions[0]
    _raise_any_error(answer.error_code, partition)
    return iter(_records.MemoryRecords(answer.records or b""))


def _raise_any_error(code: int, partition: TopicPartition) -> None:
    error_class = errors.for_code(code)
    if error_class is errors.OffsetOutOfRangeError:
        raise errors.KafkaError(f"{partition_name(partition)} has moved on")
    if error_class is not errors.NoError:
        raise error_class(partition_name(partition))
