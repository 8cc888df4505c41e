"""Many scenarios at once, in which to revalue options and bonds."""

from collections.abc import Callable

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ...models.risk.gains import MAX_LOG_RETURN
from ..market.moment import Moment

ReturnsAfter = Callable[[int], Floats]  # the same scenarios' returns after so many of their bars


class Moves:
    """The returns of some symbols from a moment on, and the bars that they take. It never changes.

    `returns` is scenarios by `factors`. `days` has the day at which each bar ends, and is empty for a move at once.
    Scenarios of several bars need `returns_after` too.
    """

    def __init__(
        self,
        moment: Moment,
        factors: Integers,
        in_differences: Flags,
        returns: Floats,
        days: Floats,
        returns_after: ReturnsAfter | None = None,
    ) -> None:
        self.moment = moment
        self.returns = returns
        self.days = days
        self.last_day = float(days[-1]) if len(days) else moment.day
        self._returns_after = returns_after
        self._factors = factors
        self._in_differences = in_differences  # by symbol
        self._growth: dict[int, Floats] = {}  # by column, as each is asked for

    def applied_to(self, levels: Floats, symbols: Integers, until_days: Integers | None = None) -> Floats:
        """Scenarios by `symbols`: what becomes of a level of each. Any that stop at `until_days` move only so far."""
        columns = np.searchsorted(self._factors, symbols)
        in_differences = self._in_differences[symbols]
        bars = np.full(len(symbols), len(self.days)) if until_days is None else self._bars_closed_by(until_days)
        moved = levels * np.array([self._growth_in(column) for column in columns.tolist()]).T
        is_special = in_differences | (bars < len(self.days))
        for count in np.unique(bars[is_special]).tolist():
            special = np.flatnonzero(is_special & (bars == count))
            returns = self._returns_of_first(count)[:, columns[special]]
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

    def _bars_closed_by(self, until_days: Integers) -> Integers:
        """How many of the bars have, by each day. One that is under way counts in any case."""
        is_under_way = self.moment.day > self.moment.close.day
        return np.maximum(np.searchsorted(self.days, until_days, side="right"), is_under_way)

    def _returns_of_first(self, bars: int) -> Floats:
        if bars >= len(self.days):
            return self.returns
        if bars == 0:
            return np.zeros(self.returns.shape)
        assert self._returns_after is not None
        return self._returns_after(bars)
