"""The RiskMetrics variance, which needs no fit: the estimate while a model warms up, and a third of `blend`."""

import math

import numpy as np

from ..arrays import Floats
from ..jit import kernel
from ..names import RISKMETRICS_DECAY
from .state import standardise

MIN_RETURNS = 10


class Baseline:
    """EWMA(0.94) of squared returns for many assets. It starts as their plain mean, so it never looks ahead."""

    def __init__(self, assets: int) -> None:
        self.average = np.zeros(assets)
        self.count = np.zeros(assets)

    @property
    def variance(self) -> Floats:
        """NaN for an asset with fewer than MIN_RETURNS returns, or none but zeros."""
        return _published(self.average, self.count)

    def update(self, returns: Floats) -> Floats:
        """Take in one bar's returns, NaN for a gap; returns their shocks."""
        shocks = standardise(returns, self.variance)
        self.average, self.count = _step(self.average, self.count, returns)
        return shocks

    def variance_after(self, returns: Floats) -> Floats:
        """What `variance` would be after that."""
        return _published(*_step(self.average, self.count, returns))


@kernel
def _step(average: Floats, count: Floats, returns: Floats) -> tuple[Floats, Floats]:
    average, count = average.copy(), count.copy()
    for i in range(returns.size):
        if not math.isnan(returns[i]):
            count[i] += 1.0
            average[i] += max(1.0 - RISKMETRICS_DECAY, 1.0 / count[i]) * (returns[i] * returns[i] - average[i])
    return average, count


@kernel
def _published(average: Floats, count: Floats) -> Floats:
    variance = np.empty(average.size)
    for i in range(average.size):
        variance[i] = average[i] if count[i] >= MIN_RETURNS and average[i] > 0.0 else math.nan
    return variance
