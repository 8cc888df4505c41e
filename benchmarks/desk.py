"""What a tick costs as the universe grows, and what revaluing a 500-asset book costs in bar updates."""

from collections.abc import Callable

import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY, simulate_dcc, to_prices
from volstream.connectors.runtime.replay import PARTITION, batch_of
from volstream.engine.events import Bar, Clock, DecodedRecord, Price
from volstream.engine.messages import rfc3339
from volstream.engine.universe import Universe
from volstream.models import fit_covariance
from volstream.models.names import METHODS

from .timing import median_seconds

RETURNS = simulate_dcc(1000, 500, 0.02, 0.95, 8)
PRICES = to_prices(RETURNS)
CLOCK = Clock(now_us=2**56, elapsed_us=0)
NOON_US = (FIRST_DAY + 1001) * DAY + DAY // 2
TICKS, REPEATS = 20_000, 20


def warm(assets: int, method: str, books: int = 0, are_children: bool = False) -> Universe:
    """One portfolio holds every asset, and each has ticked in the open bar. So many `books` share them out too."""
    symbols = [f"S{number}" for number in range(assets)]
    book = {"positions": dict.fromkeys(symbols, 100), "limits": [{"confidence": 0.99, "value_at_risk": 1e9}]}
    parts = {f"book {first}": {"positions": dict.fromkeys(symbols[first::books], 100)} for first in range(books)}
    whole = {"children": list(parts), "limits": book["limits"]} if are_children else book
    settings = settings_of(symbols, method=method, mark_every="1d", portfolios=parts | {"all": whole})
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(PRICES[:, :assets])]
    engine = Universe.start("u", settings, history).universe
    engine.watch([PARTITION], CLOCK)
    queue(engine, [Price(symbol, NOON_US, PRICES.item(-1, index), False) for index, symbol in enumerate(symbols)])
    engine.advance(CLOCK)
    return engine


def queue(engine: Universe, prices: list[Price]) -> None:
    """In one record, so that each goes on its own and not in a run."""
    engine.receive({PARTITION.name: batch_of([DecodedRecord([*prices])])}, (), CLOCK)


def ticks() -> None:
    engines, random = {assets: warm(assets, "parametric") for assets in (5, 50, 500)}, np.random.default_rng(0)
    rounds = {}
    for assets in engines:
        symbols = random.integers(assets, size=(8, TICKS))
        prices = PRICES[-1][symbols] * random.uniform(0.9999, 1.0001, symbols.shape)
        times = NOON_US + 1 + np.arange(symbols.size).reshape(symbols.shape)
        rows = zip(symbols.tolist(), times.tolist(), prices.tolist(), strict=True)
        rounds[assets] = [
            [Price(f"S{i}", time, price, False) for i, time, price in zip(*row, strict=True)] for row in rows
        ]
    seconds = median_seconds(
        {str(assets): lambda engine=engine: engine.advance(CLOCK) for assets, engine in engines.items()},
        prepare=lambda name: queue(engines[int(name)], rounds[int(name)].pop(0)),
    )
    print("A tick: filtered, binned, and checked against the VaR of a portfolio that holds every asset")
    for assets, each in seconds.items():
        assert engines[int(assets)].outcomes()["accepted"] == 8 * TICKS + int(assets)
        print(f"  {assets:>4} assets {each / TICKS * 1e6:6.2f} us  {each / seconds['5']:5.2f} times that with 5")


def revaluations() -> None:
    state, weights = fit_covariance(RETURNS).state(), np.ones(500)

    def update() -> None:
        for row in RETURNS[:REPEATS]:
            state.update(row)
            state.portfolio_variance(weights)

    def revalue(engine: Universe) -> None:
        messages = [engine._owners.desk.revalue_at(0, engine._intake.live_bar()) for _ in range(REPEATS)]
        assert messages[-1][-1].provisional.risk  # pyright: ignore

    rivals = {method: lambda engine=warm(500, method): revalue(engine) for method in METHODS}  # noqa: B008
    seconds = median_seconds({"update": update, **rivals}, rounds=15)
    each = {name: total / REPEATS * 1e6 for name, total in seconds.items()}
    print(f"Revaluing 500 holdings, with the provisional forecast; a bar update takes {each['update']:.0f} us")
    for method in METHODS:
        print(f"  {method:10} {each[method]:8.0f} us  {each[method] / each['update']:6.1f} bar updates")


def options() -> None:
    """Puts of many strikes and dates, long and short, beside the twenty shares that they are on."""
    symbols = [f"S{number}" for number in range(20)]
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(PRICES[:, :20])]

    def revaluation(count: int, exercise: str) -> Callable[[], object]:
        puts = {
            f"P{number}": {
                **{"kind": "option", "right": "put", "exercise": exercise, "underlying": symbols[number % 20]},
                **{"strike": PRICES.item(-1, number % 20) * (0.8 + 0.4 * number / count), "interest_rate": 0.03},
                **{"expiry": rfc3339(NOON_US + (30 + number % 200) * DAY)[:10], "implied_volatility": 0.2},
            }
            for number in range(count)
        }
        positions = dict.fromkeys(symbols, 100) | {name: 10 * (-1) ** row for row, name in enumerate(puts)}
        settings = settings_of(symbols, instruments=puts, mark_every="1d", portfolios={"all": {"positions": positions}})
        engine = Universe.start("u", settings, history).universe
        return lambda: engine._owners.desk.revalue_at(0, engine._intake.live_bar())

    books = [(0, "european"), (10, "european"), (1000, "european"), (100, "american")]
    seconds = median_seconds({f"{count} {style}": revaluation(count, style) for count, style in books}, rounds=5)
    print("Revaluing 20 shares and some puts, with the provisional forecast")
    for name, each in seconds.items():
        print(f"  {name:>14} {each * 1e3:8.1f} ms  {each / seconds['0 european']:6.0f} times the shares alone")


def parents() -> None:
    print("Revaluing ten books of 50 holdings and their parent, as against those books and a flat book of all 500")
    for method in ("parametric", "robust"):
        engines = {"flat": warm(500, method, 10), "parent": warm(500, method, 10, are_children=True)}
        rivals = {
            name: lambda engine=engine: engine._owners.desk.revalue_at(0, engine._intake.live_bar())
            for name, engine in engines.items()
        }
        seconds = median_seconds(rivals, rounds=41)
        print(f"  {method:10} {seconds['parent'] * 1e3:6.1f} ms  {seconds['parent'] / seconds['flat']:5.2f} times")


def main() -> None:
    ticks()
    revaluations()
    options()
    parents()
