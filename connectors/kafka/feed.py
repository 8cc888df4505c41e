"""Publishing prices, and corrections, from files."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice

from ...config.endpoints import KafkaSettings
from ...config.section import InputError
from ...config.universe import UniverseSettings
from ...engine.events import Correction, Price
from ..codecs.native_prices import encode_correction, encode_price
from .client import Outgoing, open_writer
from .cluster import Cluster
from .topics import TopicPlan, create_missing

_MAX_BATCH_RECORDS = 5000
_PACED_BATCHES_PER_SECOND = 10


def native_topic(name: str, universe: UniverseSettings, purpose: str) -> str:
    """The universe's first price topic that takes volstream's own records. Raises InputError."""
    for topic in universe.topics:
        if topic not in universe.feeds:
            return topic
    raise InputError(f"universes.{name}.topics: each takes a vendor's frames; add one for {purpose}")


def send_corrections(settings: KafkaSettings, topic: str, corrections: Iterable[Correction]) -> None:
    """Keyed by symbol, and with no pause, so that they cost one restatement. Raises Unavailable or Fatal."""
    records = [Outgoing(topic, each.symbol.encode(), encode_correction(each)) for each in corrections]
    with closing(open_writer(settings)) as writer:
        for start in range(0, len(records), _MAX_BATCH_RECORDS):
            writer.send(records[start : start + _MAX_BATCH_RECORDS])


def feed(settings: KafkaSettings, topic: str, prices: Iterable[Price], per_second: float | None) -> Iterator[int]:
    """Publish `prices` in order, keyed by symbol, creating the topic if it is missing.

    It sends `per_second` prices a second, or for None as fast as it can. It gives the size of each batch once Kafka has
    acknowledged it, and does nothing until it is iterated. Raises Unavailable or Fatal.
    """
    with closing(Cluster(settings)) as cluster:
        create_missing(cluster, settings, [TopicPlan(topic, "prices")])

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
        yield Outgoing(topic, price.symbol.encode(), encode_price(price))


def _batch_size(per_second: float | None) -> int:
    """At a set pace, batches are small enough for the prices to flow evenly."""
    if per_second is None:
        return _MAX_BATCH_RECORDS
    paced_size = max(1, int(per_second / _PACED_BATCHES_PER_SECOND))
    return min(paced_size, _MAX_BATCH_RECORDS)
