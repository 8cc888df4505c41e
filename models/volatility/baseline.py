"""Two moving averages of squared returns, which need no fit: the estimate while warming, and a third of each blend."""

import math

import numpy as np

from ..arrays import Floats
from ..jit import kernel
from ..names import RISKMETRICS_DECAY
from .state import standardise

MIN_RETURNS = 10
_PLAIN, _DAMPED, _COUNT = range(3)
_DAMPED_DECAY, _MAX_SQUARE = 0.92, 16.0


class Baseline:
    """For many assets. Each average starts as the plain mean, so it never looks ahead.

    The plain one is EWMA(0.94). The damped one is EWMA(0.92), in which a return counts for at most four standard
    deviations of either: a lone outlier moves it little, and a second counts in full. `recent` is that one if `damped`.
    """

    def __init__(self, assets: int, damped: bool) -> None:
        self.table, self.damped = np.zeros((3, assets)), damped

    @property
    def count(self) -> Floats:
        return self.table[_COUNT]

    @property
    def variance(self) -> Floats:
        """The plain average. NaN for an asset with fewer than MIN_RETURNS returns, or none but zeros."""
        return _published(self.table, _PLAIN)

    @property
    def recent(self) -> Floats:
        return _published(self.table, _DAMPED if self.damped else _PLAIN)

    def update(self, returns: Floats) -> Floats:
        """Take in one bar's returns, NaN for a gap; returns their shocks under `recent`. A copy keeps its table."""
        shocks = standardise(returns, self.recent)
        self.table = _step(self.table, returns)
        return shocks

    def filter(self, returns: Floats) -> Floats:
        """The same for many bars."""
        return np.array([self.update(row) for row in returns]).reshape(returns.shape)


@kernel
def _step(table: Floats, returns: Floats) -> Floats:
    table = table.copy()
    plain, damped, count = table[_PLAIN], table[_DAMPED], table[_COUNT]
    for i in range(returns.size):
        if not math.isnan(returns[i]):
            count[i] += 1.0
            square, most = returns[i] * returns[i], _MAX_SQUARE * max(plain[i], damped[i])
            counted = min(square, most) if count[i] > MIN_RETURNS and most > 0.0 else square
            plain[i] += max(1.0 - RISKMETRICS_DECAY, 1.0 / count[i]) * (square - plain[i])
            damped[i] += max(1.0 - _DAMPED_DECAY, 1.0 / count[i]) * (counted - damped[i])
    return table


@kernel
def _published(table: Floats, row: int) -> Floats:
    variance = np.empty(table.shape[1])
    for i in range(variance.size):
        variance[i] = table[row, i] if table[_COUNT, i] >= MIN_RETURNS and table[row, i] > 0.0 else math.nan
    return variance
