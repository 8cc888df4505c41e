"""Records that put work into every part of some universes' state, and what one unbroken run makes of them.

They have one right answer however fast they are played: no bar closes by idleness, trades are sent ahead of their time,
and no tick comes between a correction and the close that must wait for it.
"""

import json
import tomllib
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from tests.support.engine import POSITIONS, PRICES, decode, play
from tests.support.series import closes, simulate, to_prices
from volstream.config.settings import OUTPUT_TOPICS, Settings
from volstream.connectors.codecs.native_prices import encode_correction, encode_price
from volstream.engine.events import Correction, Price
from volstream.engine.messages import rfc3339
from volstream.engine.universe import Universe

UNIVERSES = """
[universes.daily]
topics = ["PRICES"]
symbols = ["A", "B", "C"]
window = 300
horizons = []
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
_MINUTE_US = 60_000_000
_START_US = 28_000_000 * _MINUTE_US
_FIRST_DAY = -18_000
_MOST_BARS = 20_000
_FEWEST_BARS = 155  # by which a tick has raised an exception and moved a limit
_LEAD_BARS = 150  # by which a trade is sent ahead of its time; one that came late would rightly change the results


@cache
def _simulated_prices():
    """Closes, ticks, and the closes that are often sent wrong."""
    daily = to_prices(simulate(_MOST_BARS, 3, seed=1))
    ticks = to_prices(simulate(3 * _MOST_BARS, 3, seed=2) / 4)
    return daily, ticks, to_prices(simulate(_MOST_BARS, 2, seed=3))


class Outgoing(NamedTuple):
    """A record to send. In its `topic`, PRICES stands for a site's input topic and PREFIX for its prefix."""

    universe: str
    topic: str
    partition: int
    value: bytes

    @property
    def is_of_positions(self):
        return self.topic.endswith("positions")

    def events(self):
        decoded = decode(self.value, POSITIONS if self.is_of_positions else PRICES)
        assert decoded.reason is None
        return decoded.events


class Traffic:
    """Closes and ticks with gaps, each symbol on a partition of its own; and for the desk, the same ticks on one
    partition with bad prints, splits and dividends, and trades that are all sent at the start.

    `records` has all that it has given, in order.
    """

    universes = UNIVERSES
    partitions = {"PRICES": 3, "PRICES-ticks": 3, "PRICES-desk": 1, "PREFIX.positions": 1}  # by topic

    def __init__(self):
        self._random = random = np.random.default_rng(7)
        self._daily, self._ticks, self._right_closes = (prices.copy() for prices in _simulated_prices())
        self._daily[random.random(self._daily.shape) < 0.02] = np.nan
        self._ticks[random.random(self._ticks.shape) < 0.3] = np.nan
        self._misprinted = set()  # the symbols whose last print was bad
        self.bars, self.records = 0, []

    def next_bars(self, count):
        return self._keep(record for _ in range(count) for record in self._next_bar(is_last=False))

    def last_bars(self):
        """The very last has every close, and ticks that end the bar before it."""
        return self.next_bars(max(_FEWEST_BARS - self.bars, 0)) + self._keep(self._next_bar(is_last=True))

    def settings(self):
        return Settings.model_validate(tomllib.loads(self.universes)).universes

    def unbroken_results(self):
        """By output topic: the messages of one run of the engine over all the records, as dicts."""
        results = defaultdict(list)
        for name, settings in self.settings().items():
            events = [event for record in self.records if record.universe == name for event in record.events()]
            for message in play(Universe.start(name, settings).universe, events):
                results[OUTPUT_TOPICS[message.type]].append(json.loads(msgspec.json.encode(message)))
        between_closes = {alert["kind"] for alert in results["alerts"] if "time" in alert}
        assert between_closes >= {"exception", "limit"}
        return results

    @property
    def first_open_bar(self):
        """After `last_bars`: the name of the minute that stays open until a silence has outlasted it."""
        return rfc3339(_START_US + (self.bars + 10) * _MINUTE_US)

    def _keep(self, records):
        records = list(records)
        self.records += records
        return records

    def _next_bar(self, is_last):
        yield from self._trades()
        yield from self._closes(is_last)
        for row in range(3 * self.bars, 3 * self.bars + 3):
            yield from self._ticks_of(row, is_last)
        self.bars += 1

    def _trades(self):
        return map(self._desk_trade, range(20, 5000, 13)) if self.bars == 0 else ()

    def _desk_trade(self, minute):
        trade = {"portfolio": "book", "time": _START_US + minute * _MINUTE_US + 7, "symbol": "X"}
        trade["quantity"] = self._random.normal(50, 80)
        return Outgoing("desk", "PREFIX.positions", 0, json.dumps(trade).encode())

    def _closes(self, is_last):
        prices = self._daily[self.bars : self.bars + 1]
        for close in closes(np.nan_to_num(prices, nan=100) if is_last else prices, "ABC", _FIRST_DAY + self.bars):
            yield Outgoing("daily", "PRICES", "ABC".index(close.symbol), encode_price(close))

    def _ticks_of(self, row, is_last):
        time_us = _START_US + (row + 30 * is_last) * _MINUTE_US // 3
        prices = np.nanmean(self._ticks[row - 15 : row], axis=0) if is_last else self._ticks[row]
        for partition, (symbol, price) in enumerate(zip("XYZ", prices.tolist(), strict=True)):
            if np.isnan(price):
                continue
            yield Outgoing("minutes", "PRICES-ticks", partition, encode_price(Price(symbol, time_us, price, False)))
            # A bad print that the next did not refute would be undone a bar later, by a restatement amid ticks.
            will_be_refuted = (
                symbol not in self._misprinted and not np.isnan(self._ticks[row + 1 :][:3, partition]).all()
            )
            is_bad = self._random.random() < 0.01 and will_be_refuted and not is_last
            self._misprinted = self._misprinted | {symbol} if is_bad else self._misprinted - {symbol}
            yield Outgoing("desk", "PRICES-desk", 0, encode_price(Price(symbol, time_us, price * (1 + is_bad), False)))
        if row % 100 == 99:
            kind = ["split", "dividend"][row // 100 % 2]
            size = 1.002 + row / 1e8  # one of the same size would be the last, announced again for another time
            action = {"symbol": "X", "time": time_us + 5 * _MINUTE_US, kind: size}
            yield Outgoing("desk", "PRICES-desk", 0, json.dumps(action).encode())


class MendedTraffic(Traffic):
    """With trades that are sent as it goes, corrections of the desk's bars, and closes that are wrong at first."""

    universes = UNIVERSES + _MENDED
    partitions = Traffic.partitions | {"PRICES-mended": 1, "PRICES-mended-positions": 1}

    def _trades(self):
        for bar in range(self.bars + _LEAD_BARS if self.bars else 20, self.bars + _LEAD_BARS + 1):
            if bar % 5 == 0:
                yield self._desk_trade(bar)
            if bar % 7 == 0:
                trade = {"portfolio": "trust", "time": self._right_close(bar, 0).time_us - 60 * _MINUTE_US}
                trade |= {"symbol": "Q", "quantity": self._random.normal(0, 10)}
                yield Outgoing("mended", "PRICES-mended-positions", 0, json.dumps(trade).encode())

    def _closes(self, is_last):
        bar = self.bars
        yield from super()._closes(is_last)
        if bar % 11 == 3 and bar > 11:
            right = self._right_close(bar - 3, 0)
            yield _mended(encode_correction(Correction("P", right.time_us, True, right.value)))
        first = self._right_close(bar, 0)
        is_wrong = bar % 11 == 0 and bar > 0 and not is_last
        yield _mended(encode_price(first._replace(value=0.94 * first.value) if is_wrong else first))
        yield _mended(encode_price(self._right_close(bar, 1)))

    def _ticks_of(self, row, is_last):
        """A correction comes after a minute's last tick, so that the ticks which follow it are of the next bar."""
        mended_row = row - 10
        if row % 111 == 0 and row > 0 and not self._misprinted and not np.isnan(self._ticks[mended_row, 1]):
            time_us = _START_US + mended_row * _MINUTE_US // 3
            correction = Correction("Y", time_us, False, 1.001 * self._ticks[mended_row, 1].item())
            yield Outgoing("desk", "PRICES-desk", 0, encode_correction(correction))
        yield from super()._ticks_of(row, is_last)

    def _right_close(self, bar, column):
        return closes(self._right_closes[bar : bar + 1], "PQ", _FIRST_DAY + bar)[column]


def _mended(value):
    return Outgoing("mended", "PRICES-mended", 0, value)
