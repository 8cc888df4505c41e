"""Publishing prices from files."""

import time
from collections.abc import Iterator
from contextlib import closing

from ...config.endpoints import KafkaSettings
from ...engine.events import Price
from ..records import encode
from .client import Cluster, Outgoing, Writer

_BATCH = 5000


def feed(settings: KafkaSettings, topic: str, prices: list[Price], per_second: float | None) -> Iterator[int]:
    """Publish `prices` in order, keyed by symbol. Gives the size of each batch once Kafka has acknowledged it."""
    with closing(Cluster(settings)) as cluster:
        cluster.create({topic: {}})
    size, begun = _BATCH if per_second is None else min(_BATCH, max(1, int(per_second / 10))), time.monotonic()
    with closing(Writer(settings)) as writer:
        for start in range(0, len(prices), size):
            if per_second is not None:
                time.sleep(max(0.0, begun + start / per_second - time.monotonic()))
            batch = [Outgoing(topic, price[0].encode(), encode(price)) for price in prices[start : start + size]]
            writer.send(batch)
            yield len(batch)
