"""A universe run in steps with a journal, as the service runs it but without Kafka."""

import numpy as np

from tests.support.series import DAY, FIRST_DAY, close, give, simulate, to_prices
from volstream.config.universe import UniverseSettings
from volstream.engine.events import Action, Update
from volstream.engine.frames import unframe
from volstream.engine.journal import Journal
from volstream.engine.recovery import recover

SETTINGS = {
    "symbols": ["A", "B", "C"],
    "bar": "1h",
    "currency": "EUR",
    "seasonality": True,
    "mark_every": "20m",
    "scenarios": {"past": {"date": "2020-01-02"}},
    "window": 60,
    "min_history": 40,
    "refit": {"every_bars": 12, "delay_bars": 3},
    "portfolios": {"book": {"positions": {"A": 100, "B": -60}, "limits": [{"confidence": 0.99, "value_at_risk": 200}]}},
}
HOUR = DAY // 24


def events(bars):
    """Ticks with bad prints, trades, splits and dividends among them."""
    random, found = np.random.default_rng(1), []
    for symbol, time_us, price, _ in ticks(bars):
        found.append((symbol, time_us, price * (3 if random.random() < 0.01 else 1), False))
        if (draw := random.random()) < 0.02:
            when = [None, time_us, time_us + 3 * HOUR][random.integers(3)]
            found.append(Update("book", when, False, {"ABC"[random.integers(3)]: random.normal(0, 100)}, {}, {}, None))
        elif draw < 0.03:
            found.append(
                Action("A", time_us + 2 * HOUR, False, *[("split", 1.01), ("dividend", 0.5)][random.integers(2)])
            )
    return found


def ticks(bars, seed=0):
    """Two to a bar for each of four symbols, with gaps, and a night that makes the next tick a leap."""
    random, prices = np.random.default_rng(seed), to_prices(simulate(2 * bars, 4, seed=seed))
    return [
        (symbol, FIRST_DAY * DAY + (row + 30 * (row // 50)) * HOUR // 2, float(price), False)
        for row, values in enumerate(prices)
        for symbol, price in zip("ABCD", values, strict=True)
        if random.random() > 0.2
    ]


class Run:
    """Starts from `log`, a list of state records, and appends to it."""

    def __init__(self, log, history=(), **changes):
        stored, number = unframe(enumerate(log))
        settings = UniverseSettings.model_validate(SETTINGS | changes)
        self.universe, offsets, self.messages, self.notes = recover("u", settings, stored, list(history))
        self.universe.bars.watermark.watch(["p"], 0)
        self._written = 0
        self.log, self.offset, self._journal = log, offsets.get("p", 0), Journal(self.universe, number)

    def read(self, prices, stop, most_bars=10**9):
        """One transaction: read up to `stop`, and close at most `most_bars`."""
        universe = self.universe
        while universe.bars.ready or self.offset < min(stop, len(prices)):
            if not universe.bars.ready:
                give(universe, prices[self.offset])
                self.offset += 1
            elif (most_bars := most_bars - 1) >= 0:
                self.messages += close(universe)
            else:
                break
        self.messages += universe.between_closes()
        self.log += self._journal.write({"p": self.offset}, self.messages[self._written :])[0]
        self._written = len(self.messages)
        return self
