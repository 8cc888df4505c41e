"""Many scenarios at once, in which to revalue options and bonds."""

from functools import lru_cache

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ...models.risk.gains import MAX_LOG_RETURN
from ..market.moment import Moment


class Moves:
    """The returns of some symbols from a moment on, and the bars that they take. It never changes.

    `returns` is scenarios by `factors`. `days` has the day at which each bar ends, and is empty for a move at once.
    """

    def __init__(self, moment: Moment, factors: Integers, in_differences: Flags, returns: Floats, days: Floats) -> None:
        self.moment = moment
        self.returns = returns
        self.days = days
        self.last_day = float(days[-1]) if len(days) else moment.day
        self._factors = factors
        self._in_differences = in_differences  # by symbol
        self._growth: dict[int, Floats] = {}  # by column, as each is asked for

    def applied_to(self, levels: Floats, symbols: Integers, until_days: Integers | None = None) -> Floats:
        """Scenarios by `symbols`: what becomes of a level of each. Any that stop at `until_days` move only so far."""
        columns = np.searchsorted(self._factors, symbols)
        in_differences = self._in_differences[symbols]
        shares = np.ones(len(symbols)) if until_days is None else self._shares_before(until_days)
        moved = levels * np.array([self._growth_in(column) for column in columns.tolist()]).T
        special = np.flatnonzero(in_differences | (shares < 1))
        if len(special):
            returns = self._part_of(self.returns[:, columns[special]], shares[special])
            growth = np.exp(np.minimum(returns, MAX_LOG_RETURN))
            moved[:, special] = np.where(in_differences[special], levels[special] + returns, levels[special] * growth)
        return moved

    def growth(self, symbols: Integers, powers: Floats) -> Floats:
        """Scenarios by the rows of `powers`: the factor on a product of the symbols' prices to those powers."""
        log_growth = self.returns[:, np.searchsorted(self._factors, symbols)] @ powers.T
        return np.exp(np.minimum(log_growth, MAX_LOG_RETURN))

    def _growth_in(self, column: int) -> Floats:
        if column not in self._growth:
            self._growth[column] = np.exp(np.minimum(self.returns[:, column], MAX_LOG_RETURN))
        return self._growth[column]

    def _shares_before(self, until_days: Integers) -> Floats:
        """Of the bars, the share that has closed by each day. One that is under way counts in any case."""
        if not len(self.days):
            return np.ones(len(until_days))
        closes = np.searchsorted(self.days, until_days, side="right")
        is_under_way = self.moment.day > self.moment.close.day
        return np.maximum(closes, is_under_way) / len(self.days)

    def _part_of(self, returns: Floats, shares: Floats) -> Floats:
        """A Brownian bridge, which takes the wandering of each scenario from the total of another."""
        if not ((shares > 0) & (shares < 1)).any():
            return shares * returns
        wandering = returns[_shuffled(len(returns))] - returns.mean(axis=0)
        return shares * returns + np.sqrt(shares * (1 - shares)) * wandering


@lru_cache(maxsize=4)
def _shuffled(count: int) -> Integers:
    return np.random.default_rng(0).permutation(count)
