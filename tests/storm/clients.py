"""Who is at the cluster during a storm: the feed, another producer's transactions, and a reader of the results."""

import json
import logging
import threading
import time
from collections import Counter, defaultdict

import confluent_kafka

from tests.support.scenario import Scenario
from tests.support.stack import RESULTS
from tests.support.traffic import MendedTraffic

NAMES = set(MendedTraffic().settings())
_BAR_SECONDS = 0.4
_QUIET = {"logger": logging.getLogger("storm"), "log_level": 0, "reconnect.backoff.max.ms": 500}


class Feed(Scenario):
    """Sends a bar at a time from a thread of its own, and waits out any fault."""

    def __init__(self, deploy):
        super().__init__(deploy, MendedTraffic())
        options = {"bootstrap.servers": self.site.address, "enable.idempotence": True, "message.timeout.ms": 0}
        self._producer = confluent_kafka.Producer(options | _QUIET)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._flow, daemon=True)

    def start(self):
        self._thread.start()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def counts(self):
        return Counter(
            "trades" if record.is_of_positions else "corrections" if b"correction" in record.value else "prices"
            for record in self.traffic.records
        )

    def _flow(self):
        while not self._stopped.wait(_BAR_SECONDS):
            self.feed(1)

    def _produce(self, records):
        errors = []
        for record in records:
            topic = self._topic(record.topic)
            self._producer.produce(
                topic, record.value, partition=record.partition, on_delivery=lambda error, _: errors.append(error)
            )
        assert self._producer.flush(300) == 0
        assert not any(errors)


class Stranger:
    """Other producers, each of which opens one transaction and ends it later."""

    def __init__(self, site):
        self._address, self._count, self._threads = site.address, 0, []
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
        self._count += 1
        self._threads = [thread for thread in self._threads if thread.is_alive()]  # each keeps its producer
        options = {"bootstrap.servers": self._address, "transactional.id": f"stranger-{self._count}"}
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
