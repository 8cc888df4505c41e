"""What a tick costs as the universe grows, and what revaluing a 500-asset book costs in bar updates."""

import numpy as np

from tests.support.series import DAY, FIRST_DAY, simulate_dcc, to_prices, universe
from volstream.engine.bars import Bar
from volstream.engine.universe import Universe
from volstream.models import fit_covariance
from volstream.models.names import METHODS

from .timing import median_seconds

RETURNS = simulate_dcc(1000, 500, 0.02, 0.95, 8)
NOON_US = (FIRST_DAY + 1001) * DAY + DAY // 2
TICKS, REPEATS = 20_000, 20


def warm(assets: int, method: str) -> Universe:
    """One portfolio holds every asset, and each has ticked in the open bar."""
    symbols = [f"S{number}" for number in range(assets)]
    book = {"positions": dict.fromkeys(symbols, 100), "limits": [{"confidence": 0.99, "value_at_risk": 1e9}]}
    engine = universe(symbols, method=method, mark_every="1d", portfolios={"all": book})
    prices = to_prices(RETURNS[:, :assets])
    engine.warm_start(Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(prices))
    engine.bars.watermark.watch(["p"], 0)
    engine.bars.add("p", [(s, NOON_US, p, False) for s, p in zip(symbols, prices[-1].tolist(), strict=True)], 2**56, 0)
    return engine


def ticks() -> None:
    engines, random = {assets: warm(assets, "parametric") for assets in (5, 50, 500)}, np.random.default_rng(0)
    rounds = {}
    for assets, engine in engines.items():
        places = random.integers(assets, size=(8, TICKS))
        prices = engine.desk.closes[places] * random.uniform(0.9999, 1.0001, places.shape)
        times = NOON_US + 1 + np.arange(places.size).reshape(places.shape)
        rows = zip(places.tolist(), times.tolist(), prices.tolist(), strict=True)
        rounds[assets] = [[(f"S{i}", time, price, False) for i, time, price in zip(*row, strict=True)] for row in rows]
    seconds = median_seconds(
        {str(n): lambda n=n: engines[n].bars.add("p", rounds[n].pop(0), 2**56, 0) for n in engines}
    )
    print("A tick: filtered, binned, and checked against the VaR of a portfolio that holds every asset")
    for assets, each in seconds.items():
        assert engines[int(assets)].bars.counts["accepted"] == 8 * TICKS + int(assets)
        print(f"  {assets:>4} assets {each / TICKS * 1e6:6.2f} us  {each / seconds['5']:5.2f} times that with 5")


def revaluations() -> None:
    state, weights = fit_covariance(RETURNS).state(), np.ones(500)

    def update() -> None:
        for row in RETURNS[:REPEATS]:
            state.update(row)
            state.portfolio_variance(weights)

    def revalue(engine: Universe) -> None:
        for _ in range(REPEATS):
            engine.desk.revalue(judge_limits=True)
        assert engine.between_closes()[-1].provisional.risk  # pyright: ignore

    rivals = {method: lambda engine=warm(500, method): revalue(engine) for method in METHODS}  # noqa: B008
    seconds = median_seconds({"update": update, **rivals}, rounds=15)
    each = {name: total / REPEATS * 1e6 for name, total in seconds.items()}
    print(f"Revaluing 500 holdings, with the provisional forecast; a bar update takes {each['update']:.0f} us")
    for method in METHODS:
        print(f"  {method:10} {each[method]:8.0f} us  {each[method] / each['update']:6.1f} bar updates")


def main() -> None:
    ticks()
    revaluations()
