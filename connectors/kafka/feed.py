"""Publishing prices from files."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice

from ...config.endpoints import KafkaSettings
from ...engine.events import Price
from ..records import encode
from .client import Outgoing, open_writer
from .cluster import Cluster

_BATCH = 5000


def feed(settings: KafkaSettings, topic: str, prices: Iterable[Price], per_second: float | None) -> Iterator[int]:
    """Publish `prices` in order, keyed by symbol. Gives the size of each batch once Kafka has acknowledged it."""
    with closing(Cluster(settings)) as cluster:
        cluster.create({topic: {}})
    size, begun = _BATCH if per_second is None else min(_BATCH, max(1, int(per_second / 10))), time.monotonic()
    with closing(open_writer(settings)) as writer:
        sent, records = 0, (Outgoing(topic, price[0].encode(), encode(price)) for price in prices)
        while batch := list(islice(records, size)):
            if per_second is not None:
                time.sleep(max(0.0, begun + sent / per_second - time.monotonic()))
            writer.send(batch)
            sent += len(batch)
            yield len(batch)
