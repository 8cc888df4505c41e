"""What keeping ranges costs: a universe whose model uses them, beside one whose model does not."""

import statistics
import time
from collections import defaultdict

import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY, simulate_dcc, to_prices
from volstream.connectors.runtime.replay import PARTITION
from volstream.engine.events import Bar, Clock, DecodedRecord, Price, RecordBatch
from volstream.engine.universe import Universe

from .timing import duration

ASSETS, BARS = 500, 200
SYMBOLS = [f"S{number}" for number in range(ASSETS)]
PRICES = to_prices(simulate_dcc(BARS, ASSETS, 0.02, 0.95, 8))
CLOCK = Clock(now_us=2**56, elapsed_us=0)
START_US = (FIRST_DAY + BARS + 1) * DAY
SLOT_US, SLOTS, TICKS_IN_SLOT = 300 * 10**6, 78, 10_000
MODELS = ("gjr", "panel")


def started(volatility: str) -> Universe:
    """One portfolio holds every asset."""
    book = {"positions": dict.fromkeys(SYMBOLS, 100)}
    options = {"volatility": volatility, "covariance": "ccc", "min_history": 100, "mark_every": "1d"}
    settings = settings_of(SYMBOLS, portfolios={"all": book}, **options)
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(PRICES)]
    universe = Universe.start("u", settings, history).universe
    universe.watch([PARTITION], CLOCK)
    return universe


def ticks_of(slot: int, as_one_record: bool) -> RecordBatch:
    """In one record, each goes on its own and not in a run."""
    random = np.random.default_rng(slot)
    columns = random.integers(ASSETS, size=TICKS_IN_SLOT)
    symbols = [SYMBOLS[column] for column in columns]
    times_us = START_US + slot * SLOT_US + np.sort(random.integers(SLOT_US, size=TICKS_IN_SLOT))
    prices = PRICES[-1][columns] * random.uniform(0.9995, 1.0005, TICKS_IN_SLOT)
    if not as_one_record:
        return RecordBatch(np.arange(TICKS_IN_SLOT), symbols, times_us, prices, {})
    events = [Price(*tick, False) for tick in zip(symbols, times_us.tolist(), prices.tolist(), strict=True)]
    return RecordBatch(np.arange(1), [""], np.zeros(1, np.int64), np.zeros(1), {0: DecodedRecord([*events])})


def main() -> None:
    universes = {model: started(model) for model in MODELS}
    seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
    for slot in range(SLOTS):
        batch = ticks_of(slot, as_one_record=slot % 2 == 1)
        for model, universe in universes.items():
            start = time.process_time()
            universe.receive({PARTITION.name: batch}, (), CLOCK)
            while universe.can_advance:
                universe.advance(CLOCK)
            job = "A tick on its own" if slot % 2 else "A tick in a run"
            seconds[job, model].append((time.process_time() - start) / TICKS_IN_SLOT)
            for job in ("The first revaluation in five minutes", "Any other revaluation"):
                start = time.process_time()
                universe._owners.desk.revalue_at(START_US, universe._intake.live_bar())
                seconds[job, model].append(time.process_time() - start)

    print(f"{ASSETS} assets through {SLOTS} slots of a daily bar, in CPU time")
    print("| | Without ranges (`gjr`) | With (`panel`) | Ratio |\n|---|---|---|---|")
    for job in dict.fromkeys(job for job, _ in seconds):
        without, with_ranges = (statistics.median(seconds[job, model]) for model in MODELS)
        print(f"| {job} | {duration(without)} | {duration(with_ranges)} | {with_ranges / without:.2f} |")
    sizes = []
    for universe in universes.values():
        assert universe.outcomes()["accepted"] > 0.99 * SLOTS * TICKS_IN_SLOT
        sizes.append(sum(map(len, universe.save({}).records)) / 1e6)
    print(f"| A snapshot at the end | {sizes[0]:.1f} MB | {sizes[1]:.1f} MB | {sizes[1] / sizes[0]:.1f} |")
