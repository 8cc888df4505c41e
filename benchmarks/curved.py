"""How well the 99% VaR of options and bonds is calibrated out of sample, beside a VaR from delta or duration alone.

The figures are those of the engine's own messages. An argument is `straddles`, `notes` or a method.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from volstream.config.universe import UniverseSettings
from volstream.connectors.runtime.replay import Playable, Replay
from volstream.engine.messages import Portfolio, Reject
from volstream.models import judging
from volstream.models.names import METHODS

from .curved_books import NOTES, STRADDLES, Strategy, closes, records

STRATEGIES = {"straddles": STRADDLES, "notes": NOTES}
CONFIDENCE = 0.99


class Score(NamedTuple):
    """Of one series of VaR. `kupiec` and `clustering` are p-values, the second of Christoffersen's test."""

    days: int
    rate: float
    kupiec: float
    clustering: float


def published_closes(settings: dict, played: Iterable[Playable]) -> Iterator[Portfolio]:
    universe = UniverseSettings.model_validate({"confidence": [CONFIDENCE], "horizons": [], **settings})
    for messages in Replay("study", universe, [], played):
        for message in messages:
            if isinstance(message, Reject):
                raise ValueError(message.reason)
            if isinstance(message, Portfolio) and message.final:
                yield message


def _value_at_risk(book: Portfolio) -> float:
    """NaN unless a backtest would judge it."""
    return book.risk[0].value_at_risk if book.risk and book.status in ("ok", "fallback") else np.nan


def _unit_risks(strategy: Strategy, prices: pd.DataFrame, method: str) -> pd.DataFrame:
    """Dates by `long` and `short`: the VaR of one unit of the strategy's factor."""
    symbol = strategy.factor
    settings = {
        "symbols": [symbol],
        "method": method,
        "instruments": {symbol: {"differences": "curves" in strategy.settings}},
        "portfolios": {"long": {"positions": {symbol: 1}}, "short": {"positions": {symbol: -1}}},
    }
    played = (close for _, row in prices[[symbol]].iterrows() for close in closes(row))
    risks = {(book.as_of, book.portfolio): _value_at_risk(book) for book in published_closes(settings, played)}
    return pd.Series(risks).unstack()


def walk(strategy: Strategy, method: str, dates: slice = slice(None)) -> dict[str, pd.DataFrame]:
    """For each book, by date: its `full` and `first_order` VaR, and the `outcome` of its holdings at the next close."""
    prices = strategy.prices().loc[dates]
    prices.index = pd.to_datetime(prices.index)
    portfolios = {book: {"positions": {}} for book in strategy.books}
    settings = {"symbols": list(prices), "method": method, "portfolios": portfolios, **strategy.settings}
    rows: dict[str, dict] = {book: {} for book in strategy.books}
    for book in published_closes(settings, records(strategy, prices)):
        rows[book.portfolio][book.as_of] = (book.hypothetical_pnl, _value_at_risk(book), strategy.factor_units(book))

    unit_risks = _unit_risks(strategy, prices, method)
    tables = {}
    for book, by_date in rows.items():
        table = pd.DataFrame.from_dict(by_date, orient="index", columns=["pnl", "full", "units"], dtype=float)
        table["first_order"] = table["units"].abs() * unit_risks["long"].where(table["units"] > 0, unit_risks["short"])
        table["outcome"] = table["pnl"].shift(-1)
        tables[book] = table[["full", "first_order", "outcome"]].dropna()
    return tables


def score(table: pd.DataFrame, column: str) -> Score:
    outcomes = table["outcome"]
    kupiec = judging.kupiec(outcomes, table[column], CONFIDENCE)
    clustering, _ = judging.christoffersen(outcomes, table[column], CONFIDENCE)
    return Score(len(table), (-outcomes > table[column]).mean(), kupiec.p_value, clustering.p_value)


def main(names: Sequence[str]) -> None:
    if unknown := set(names) - {*STRATEGIES, *METHODS}:
        raise SystemExit(f"unknown {sorted(unknown)}; choose from {[*STRATEGIES, *METHODS]}")
    print(f"{'':38} | {'revalued in full':24} | delta or duration only")
    print(f"{'book':22} {'method':10} days |   rate Kupiec clustering |   rate Kupiec")
    for strategy in [name for name in STRATEGIES if name in names] or STRATEGIES:
        for method in [name for name in METHODS if name in names] or METHODS:
            for book, table in walk(STRATEGIES[strategy], method).items():
                full = score(table, "full")
                first_order = score(table, "first_order")
                figures = f"{full.days:4} | {full.rate:6.2%} {full.kupiec:6.3f} {full.clustering:10.3f}"
                print(
                    f"{book:22} {method:10} {figures} | {first_order.rate:6.2%} {first_order.kupiec:6.3f}", flush=True
                )


if __name__ == "__main__":
    main(sys.argv[1:])
