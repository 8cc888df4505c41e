"""Whether an input partition still holds the log that was read from it.

An offset alone does not say. A topic that is made again, or a log that is cut short and grows again, has other records
at the same offsets. The first has a new id, and the second's new records have a later leader epoch.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ...engine.events import LastRead
from ..failures import Fatal
from .client import TopicPartition, partition_name
from .cluster import Cluster, Topic


class Loss(NamedTuple):
    """A partition that cannot be read on from where it was left."""

    cause: str
    resume_offset: int  # from which it holds nothing that has been read
    topic_id: str | None  # as it is now


def find_losses(
    cluster: Cluster, topics: list[str], offsets: Mapping[str, int], last_read: Mapping[str, LastRead]
) -> dict[str, Loss]:
    """By partition's name, as are the `offsets` to read on from. Raises Unavailable or Fatal."""
    described = cluster.describe(topics)
    partitions = [partition for topic in described.values() for partition in topic.leaders]
    starts = cluster.starts(partitions)
    ends = cluster.ends(partitions)
    known_topics = set(map(topic_of, offsets))
    added = {partition_name(partition): 0 for partition in partitions if partition.topic in known_topics}
    losses = {}
    for name, offset in (added | dict(offsets)).items():
        partition = _partition(name)
        topic = described.get(partition.topic)
        if topic is None:  # it has been taken out of the settings
            continue
        read = last_read.get(name)
        if _is_made_again(topic, read) or (partition not in topic.leaders and offset > 0):
            cause = f"the topic {partition.topic} has been deleted and made again, so records may have been lost unread"
            losses[name] = Loss(cause, starts.get(partition, 0), topic.topic_id)
        elif partition not in topic.leaders:
            continue
        elif (cut := cut_at(cluster, partition, read)) is not None:
            cause = f"the log of {name} has been cut short at offset {cut}, and records that were read are gone"
            losses[name] = Loss(cause, max(starts[partition], min(cut, offset)), topic.topic_id)
        elif not starts[partition] <= offset <= ends[partition]:
            cause = f"Kafka no longer holds {name} at offset {offset}, so input was lost unread"
            losses[name] = Loss(cause, starts[partition], topic.topic_id)
    return losses


def refuse_losses(universe: str, losses: Mapping[str, Loss]) -> None:
    """Raises Fatal if there are any."""
    if losses:
        causes = "; ".join(dict.fromkeys(loss.cause for loss in losses.values()))
        raise Fatal(f"{causes}; to carry on past it, run `volstream reset CONFIG {universe} --skip-lost-input`")


def _is_made_again(topic: Topic, read: LastRead | None) -> bool:
    if read is None or read.topic_id is None or topic.topic_id is None:
        return False
    return read.topic_id != topic.topic_id


def cut_at(cluster: Cluster, partition: TopicPartition, read: LastRead | None) -> int | None:
    """The offset from which the log is not the one that was read. None if it is, or if the broker cannot say."""
    if read is None or read.leader_epoch < 0:
        return None
    end = cluster.epoch_end(partition, read.leader_epoch)
    return end if end is not None and end <= read.offset else None


def topic_of(name: str) -> str:
    """From a partition's name."""
    return _partition(name).topic


def _partition(name: str) -> TopicPartition:
    topic, _, number = name.rpartition(":")
    return TopicPartition(topic, int(number))
