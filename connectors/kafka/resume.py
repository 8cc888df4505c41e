"""Finding where an earlier feed of the same files stopped."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...config.endpoints import KafkaSettings
from ...config.settings import Settings
from ...engine.events import Price
from ...engine.series import Timeline
from ...engine.universe import StateError, Universe
from ..codecs.native_prices import NativePrices
from ..failures import Fatal
from ..runtime.clock import now_us
from .client import TopicPartition
from .cluster import Cluster
from .ranges import read_ranges
from .store import StateStore
from .topics import state_topic


class _Series(NamedTuple):
    """One symbol's closes, or its ticks."""

    symbol: str
    is_close: bool


class _Latest(NamedTuple):
    """The time that a series has reached, and how many of its prices have that time."""

    time_us: int
    price_count: int


class _EngineProgress:
    """How far a universe has had each symbol's prices. It never changes."""

    def __init__(self, universe: Universe) -> None:
        self._settings = universe.settings
        self._timeline = Timeline(universe.settings)
        times_us = universe.view(now_us()).price_times_us
        for bar in universe.prices_held():
            times_us = np.maximum(times_us, np.where(np.isnan(bar.prices), -np.inf, bar.end_us - 1))
        self._times_us: dict[str, float] = dict(zip(self._settings.symbols, times_us.tolist(), strict=True))
        self._last_bar_us = universe.last_bar_us

    def has_had(self, price: Price) -> bool:
        """A symbol that the universe ignores is taken to have come as far as its bars."""
        if price.symbol not in self._times_us:
            return self._last_bar_us is not None and price.time_us < self._last_bar_us
        place = self._timeline.place(price.time_us, price.is_close, self._settings.calendar_of(price.symbol))
        time_us = price.time_us if place is None else place.time_us
        return time_us <= self._times_us[price.symbol]


class FeedProgress:
    """How far each symbol's prices have been sent. It never changes.

    A feed that is killed leaves the partitions at different points. But a symbol's prices go to one partition, in
    order, so its latest there shows that all before it were sent.
    """

    def __init__(self, latest: dict[_Series, _Latest], engine: _EngineProgress | None) -> None:
        self._latest = latest
        self._engine = engine

    def unsent(self, prices: Iterable[Price]) -> Iterator[Price]:
        """`prices` must come in the order in which they were fed."""
        counts_at_latest: Counter[_Series] = Counter()
        for price in prices:
            series = _Series(price.symbol, price.is_close)
            latest = self._latest.get(series)
            if latest is None:
                is_sent = self._engine is not None and self._engine.has_had(price)
            elif price.time_us == latest.time_us:
                counts_at_latest[series] += 1
                is_sent = counts_at_latest[series] <= latest.price_count
            else:
                is_sent = price.time_us < latest.time_us
            if not is_sent:
                yield price


def read_progress(settings: Settings, name: str, topic: str, until_us: int) -> FeedProgress:
    """From the topic's prices up to `until_us`: later ones are not of these files. Raises Unavailable or Fatal.

    Where Kafka has deleted records, the saved state of the universe `name` tells what they brought it.
    """
    with closing(Cluster(settings.kafka)) as cluster:
        if not cluster.find([topic]):
            return FeedProgress({}, None)
        partitions = cluster.partitions([topic])
        starts = cluster.starts(partitions)
        ends = cluster.ends(partitions)
        has_lost_records = any(starts.values())
        engine = _engine_progress(settings, name, cluster) if has_lost_records else None
    prices = (price for price in _read_prices(settings.kafka, starts, ends) if price.time_us <= until_us)
    return FeedProgress(_latest_of(prices), engine)


def _engine_progress(settings: Settings, name: str, cluster: Cluster) -> _EngineProgress | None:
    """None if the universe has never run."""
    if not cluster.find([state_topic(settings.kafka.prefix, name)]):
        return None
    try:
        saved = StateStore(settings.kafka, name, cluster).read_committed()
        start = Universe.start(name, settings.universes[name], saved=saved)
    except StateError as error:
        raise Fatal(f"the saved state of {name} cannot tell which prices it has had: {error}") from None
    return _EngineProgress(start.universe)


def _latest_of(prices: Iterable[Price]) -> dict[_Series, _Latest]:
    latest_by_series: dict[_Series, _Latest] = {}
    for price in prices:
        series = _Series(price.symbol, price.is_close)
        latest = latest_by_series.get(series)
        if latest is None or price.time_us > latest.time_us:
            latest_by_series[series] = _Latest(price.time_us, 1)
        elif price.time_us == latest.time_us:
            latest_by_series[series] = _Latest(price.time_us, latest.price_count + 1)
    return latest_by_series


def _read_prices(
    settings: KafkaSettings, starts: dict[TopicPartition, int], ends: dict[TopicPartition, int]
) -> Iterator[Price]:
    codec = NativePrices()
    for fetched in read_ranges(settings, starts, ends):
        for row in range(len(fetched.values)):
            events = codec.decode(fetched.record(row)).events
            yield from (event for event in events if isinstance(event, Price))
