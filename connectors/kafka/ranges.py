"""Reading partitions once, from one offset to another."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from ...config.durations import SECOND_US
from ...config.endpoints import KafkaSettings
from ..codecs.codec import Fetched
from ..failures import Unavailable
from ..runtime.clock import elapsed_us
from .client import TIMEOUT_SECONDS, TopicPartition, open_reader, partition_name

_POLL_SECONDS = 0.02


def read_ranges(
    settings: KafkaSettings, starts: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int]
) -> Iterator[Fetched]:
    """The committed records from `starts` until every partition has reached its end, which it may overshoot.

    It goes by the reader's position, since a last offset may be a transaction's marker, which no poll returns. It waits
    for an open transaction, and raises Unavailable if no partition moves for long.
    """
    positions = {partition: start for partition, start in starts.items() if start < ends[partition]}
    if not positions:
        return
    with closing(open_reader(settings)) as reader:
        reader.assign(positions)
        moved_us = elapsed_us()
        while positions:
            yield from reader.poll(_POLL_SECONDS).values()
            reached = {partition: reader.position(partition) for partition in positions}
            if reached != positions:
                moved_us = elapsed_us()
            elif elapsed_us() - moved_us > TIMEOUT_SECONDS * SECOND_US:
                partition = min(positions)
                where = f"{partition_name(partition)} is stuck at offset {positions[partition]}"
                raise Unavailable(f"reading {where}, where another producer may have left a transaction open")
            positions = {partition: offset for partition, offset in reached.items() if offset < ends[partition]}
