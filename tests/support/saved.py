"""A universe run in steps with a journal, as the service runs it but without Kafka.

Run this module to write the sample of the present format again.
"""

from pathlib import Path

import msgspec
import numpy as np

from tests.support.engine import ScriptedSource, as_records
from tests.support.series import DAY, FIRST_DAY, closes, pick, simulate, to_prices
from volstream.config.universe import UniverseSettings
from volstream.connectors.files.history import to_bars
from volstream.engine.events import CorporateAction, Correction, InstrumentTerms, PositionUpdate, Price, Rename, Terms
from volstream.engine.storage.format2 import VERSION
from volstream.engine.universe import StateLog, Universe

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
RENAME_HOUR, SLIP_HOURS = 45, (118, 130)  # from the first tick
SAMPLES = Path(__file__).parents[1] / "engine" / "storage" / "samples"


def events(bars):
    """Ticks with bad prints, trades, splits and dividends among them."""
    random, found = np.random.default_rng(1), []
    for symbol, time_us, price, *_ in ticks(bars):
        found.append(Price(symbol, time_us, price * (3 if random.random() < 0.01 else 1), False))
        if (draw := random.random()) < 0.02:
            when = [None, time_us, time_us + 3 * HOUR][random.integers(3)]
            found.append(
                PositionUpdate("book", when, False, {"ABC"[random.integers(3)]: random.normal(0, 100)}, {}, {}, None)
            )
        elif draw < 0.03:
            found.append(
                CorporateAction(
                    "A", time_us + 2 * HOUR, False, *[("split", 1.01), ("dividend", 0.5)][random.integers(2)]
                )
            )
    return found


def ticks(bars, seed=0):
    """Two to a bar for each of four symbols, with gaps, and a night that makes the next tick a leap."""
    random, prices = np.random.default_rng(seed), to_prices(simulate(2 * bars, 4, seed=seed))
    return [
        Price(symbol, FIRST_DAY * DAY + (row + 30 * (row // 50)) * HOUR // 2, float(price), False)
        for row, values in enumerate(prices)
        for symbol, price in zip("ABCD", values, strict=True)
        if random.random() > 0.2
    ]


class Run:
    """Starts from `log`, a list of state records, and appends to it."""

    def __init__(self, log, history=(), **changes):
        settings = UniverseSettings.model_validate(SETTINGS | changes)
        self.universe, self.messages, offsets, self.notes = Universe.start(
            "u", settings, history, StateLog.read(enumerate(log))
        )
        self.log, self._source = log, ScriptedSource(self.universe, ["p"], offsets)
        self._source.endless = {"p"}  # so that where a transaction ends brings no revaluation
        self.universe.receive({}, self._source.endless, self._source.clock())

    @property
    def offset(self):
        return self._source.offsets()["p"]

    def read(self, events, stop, most_bars=10**9):
        """One transaction: read up to `stop`, and close at most `most_bars`."""
        source, universe = self._source, self.universe
        source.records["p"] += as_records(events[len(source.records["p"]) : stop])
        last_bar, steps = universe.bar_count + most_bars, source.steps()
        while not (universe.has_sealed_bar and universe.bar_count >= last_bar) and (step := next(steps, None)):
            self.messages += step.messages
        self.log += universe.save(source.offsets()).records
        return self

    def take_without_restating(self, correction):
        """A transaction that ends as soon as it has the correction, as the service's do while a restatement runs."""
        source = self._source
        source.send("p", [correction])
        source.fetch(0)
        self.messages += self.universe.advance(source.clock())
        self.log += self.universe.save(source.offsets()).records


def daily_history(prices, symbols):
    """For a `Run` with daily bars. A history is far quicker than the same bars played one by one."""
    return to_bars(UniverseSettings(symbols=list(symbols)), closes(prices, symbols))


def eventful_day():
    """To `events` it adds a future that joins and rolls, a rename, and a slipped decimal."""
    found = events(110)
    first_us = FIRST_DAY * DAY

    def hours(count):
        return first_us + count * HOUR

    def as_sent(event):
        if not isinstance(event, Price):
            return event
        symbol, time_us, price, *_ = event
        if symbol == "B" and time_us >= hours(RENAME_HOUR):
            return event._replace(symbol="E")
        if symbol == "A" and hours(SLIP_HOURS[0]) <= time_us < hours(SLIP_HOURS[1]):
            return event._replace(value=price * 100)
        return event

    return [
        InstrumentTerms("D", Terms("future", multiplier=10)),
        PositionUpdate("book", None, False, {"D": 3.0}, {}, {}, None),
        Rename("B", hours(RENAME_HOUR), False, "E"),
        CorporateAction("D", hours(50), False, "roll", 0.5),
        *map(as_sent, found),
    ]


def make_sample():
    """State in mid-bar and mid-refit, with a correction that is not in the figures yet; and what follows it."""
    all_events = eventful_day()
    run = Run([]).read(all_events, 430).read(all_events, 440)
    while not (run.universe.pending_refit and run.universe.view(0).open_bars and run.universe.bar_count > 76):
        run.read(all_events, run.offset + 7)
    later = [event for event in all_events[run.offset :] if isinstance(event, Price)]
    bar = run.universe.prices_held()[-4]
    run.take_without_restating(Correction("C", bar.end_us - 1, False, 1.01 * last_price(all_events, "C", bar.end_us)))
    sample = {"records": list(run.log), "offset": run.offset, "ticks": later}
    messages = continued(sample).messages
    sample["variances"] = [asset.variance for asset in pick(messages, "asset")]
    sample["values"] = [book.value for book in pick(messages, "portfolio")]
    sample["alerts"] = [(alert.as_of, alert.kind, alert.state) for alert in pick(messages, "alert")]
    return sample


def last_price(all_events, symbol, before_us):
    prices = [each for each in all_events if isinstance(each, Price) and each.symbol == symbol]
    return [each.value for each in prices if each.time_us < before_us][-1]


def write_sample():
    """The committed sample of the present format."""
    sample = make_sample()
    (SAMPLES / f"state-{VERSION}.msgpack").write_bytes(msgspec.msgpack.encode(sample))


def continued(sample):
    """A run from a sample's state, through its ticks."""
    later = [Price(*tick) for tick in sample["ticks"]]
    return Run(list(sample["records"])).read(later[:1] * sample["offset"] + later, 10**6)


if __name__ == "__main__":
    write_sample()
