"""Publishing prices from files."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice

from ...config.endpoints import KafkaSettings
from ...engine.events import Price
from ..codecs.native_prices import encode_price
from .client import Outgoing, open_writer
from .cluster import Cluster

_MAX_BATCH_RECORDS = 5000
_PACED_BATCHES_PER_SECOND = 10


def feed(settings: KafkaSettings, topic: str, prices: Iterable[Price], per_second: float | None) -> Iterator[int]:
    """Publish `prices` in order, keyed by symbol, creating the topic if it is missing.

    It sends `per_second` prices a second, or for None as fast as it can. It gives the size of each batch once Kafka has
    acknowledged it, and does nothing until it is iterated. Raises Unavailable or Fatal.
    """
    with closing(Cluster(settings)) as cluster:
        cluster.create({topic: {}})

    records = _records(topic, prices)
    batch_size = _batch_size(per_second)
    sent_count = 0
    started_seconds = time.monotonic()
    with closing(open_writer(settings)) as writer:
        while batch := list(islice(records, batch_size)):
            if per_second is not None:
                due_seconds = started_seconds + sent_count / per_second
                time.sleep(max(0.0, due_seconds - time.monotonic()))
            writer.send(batch)
            sent_count += len(batch)
            yield len(batch)


def _records(topic: str, prices: Iterable[Price]) -> Iterator[Outgoing]:
    for price in prices:
        symbol, _, _, _ = price
        yield Outgoing(topic, symbol.encode(), encode_price(price))


def _batch_size(per_second: float | None) -> int:
    """At a set pace, batches are small enough for the prices to flow evenly."""
    if per_second is None:
        return _MAX_BATCH_RECORDS
    paced_size = max(1, int(per_second / _PACED_BATCHES_PER_SECOND))
    return min(paced_size, _MAX_BATCH_RECORDS)
