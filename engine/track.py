"""A backtest's record: each close's forecasts, beside what the next bar brought."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..models.arrays import Flags, Floats
from ..models.covariance.joint import unit_diagonal
from ..models.judging.losses import covariance_losses
from .actions import Adjustment, terms
from .forecast import Forecast
from .messages import FALLBACK, STATUSES
from .universe import Universe


class Series(NamedTuple):
    """Assets or portfolios side by side. Row t is what was forecast at close t, and what followed."""

    names: list[str]
    judged: Flags  # the status was `ok` or `fallback`, and there was an outcome
    outcome: Floats  # the next bar's return, or hypothetical P&L
    variance: Floats
    risk: Floats  # bars by names by levels by (VaR, ES)


class Track:
    """Records a universe's closes. Its covariance is scored as they go, since the matrices are too large to keep."""

    def __init__(self, universe: Universe) -> None:
        self._universe, self.settings, universe.recorder = universe, universe.settings, self._record
        self.ends: list[int] = []
        self._rows: dict[str, list] = defaultdict(list)
        self._last: tuple[Floats, Flags] | None = None

    def _record(self, forecast: Forecast, closes: Floats, adjustments: tuple[Adjustment, ...]) -> None:
        tape, rows, (shares, paid) = self._universe.market.tape, self._rows, terms(adjustments, len(closes))
        good = forecast.known & (forecast.statuses <= FALLBACK)
        self.ends.append(tape.end_us)
        rows["assets"].append((good, tape.moves, forecast.variance, forecast.risk.transpose(2, 0, 1)))
        books = []
        for book in self._universe.desk.books.values():
            profits = book.profits(closes, forecast.prices * shares + paid)
            now = book.settle(forecast, profits, shares, paid)
            usable = now.known and now.volatility > 0 and STATUSES.index(now.status) <= FALLBACK
            books.append((usable, np.nan if profits[1] is None else profits[1], now.volatility**2, now.totals))
        if books:
            rows["portfolios"].append(tuple(map(np.array, zip(*books, strict=True))))
        if self._last is not None:
            rows["joint"].append(self._score(*self._last, tape.moves))
        usable = good & ~tape.differences
        self._last = forecast.covariance() if usable.sum() > 1 else np.zeros((0, 0)), usable

    def _score(self, whole: Floats, usable: Flags, moves: Floats) -> dict[str, float]:
        places = np.flatnonzero(usable & ~np.isnan(moves))
        if len(places) < 2:
            return {}
        matrix, returns, count = whole[np.ix_(places, places)], moves[places], len(places)
        scores = covariance_losses(returns, matrix) | {"equal_weights": returns.mean()}
        scores["correlation"] = (unit_diagonal(matrix).sum() - count) / (count * (count - 1))
        if scores["qlike"] < np.inf:
            weights = np.linalg.solve(matrix, np.ones(count))
            scores["minimum_variance"] = weights @ returns / weights.sum()
        benchmark = self.settings.benchmark
        for market in np.flatnonzero(places == self.settings.symbols.index(benchmark)) if benchmark else ():
            hedged = returns - matrix[market] / matrix[market, market] * returns[market]
            for name, values in (("hedged", hedged), ("unhedged", returns)):
                scores[name] = float(np.sqrt(np.mean(np.delete(values, market) ** 2)))
        return scores

    def series(self, kind: str) -> Series:
        """Of `assets` or `portfolios`."""
        names = self.settings.symbols if kind == "assets" else list(self.settings.portfolios)
        good, moves, variance, risk = map(np.array, zip(*self._rows[kind], strict=True))
        outcome = np.vstack([moves[1:], np.full(len(names), np.nan)])
        return Series(names, good & ~np.isnan(outcome), outcome, variance, risk)

    def joint(self, name: str) -> Floats:
        """One of the covariance's scores, for each close; NaN where there is none."""
        return np.array([*(row.get(name, np.nan) for row in self._rows["joint"]), np.nan])
