"""The service on Apache Kafka: ticks a second, and the time from a closing tick to its committed result."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

import confluent_kafka
import numpy as np
import pandas as pd

from tests.support.series import simulate, to_prices
from tests.support.stack import CLIENTS, RESULTS, Site, Worker, eventually
from volstream.connectors.codecs.native_prices import encode_price
from volstream.engine.events import Price
from volstream.engine.messages import rfc3339

from . import rivals
from .sites import SYMBOLS, broker
from .timing import Row

MINUTE_US = 60_000_000
START_US = (int(time.time()) // 60 - 2000) * MINUTE_US  # recent, or the broker would delete the ticks as expired
PARTITIONS, MINUTES, TICKS_A_SECOND = 4, 8, 5000
ROUNDS = 300


def minutes(folder: Path, assets: int, later: int, names: str = "u", more: str = "") -> tuple[str, np.ndarray]:
    """Settings for one-minute universes on default models, with a full window and every asset held; later prices."""
    symbols, prices = SYMBOLS[:assets], to_prices(simulate(1000 + later, assets) / 20)
    times = pd.Index([rfc3339(START_US + (bar - 1000) * MINUTE_US - 1000) for bar in range(1001)], name="time")
    pd.DataFrame(prices[:1001], times, symbols).to_csv(folder / "minutes.csv", float_format="%.7g")
    positions = ", ".join(f"{symbol} = 100" for symbol in symbols)
    universe = f'topics = ["PRICES"]\nsymbols = {symbols}\nbar = "1m"\nhistory = "minutes.csv"\n{more}\n'
    universe += f"portfolios.all.positions = {{ {positions} }}\n"
    return "".join(f"[universes.{name}]\n{universe}" for name in names), prices[1000:]


class Watch:
    """A read_committed reader of a site's portfolios."""

    def __init__(self, site: Site) -> None:
        topic = f"{site.prefix}.portfolios"
        if topic not in site.admin.list_topics():
            site.admin.create_topics({topic: {"num_partitions": 1}}, wait_for_metadata=True)
        options = {"group.id": "watch", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        self._consumer = confluent_kafka.Consumer({"bootstrap.servers": site.address, **options})
        self._consumer.assign([confluent_kafka.TopicPartition(topic, 0, 0)])
        self.close = self._consumer.close

    def until(self, text: str) -> float:
        """The time at which a message that holds `text` arrives."""
        while text.encode() not in self._consumer.poll(120).value():
            pass
        return time.time()


def closed(bar: int) -> str:
    return f"{rfc3339(START_US + (bar + 1) * MINUTE_US)}/portfolio/close"


def fill(site: Site, prices: np.ndarray) -> int:
    """Ticks that wander from each of `prices` to the next, and three seconds more to close the last bar."""
    producer, random, count = confluent_kafka.Producer({"bootstrap.servers": site.address}), np.random.default_rng(0), 0
    for second in range(60 * MINUTES + 3):
        bar, share = divmod(second / 60, 1)
        level = (1 - share) * prices[int(bar)] + share * prices[int(bar) + 1]
        places = random.integers(len(level), size=TICKS_A_SECOND)
        values = (level[places] * random.normal(1, 1e-4, len(places))).round(4)
        for tick, (place, value) in enumerate(zip(places.tolist(), values.tolist(), strict=True)):
            time_us = START_US + second * 10**6 + tick * 10**6 // TICKS_A_SECOND
            record = encode_price(Price(SYMBOLS[place], time_us, value, False))
            producer.produce(site.topic, record, SYMBOLS[place], timestamp=time_us // 1000)
        producer.flush()
        count += len(places)
    return count


def running_since(workers: list[Worker], universes: int) -> float:
    def starts() -> list[dict]:
        return [event for worker in workers for event in worker.events("universe running")]

    eventually(lambda: len(starts()) >= universes, 300, 0.5)
    return min(datetime.fromisoformat(event["time"]).timestamp() for event in starts())


def catch_up(source: Site, client: str, count: int) -> float:
    """Seconds for each tick, from the universe's start to its last bar's committed result."""
    settings = source.universes.replace("PRICES", source.topic)
    with closing(Site(source.folder, source.address, settings, kafka="", client=client)) as site:
        with closing(Watch(site)) as watch:
            worker = site.start()
            seconds = watch.until(closed(MINUTES - 1)) - running_since([worker], 1)
        eventually(lambda: worker.metric("records_total", outcome="accepted") == count)
    return seconds / count


def rival(*call: object) -> float:
    return float(subprocess.check_output(rivals.command(*call), text=True).split()[-1])


def throughput(folder: Path, address: str) -> Iterator[Row]:
    settings, prices = minutes(folder, 500, MINUTES + 1)
    with closing(Site(folder, address, settings, PARTITIONS)) as site:
        count = fill(site, prices)
        quix = rival(rivals.quix, address, site.topic, 400_000)
        for client, aim in zip(CLIENTS, (3, 10), strict=True):
            turns = [
                (rival(rivals.consume, client, address, site.topic, PARTITIONS, count), catch_up(site, client, count))
                for _ in range(3)
            ]
            bare, ours = map(statistics.median, zip(*turns, strict=True))
            job = f"A tick through Kafka, 500 symbols, {client}"
            yield Row(job, ours, "bare loop", bare, 0.7, f"{1 / ours:,.0f} a second")
            yield Row(job, ours, "Quix Streams", quix, aim)


def latency(folder: Path, address: str, client: str) -> Row:
    """Every close starts a refit, which runs while the result is committed. The service and the echo take turns."""
    settings, prices = minutes(folder, 100, ROUNDS + 20, more="refit = { every_bars = 1 }")
    options = {"linger.ms": 0, "socket.nagle.disable": True, "log_level": 0}
    producer = confluent_kafka.Producer({"bootstrap.servers": address, **options})

    def timed(site: Site, watch: Watch, record: bytes, text: str) -> float:
        time.sleep(0.08)
        begun = time.time()
        producer.produce(site.topic, record)
        seconds = watch.until(text) - begun
        producer.flush()
        return seconds

    def close_bar(bar: int) -> float:
        middle_us = START_US + bar * MINUTE_US + MINUTE_US // 2
        for symbol, price in zip(SYMBOLS, prices[bar + 1].tolist(), strict=False):
            producer.produce(site.topic, encode_price(Price(symbol, middle_us, price, False)))
        watch.until("/portfolio/mark")
        closing_tick = encode_price(
            Price(SYMBOLS[0], middle_us + MINUTE_US // 2 + 2_000_000, prices.item(bar + 1, 0), False)
        )
        return timed(site, watch, closing_tick, closed(bar))

    with (
        closing(Site(folder, address, settings, kafka="", client=client)) as site,
        closing(Site(folder, address, "")) as plain,
        closing(Watch(site)) as watch,
        closing(Watch(plain)) as echoed,
    ):
        eventually(site.start().ready, 300)
        for bar in range(10):
            close_bar(bar)
        as_of = closed(8).partition("/")[0]
        sizes = [
            (f"{plain.prefix}.{topic}", len(json.dumps(message, separators=(",", ":"))))
            for topic in RESULTS
            for message in site.read(topic)
            if message["as_of"] == as_of and message.get("final", topic != "alerts")
        ]
        topics = {topic: {"num_partitions": 1} for topic, _ in sizes if not topic.endswith("portfolios")}
        plain.admin.create_topics(topics, wait_for_metadata=True)
        with subprocess.Popen(rivals.command(rivals.echo, client, address, plain.topic, sizes)) as echo:
            try:
                times = [(timed(plain, echoed, b"tick", "0"), close_bar(bar)) for bar in range(10, ROUNDS + 20)][10:]
            finally:
                echo.kill()
    (echo_median, median), (theirs, ours) = np.percentile(times, [50, 99], axis=0)
    note = f"{len(sizes)} records; medians {median * 1e3:.0f} and {echo_median * 1e3:.0f} ms"
    return Row(f"Closing tick to result, p99, 100 assets, {client}", ours, "bare echo", theirs, 0.5, note)


def rows() -> Iterator[Row]:
    with broker() as place:
        yield from throughput(*place)
        yield from (latency(*place, client) for client in CLIENTS)
