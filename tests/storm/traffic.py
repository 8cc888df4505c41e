"""What flows during a storm: the feed, another producer's transactions, and a reader of the results."""

import json
import logging
import threading
import time
from collections import Counter, defaultdict

import confluent_kafka

from tests.support.scenario import ALL, UNIVERSES, Scenario
from tests.support.series import closes, simulate, to_prices
from tests.support.stack import RESULTS
from volstream.connectors.codecs.native_prices import encode_correction, encode_price
from volstream.engine.events import Correction

NAMES = ALL | {"mended"}
_MENDED = """
[universes.mended]
topics = ["PRICES-mended"]
positions_topic = "PRICES-mended-positions"
symbols = ["P", "Q"]
window = 200
min_history = 60
refit = { every_bars = 40, delay_bars = 4 }
portfolios.trust = { positions = { P = 100, Q = 50 }, limits = [{ confidence = 0.99, value_at_risk = 400 }] }
"""
_FIRST_DAY = -18_000
_LEAD_BARS = 20  # by which a trade is sent ahead of its time; one that came late would rightly be restated
_BAR_SECONDS = 0.4
_QUIET = {"logger": logging.getLogger("storm"), "log_level": 0, "reconnect.backoff.max.ms": 500}


class Feed(Scenario):
    """The usual scenario, with its trades sent as it goes; and a universe whose closes are often wrong at first."""

    universes = UNIVERSES + _MENDED

    def _begin(self):
        topic = self.site.topic
        own = {name: {"num_partitions": 1} for name in (f"{topic}-mended", f"{topic}-mended-positions")}
        self.site.admin.create_topics(own, wait_for_metadata=True)
        options = {"bootstrap.servers": self.site.address, "enable.idempotence": True, "message.timeout.ms": 0}
        self._producer, self._errors = confluent_kafka.Producer(options | _QUIET), []
        self._right_closes = to_prices(simulate(20_000, 2, seed=3))
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self.counts = Counter()

    def start(self):
        self._thread.start()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def feed(self, bars, last=False):
        for _ in range(bars):
            self._send_trades(self.bars + _LEAD_BARS)
            self._flush()
            self._send_closes(self.bars, last)
            super().feed(1, last)

    def _flow(self):
        while not self._stopped.wait(_BAR_SECONDS):
            self.feed(1)

    def _send_trades(self, bar):
        if bar % 5 == 0:
            self._trade(bar)
        if bar % 7 == 0:
            trade = {"portfolio": "trust", "time": self._close(bar, 0).time_us - 3600 * 10**6, "symbol": "Q"}
            trade["quantity"] = self._random.normal(0, 10)
            self._send("mended", f"{self.site.topic}-mended-positions", json.dumps(trade).encode())

    def _send_closes(self, bar, last):
        topic = f"{self.site.topic}-mended"
        if bar % 11 == 3 and bar > 11:
            right = self._close(bar - 3, 0)
            self._send("mended", topic, encode_correction(Correction("P", right.time_us, True, right.value)))
        first = self._close(bar, 0)
        is_wrong = bar % 11 == 0 and bar > 0 and not last
        self._send("mended", topic, encode_price(first._replace(value=0.94 * first.value) if is_wrong else first))
        self._send("mended", topic, encode_price(self._close(bar, 1)))

    def _close(self, bar, column):
        return closes(self._right_closes[bar : bar + 1], "PQ", _FIRST_DAY + bar)[column]

    def _produce(self, topic, value, partition):
        self.counts[
            "trades" if topic.endswith("positions") else "corrections" if b"correction" in value else "prices"
        ] += 1
        self._producer.produce(
            topic, value, partition=partition, on_delivery=lambda error, _: self._errors.append(error)
        )

    def _flush(self):
        assert self._producer.flush(300) == 0
        assert not any(self._errors)
        self._errors.clear()


class Stranger:
    """Other producers, each of which opens one transaction and ends it later."""

    def __init__(self, site):
        self._address, self._threads = site.address, []
        topic, prefix = site.topic, site.prefix
        false_price = {"time": "2024-06-03T10:00:00Z", "price": 1e6}
        false_trade = {"symbol": "X", "quantity": 1e9}
        unlisted = {"symbol": "UNLISTED", **false_price}
        # By topic: a record that would change the results, and one that no universe of that topic takes.
        self._records = {
            topic: ({"symbol": "A", "date": "2024-06-03", "close": 1e6}, unlisted),
            f"{topic}-ticks": ({"symbol": "X", **false_price}, unlisted),
            f"{topic}-desk": ({"symbol": "X", **false_price}, unlisted),
            f"{topic}-mended": ({"symbol": "P", "date": "2024-06-03", "close": 1e6}, unlisted),
            f"{prefix}.positions": ({"portfolio": "book", **false_trade}, {"portfolio": "trust", **false_trade}),
            f"{topic}-mended-positions": (
                {"portfolio": "trust", "symbol": "P", "quantity": 1e9},
                {"portfolio": "book", **false_trade},
            ),
            f"{prefix}.portfolios": ({"universe": "daily", "id": "false", "as_of": "1970-01-01"}, None),
        }

    def open(self, chance, seconds, commits):
        """It returns once the record is written."""
        topic = chance.choice([name for name, (_, harmless) in self._records.items() if harmless or not commits])
        options = {"bootstrap.servers": self._address, "transactional.id": f"stranger-{len(self._threads)}"}
        producer = confluent_kafka.Producer(options | _QUIET)
        producer.init_transactions(120)
        producer.begin_transaction()
        producer.produce(topic, json.dumps(self._records[topic][commits]).encode(), partition=0)
        assert producer.flush(120) == 0
        end = producer.commit_transaction if commits else producer.abort_transaction
        self._threads.append(threading.Timer(seconds, end, [120]))
        self._threads[-1].start()

    def finish(self):
        for thread in self._threads:
            thread.join()


class Audience(threading.Thread):
    """A `read_committed` reader of all the results, which notes how long each universe leaves it waiting."""

    def __init__(self, site):
        super().__init__(daemon=True)
        options = {"bootstrap.servers": site.address, "group.id": "audience", "isolation.level": "read_committed"}
        options |= {"enable.auto.commit": False, "auto.offset.reset": "error", "fetch.wait.max.ms": 100}
        self._consumer = confluent_kafka.Consumer(options | _QUIET)
        self._consumer.assign([confluent_kafka.TopicPartition(f"{site.prefix}.{name}", 0, 0) for name in RESULTS])
        self._stopped = threading.Event()
        self.messages = defaultdict(list)  # by topic
        self.heard_at = {}  # by universe
        self.longest_silence = 0  # in seconds

    def run(self):
        while not self._stopped.is_set():
            record = self._consumer.poll(0.1)
            if record is None or record.error():
                continue
            message, now = json.loads(record.value()), time.monotonic()
            self.messages[record.topic().rpartition(".")[2]].append(message)
            self.longest_silence = max(self.longest_silence, now - self.heard_at.get(message["universe"], now))
            self.heard_at[message["universe"]] = now

    def has_heard_all_since(self, moment):
        return all(self.heard_at.get(name, 0) > moment for name in NAMES)

    def close(self):
        self._stopped.set()
        self.join()
        self._consumer.close()
