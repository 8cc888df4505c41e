"""The RiskMetrics variance, which needs no fit: the estimate while a model warms up, and a third of `blend`."""

import numpy as np

from ..arrays import Floats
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
        return np.where((self.count >= MIN_RETURNS) & (self.average > 0), self.average, np.nan)

    def update(self, returns: Floats) -> Floats:
        """Take in one bar's returns, NaN for a gap; returns their shocks."""
        shocks = standardise(returns, self.variance)
        seen = ~np.isnan(returns)
        self.count = self.count + seen  # new arrays, so that a shallow copy stands apart
        weight = np.maximum(1 - RISKMETRICS_DECAY, 1 / np.maximum(self.count, 1))
        self.average = self.average + np.where(seen, weight * (returns * returns - self.average), 0.0)
        return shocks
