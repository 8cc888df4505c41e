"""How a bar, a refit and memory grow with the assets, the portfolios and the window; and two workers against one."""

import multiprocessing
import signal
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY, closes, simulate, to_prices
from tests.support.stack import Site, eventually
from volstream.connectors.kafka.sink import outgoing
from volstream.connectors.runtime.replay import play
from volstream.engine.events import Bar, DecodedRecord
from volstream.engine.universe import Universe

from .memory import peak_megabytes
from .sites import broker
from .streaming import MINUTES, PARTITIONS, Watch, closed, fill, minutes
from .timing import duration

BARS = 7
SIZES = [(50, 1, 1000), (500, 1, 1000), (2000, 1, 1000), (500, 10, 1000), (500, 100, 1000), (500, 1, 10_000)]


def measure(assets: int, portfolios: int, window: int) -> tuple[float, float, float, float]:
    """Seconds for a whole bar and for a refit, MB of messages in a bar, and peak MB. Every book holds every asset."""
    symbols, prices = [f"S{i}" for i in range(assets)], to_prices(simulate(window + BARS, assets))
    quantities = np.random.default_rng(0).integers(1, 100, (portfolios, assets)).tolist()
    books = {f"p{i}": {"positions": dict(zip(symbols, row, strict=True))} for i, row in enumerate(quantities)}
    settings = settings_of(symbols, window=window, portfolios=books, refit={"every_bars": 10**6})
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(prices[: window + 1])]
    engine, times = Universe.start("u", settings, history).universe, []
    engine.save({})
    for day in range(window + 1, len(prices)):
        record, begun = DecodedRecord(closes(prices[day : day + 1], symbols, day)), time.perf_counter()
        steps = play(engine, [record], is_whole_input=False)
        size = sum(len(outgoing("risk", message).value) for step in steps for message in step.messages)
        engine.save({})
        times.append(time.perf_counter() - begun)
    engine.request_refit()
    begun = time.perf_counter()
    assert engine.refit_job().run().filtered
    refit = time.perf_counter() - begun
    return statistics.median(times), refit, size / 1e6, own_peak()


def own_peak() -> float:
    return peak_megabytes(Path("/proc/self/status").read_text())


def sizes() -> None:
    print("| Assets | Portfolios | Window | A whole bar | A refit | Messages in a bar | Peak memory |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(measure, *SIZES[0]).result()  # which may compile
        for size in SIZES:
            bar, refit, messages, memory = pool.submit(measure, *size).result()
            cells = [*size, duration(bar), duration(refit), f"{messages:.3g} MB", f"{memory:.0f} MB"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
        print(f"Of that memory, {pool.submit(own_peak).result():.0f} MB is imports", flush=True)


def workers() -> None:
    """Two universes of 500 symbols read one backlog. They are stopped while it is written, and then let go together."""
    with broker() as (folder, address):
        settings, prices = minutes(folder, 500, MINUTES + 1, "ab")
        for count in (1, 2):
            site = Site(folder, address, settings, PARTITIONS, 'session_timeout = "2m"')
            with closing(site), closing(Watch(site)) as watch:
                started = [site.start() for _ in range(count)]
                eventually(lambda all_=started: all(len(each.holds()) * len(all_) == 2 for each in all_), 300, 0.5)
                time.sleep(1)
                for worker in started:
                    worker.process.send_signal(signal.SIGSTOP)
                ticks, begun = fill(site, prices), time.time()
                for worker in started:
                    worker.process.send_signal(signal.SIGCONT)
                seconds = [watch.until(closed(MINUTES - 1)) for _ in "ab"][-1] - begun
            print(f"Two universes, {count} of two workers: {2 * ticks / seconds:,.0f} ticks a second", flush=True)


def main() -> None:
    sizes()
    workers()
