"""A deployment with work in every part of its state, and a feed to disturb it under."""

import json

import numpy as np

from tests.support.series import closes, simulate, to_prices
from volstream.connectors.records import encode

UNIVERSES = """
[universes.daily]
topics = ["PRICES"]
symbols = ["A", "B", "C"]
window = 300
min_history = 60
refit = { every_bars = 15, delay_bars = 4 }
portfolios.book = { positions = { A = 100, B = -60 }, limits = [{ confidence = 0.99, value_at_risk = 200 }] }

[universes.minutes]
topics = ["PRICES-ticks"]
symbols = ["X", "Y", "Z"]
bar = "1m"
window = 200
min_history = 60
refit = { every_bars = 10 }
portfolios.book = { positions = { X = 100, Z = 50 }, limits = [{ confidence = 0.975, value_at_risk = 250 }] }
"""
_MINUTE_US = 60_000_000


class Scenario:
    """Daily closes and ticks, both with gaps, each symbol on a partition of its own."""

    def __init__(self, deploy, **options):
        self.site = deploy(UNIVERSES, partitions=3, **options)
        self.site.admin.create_topics({f"{self.site.topic}-ticks": {"num_partitions": 3}}, wait_for_metadata=True)
        random = np.random.default_rng(7)
        self._daily, self._ticks = to_prices(simulate(20_000, 3, seed=1)), to_prices(simulate(60_000, 3, seed=2) / 2)
        self._daily[random.random(self._daily.shape) < 0.02] = np.nan
        self._ticks[random.random(self._ticks.shape) < 0.3] = np.nan
        self.bars, self._sent = 0, []

    def feed(self, bars, last=False):
        span = range(self.bars, self.bars + bars)
        self.bars += bars
        daily = np.nan_to_num(self._daily[span], nan=100) if last else self._daily[span]
        prices = closes(daily, "ABC", span.start - 18_000)
        for row in range(3 * span.start, 3 * span.stop):
            time_us = 28_000_000 * _MINUTE_US + row * _MINUTE_US // 3 + 19_000_000 * (last and row == 3 * span.stop - 1)
            row_prices = np.nan_to_num(self._ticks[row], nan=100) if last else self._ticks[row]
            prices += [(s, time_us, float(p), False) for s, p in zip("XYZ", row_prices, strict=True) if p == p]
        self._sent += prices
        futures = [
            self.site.producer.send(
                self.site.topic + ("" if price[3] else "-ticks"), encode(price), partition="ABCXYZ".index(price[0]) % 3
            )
            for price in prices
        ]
        for future in futures:
            future.get(120)

    def assert_as_uninterrupted(self):
        """End the feed; all that was published must then be exactly what one unbroken run gives."""
        self.feed(1, last=True)
        file = self.site.folder / "sent.csv"
        rows = [",".join(map(str, json.loads(encode(price)).values())) for price in self._sent]
        file.write_text("\n".join(["symbol,time,price", *rows]))
        expected = self.site.replayed(file)
        assert {alert["kind"] for alert in expected["alerts"]} >= {"exception", "limit"}
        self.site.assert_published(expected)
