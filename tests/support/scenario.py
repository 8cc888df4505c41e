"""A deployment with work in every part of its state, and a feed to disturb it under."""

import json
import time
from collections import defaultdict
from functools import cache

import msgspec
import numpy as np

from tests.support.engine import POSITIONS, PRICES, decode, play
from tests.support.series import closes, simulate, to_prices
from tests.support.stack import RESULTS
from volstream.config.settings import OUTPUT_TOPICS, load_settings
from volstream.connectors.codecs.native_prices import encode_price
from volstream.engine.messages import rfc3339
from volstream.engine.universe import Universe

# No bar is closed by idleness, which would make the results depend on how fast the test runs.
UNIVERSES = """
[universes.daily]
topics = ["PRICES"]
symbols = ["A", "B", "C"]
window = 300
min_history = 60
refit = { every_bars = 15, delay_bars = 4 }
portfolios.fund = { positions = { A = 100, B = -60 }, limits = [{ confidence = 0.99, value_at_risk = 200 }] }

[universes.minutes]
topics = ["PRICES-ticks"]
symbols = ["X", "Y", "Z"]
bar = "1m"
idle_timeout = "1h"
window = 200
min_history = 60
refit = { every_bars = 10 }

[universes.desk]
topics = ["PRICES-desk"]
symbols = ["X", "Y", "Z"]
bar = "1m"
idle_timeout = "1h"
seasonality = true
min_history = 60
mark_every = "30s"
currency = "EUR"
instruments = { Y.currency = "USD", Z.rate = "EUR/USD" }
scenarios.past.date = "2023-03-28"

[universes.desk.portfolios.book]
positions = { X = 100, Y = 5000 }
limits = [{ confidence = 0.975, value_at_risk = 250 }]
rebalance = { objective = "minimum_variance", every_bars = 7 }
"""
ALL = {"daily", "minutes", "desk"}
_MINUTE_US = 60_000_000
_START_US = 28_000_000 * _MINUTE_US
_FEWEST_BARS = 155  # by which a tick has raised an exception and moved a limit, however fast the workers are


@cache
def _simulated_prices():
    """Closes and ticks."""
    return to_prices(simulate(20_000, 3, seed=1)), to_prices(simulate(60_000, 3, seed=2) / 4)


class Scenario:
    """Closes and ticks with gaps, each symbol on a partition of its own; and for the desk, the same ticks on one
    partition with bad prints, splits and dividends, and trades that are sent ahead of their time."""

    universes = UNIVERSES

    def __init__(self, deploy, **options):
        self.site = site = deploy(self.universes, partitions=3, **options)
        topics = {f"{site.topic}-ticks": 3, f"{site.topic}-desk": 1, f"{site.prefix}.positions": 1}
        site.admin.create_topics({name: {"num_partitions": n} for name, n in topics.items()}, wait_for_metadata=True)
        self._random = random = np.random.default_rng(7)
        self._daily, self._ticks = (prices.copy() for prices in _simulated_prices())
        self._daily[random.random(self._daily.shape) < 0.02] = np.nan
        self._ticks[random.random(self._ticks.shape) < 0.3] = np.nan
        self.bars, self._events, self._unacknowledged = 0, defaultdict(list), []
        self._begin()

    def _begin(self):
        for minute in range(20, 5000, 13):
            self._trade(minute)
        self._flush()

    def _trade(self, minute):
        trade = {"portfolio": "book", "time": _START_US + minute * _MINUTE_US + 7, "symbol": "X"}
        trade["quantity"] = self._random.normal(50, 80)
        self._send("desk", f"{self.site.prefix}.positions", json.dumps(trade).encode())

    def _send(self, universe, topic, value, partition=0):
        decoded = decode(value, POSITIONS if topic.endswith("positions") else PRICES)
        assert decoded.reason is None
        self._events[universe] += decoded.events
        self._produce(topic, value, partition)

    def _produce(self, topic, value, partition):
        self._unacknowledged.append(self.site.producer.send(topic, value, partition=partition))

    def _flush(self):
        while self._unacknowledged:
            self._unacknowledged.pop().get(120)

    def feed(self, bars, last=False):
        """The `last` bar has every close, and ticks that end the bar before it."""
        span, topic = range(self.bars, self.bars + bars), self.site.topic
        self.bars += bars
        daily = np.nan_to_num(self._daily[span], nan=100) if last else self._daily[span]
        for price in closes(daily, "ABC", span.start - 18_000):
            self._send("daily", topic, encode_price(price), "ABC".index(price[0]))
        for row in range(3 * span.start, 3 * span.stop):
            time_us = _START_US + (row + 30 * last) * _MINUTE_US // 3
            prices = np.nanmean(self._ticks[row - 15 : row], axis=0) if last else self._ticks[row]
            for place, price in ((place, price) for place, price in enumerate(prices.tolist()) if price == price):
                self._send("minutes", f"{topic}-ticks", encode_price(("XYZ"[place], time_us, price, False)), place)
                printed = price * (2 if self._random.random() < 0.01 and not last else 1)
                self._send("desk", f"{topic}-desk", encode_price(("XYZ"[place], time_us, printed, False)))
            if row % 100 == 99:
                action = {"symbol": "X", "time": time_us + 5 * _MINUTE_US, ["split", "dividend"][row // 100 % 2]: 1.002}
                self._send("desk", f"{topic}-desk", json.dumps(action).encode())
        self._flush()

    def assert_as_uninterrupted(self):
        """End the feed; all that was published must then be exactly what one unbroken run of the engine gives."""
        self.feed(max(_FEWEST_BARS - self.bars, 0))
        self.feed(1, last=True)
        expected = {topic: [] for topic in RESULTS}
        for name, settings in load_settings(self.site.config()).universes.items():
            for message in play(Universe.start(name, settings).universe, self._events[name]):
                expected[OUTPUT_TOPICS[message.type]].append(json.loads(msgspec.json.encode(message)))
        between = {alert["kind"] for alert in expected["alerts"] if "time" in alert}
        assert between >= {"exception", "limit"}
        still_open = rfc3339(_START_US + (self.bars + 10) * _MINUTE_US)  # until the silence has outlasted it
        self.site.assert_published(expected, before=still_open)
        return expected


def kill_in_phase(worker, phase, chance, after=0):
    """SIGKILL, a random while after its log shows the phase begin for the first or second time since `after` others."""
    times = after + chance.randint(1, 2)
    deadline = time.monotonic() + 60
    while worker.log.count(f'"event": "{phase}"') < times and time.monotonic() < deadline:
        time.sleep(0.002)
    time.sleep(chance.uniform(0, {"committed": 0.3, "refitting": 0.002}.get(phase, 0.02)))
    assert worker.process.poll() is None, worker.log
    worker.kill()
