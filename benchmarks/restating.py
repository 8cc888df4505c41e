"""A correction 500 bars back in 500 assets: how long its restatement takes, and what ticks suffer meanwhile."""

import time

import numpy as np

from tests.support.engine import ScriptedSource, settings_of
from tests.support.series import DAY, FIRST_DAY, closes, pick, simulate, to_prices
from volstream.connectors.runtime.executors import Background, Inline
from volstream.connectors.runtime.loop import Loop
from volstream.connectors.runtime.schedule import EventTimeSchedule
from volstream.engine.events import Bar, Correction, Price
from volstream.engine.precompile import precompile
from volstream.engine.universe import Universe

ASSETS, HISTORY_BARS, BARS_BACK = 500, 1000, 500
SYMBOLS = [f"S{number}" for number in range(ASSETS)]
PRICES = to_prices(simulate(HISTORY_BARS + BARS_BACK + 10, ASSETS))
TICKS_AT_ONCE, PAUSE_SECONDS = 100, 0.05


def running(holdings: int) -> tuple[ScriptedSource, float]:
    """A universe that has had one false close, and the seconds that it took to stream the bars since."""
    book = {"positions": dict.fromkeys(SYMBOLS[:holdings], 100)}
    settings = settings_of(SYMBOLS, mark_every="1s", covariance_every_bars=0, portfolios={"book": book})
    precompile(settings)  # as the service does
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(PRICES[:HISTORY_BARS])]
    universe = Universe.start("u", settings, history).universe
    source = ScriptedSource(universe, ["p"])
    source.loop = Loop(universe, source, Inline(), EventTimeSchedule(settings.refit), Background("u"))
    streamed = PRICES[HISTORY_BARS:].copy()
    streamed[-BARS_BACK - 1, 0] *= 0.9
    source.send("p", closes(streamed, SYMBOLS, HISTORY_BARS))
    begun = time.perf_counter()
    for _ in source.steps():
        pass
    return source, time.perf_counter() - begun


def restate(source: ScriptedSource) -> tuple[float, list[float]]:
    """The seconds from the correction to the restated results, and those that each batch of ticks meanwhile took."""
    row = len(PRICES) - BARS_BACK - 1
    source.send("p", [Correction("S0", (FIRST_DAY + row + 1) * DAY - 1, True, PRICES.item(row, 0))])
    random = np.random.default_rng(0)
    begun = time.perf_counter()
    batch_seconds: list[float] = []
    marks = 0
    while True:
        sent = time.perf_counter()
        source.elapsed_us = round((sent - begun) * 1e6)
        time_us = (FIRST_DAY + len(PRICES)) * DAY + source.elapsed_us
        symbols = random.integers(ASSETS, size=TICKS_AT_ONCE).tolist()
        source.send("p", [Price(SYMBOLS[each], time_us, PRICES.item(-1, each), False) for each in symbols])
        messages = source.messages()
        seconds = time.perf_counter() - begun
        if pick(messages, "alert", kind="correction"):
            assert marks >= int(seconds) - 1, "the book is revalued each second"
            return seconds, batch_seconds
        marks += len(pick(messages, "portfolio", final=False))
        batch_seconds.append(time.perf_counter() - sent)
        time.sleep(PAUSE_SECONDS)


def main() -> None:
    print(f"A correction {BARS_BACK} bars back in {ASSETS} assets, with a refit every 20 bars")
    for holdings in (100, 500):
        source, streaming_seconds = running(holdings)
        seconds, batch_seconds = restate(source)
        median_ms, longest_ms = 1e3 * np.median(batch_seconds), 1e3 * max(batch_seconds)
        print(
            f"  a book of {holdings}: {seconds:.1f} s, {seconds / streaming_seconds:.2f} times streaming those bars;"
            f" {TICKS_AT_ONCE * len(batch_seconds)} ticks meanwhile,"
            f" each batch in {median_ms:.0f} ms at the median and {longest_ms:.0f} ms at most"
        )
