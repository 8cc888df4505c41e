"""What following a rebalancer's advice gives on the Dow stocks, and how long the advice takes at 500 assets.

`python -m benchmarks.rebalancing [dow] [speed]`. The first needs VOLSTREAM_REFERENCE_DATA.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support.engine import play, warm_start
from tests.support.series import closes, pick
from volstream.engine.events import PositionUpdate
from volstream.models import target_weights
from volstream.models.rebalancing.book import Book, FixedHoldings
from volstream.models.rebalancing.objectives import Frictions, advised_weights

from . import markets
from .timing import median_seconds

DESIGN = {"window": 1000, "refit": {"every_bars": 125}, "horizons": [], "method": "parametric", "currency": "USD"}
HISTORY_BARS = 1000
DAYS_A_YEAR = 252
VALUE = 1e7
RULES = {
    "free": {},
    "cost": {"cost": 0.001},
    "cost and limit": {"cost": 0.001, "max_turnover": 0.02},
    "cost, limit and lots": {"cost": 0.001, "max_turnover": 0.02, "lot": 100},
    "limit": {"max_turnover": 0.02},
}


class Result(NamedTuple):
    """Both are a year's, as shares of the value. Turnover is one-way."""

    turnover: float
    volatility: float


def dow_since_2006() -> pd.DataFrame:
    return markets.stocks_with_ranges().pivot(columns="Symbol", values="Close")


DOW_FILES = {"1987 to 2009": markets.dow, "2006 to 2017": dow_since_2006}


def follow(prices: pd.DataFrame, rules: dict[str, dict]) -> dict[str, Result]:
    """A book for each rule starts in equal weights, trades as advised at each close, and drifts until the next.

    The accounts are kept here, from the prices and the trades alone.
    """
    symbols, rows, marks = list(prices), prices.to_numpy(), prices.ffill().to_numpy()
    first = VALUE / len(symbols) / marks[HISTORY_BARS - 1]
    positions = dict(zip(symbols, first.tolist(), strict=True))
    books = {
        name: {"positions": positions, "rebalance": {"objective": "minimum_variance", **rule}}
        for name, rule in rules.items()
    }
    universe, messages = warm_start(closes(rows[:HISTORY_BARS], symbols), symbols, portfolios=books, **DESIGN)
    held, cash = dict.fromkeys(rules, first), dict.fromkeys(rules, 0.0)
    turnovers, returns = {name: [] for name in rules}, {name: [] for name in rules}
    for day in range(HISTORY_BARS, len(rows)):
        updates = []
        for advice in pick(messages, "weights"):
            name = advice.portfolio
            trades = np.array([(advice.trades or {}).get(symbol, 0.0) for symbol in symbols])
            value = held[name] @ marks[day - 1] + cash[name]
            amounts = trades * marks[day - 1]
            held[name] = held[name] + trades
            cash[name] -= float(amounts.sum())
            turnovers[name].append(max(amounts[amounts > 0].sum(), -amounts[amounts < 0].sum()) / value)
            returns[name].append(held[name] @ (marks[day] - marks[day - 1]) / value)
            positions = dict(zip(symbols, held[name].tolist(), strict=True))
            updates.append(PositionUpdate(name, None, True, positions, {"USD": cash[name]}, {}, None))
        messages = play(universe, [*updates, *closes(rows[day : day + 1], symbols, day)], ends=True)
    assert all(len(each) == len(rows) - HISTORY_BARS for each in returns.values())
    return {
        name: Result(
            DAYS_A_YEAR * np.mean(turnovers[name]),
            np.sqrt(DAYS_A_YEAR) * np.std(returns[name]),
        )
        for name in rules
    }


def dow() -> None:
    print("| Prices | Rule | Turnover a year | Against free | Volatility | Against free |")
    print("|---" * 6 + "|")
    for span, prices in DOW_FILES.items():
        results = follow(prices(), RULES)
        free = results["free"]
        for name, each in results.items():
            turnover = f"{each.turnover:.1f} | {each.turnover / free.turnover:.2f}"
            volatility = f"{each.volatility:.2%} | {each.volatility / free.volatility - 1:+.1%}"
            print(f"| {span} | {name} | {turnover} | {volatility} |", flush=True)


def speed(assets: int = 500) -> None:
    random = np.random.default_rng(0)
    loadings = np.hstack([random.normal(1, 0.3, (assets, 1)), random.normal(0, 0.4, (assets, 5))])
    covariance = 1e-4 * (loadings @ loadings.T + np.diag(random.uniform(0.5, 4, assets)))
    zeros = np.zeros(assets)
    book = Book(zeros + 1 / assets, zeros, zeros + 0.05, 1.0, covariance, zeros, FixedHoldings(zeros, 0.0, 0.0))
    least_gain = 0.002
    settled = book._replace(present=advised_weights(book, "minimum_variance", None, Frictions(least_gain=least_gain)))
    volatility_changes = random.lognormal(0, 0.1, assets)
    next_day = settled._replace(covariance=covariance * np.outer(volatility_changes, volatility_changes))
    seconds = median_seconds(
        {
            "free": lambda: target_weights(covariance, bounds=(0, 0.05)),
            "cost": lambda: advised_weights(book, "minimum_variance", None, Frictions(least_gain=least_gain)),
            "cost, next day": lambda: advised_weights(
                next_day, "minimum_variance", None, Frictions(least_gain=least_gain)
            ),
            "cost and limit": lambda: advised_weights(book, "minimum_variance", None, Frictions(0.02, least_gain)),
        },
        rounds=3,
    )
    print(f"Minimum variance among {assets} assets, from equal weights")
    for name, each in seconds.items():
        print(f"  {name:15} {each * 1e3:7.1f} ms  {each / seconds['free']:5.2f} times that of free trading")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["dow", "speed"]:
        {"dow": dow, "speed": speed}[part]()
