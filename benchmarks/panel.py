"""What `panel` costs beside `gjr`, on 500 assets: a refit as the engine makes it, and a bar. CPU time, in turns."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY, closes, simulate, to_prices
from volstream.connectors.runtime.replay import play
from volstream.engine.events import Bar, DecodedRecord
from volstream.engine.market.parameters import Parameters
from volstream.engine.market.refit import RefitJob
from volstream.engine.universe import Universe
from volstream.models.volatility.covariates import Covariates

ASSETS = 500
WINDOW = 1000
SHIFT = 20  # bars between two refits
SYMBOLS = [f"S{i}" for i in range(ASSETS)]
RETURNS = simulate(WINDOW + SHIFT, ASSETS)
RANGES = (RETURNS**2 + RETURNS.var(axis=0)) * np.random.default_rng(0).uniform(0.2, 0.8, RETURNS.shape)
MEASURES = Covariates(np.array([RANGES, np.full(RANGES.shape, np.nan)]))
CASES = {"gjr": ("gjr", None), "panel": ("panel", None), "with ranges": ("panel", MEASURES)}

Job = Callable[[], object]


def jobs_of(volatility: str, covariates: Covariates | None) -> dict[str, Job]:
    settings = settings_of(SYMBOLS, volatility=volatility, refit={"every_bars": 10**6})

    def job_at(start: int, old: Parameters) -> RefitJob:
        bars = slice(start, start + WINDOW)
        none = np.zeros(ASSETS, dtype=bool)
        return RefitJob(settings, RETURNS[bars], ~none, none, old, None, covariates and covariates.of_bars(bars))

    first = job_at(0, Parameters.unfitted(ASSETS))
    fitted = first.run()
    assert set(fitted.parameters.verdicts) == {"accepted"}
    of_bar = covariates and covariates.of_bars(slice(-1, None))
    jobs = {
        "A first fit": first.run,
        "A refit": job_at(SHIFT, fitted.parameters).run,
        "A step of the variances and correlations": lambda: fitted.filtered.joint.step(RETURNS[-1:], of_bar),
    }
    if covariates is None:
        prices = to_prices(RETURNS)
        history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(prices[: WINDOW + 1])]
        universe = Universe.start("u", settings, history).universe
        records = (DecodedRecord(closes(prices[day : day + 1], SYMBOLS, day)) for day in range(WINDOW + 1, len(prices)))
        jobs["A whole close"] = lambda: list(play(universe, [next(records)], is_whole_input=False))
    return jobs


def seconds(job: Job, repeats: int) -> float:
    begun = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - begun) / repeats


def main() -> None:
    jobs = {case: jobs_of(*arguments) for case, arguments in CASES.items()}
    print("| 500 assets, `dcc` | `gjr` | `panel`, times as long | With ranges |\n|---|---|---|---|")
    for name in jobs["gjr"]:
        repeats = 200 if "step" in name else 1
        rounds = [{case: seconds(own[name], repeats) for case, own in jobs.items() if name in own} for _ in range(9)]
        peer = statistics.median(each["gjr"] for each in rounds)
        ratios = [
            f"{statistics.median(each[case] / each['gjr'] for each in rounds):.2f}" if name in jobs[case] else ""
            for case in ("panel", "with ranges")
        ]
        print(f"| {name} | {1000 * peer:.3g} ms | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    main()
