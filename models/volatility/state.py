"""Variance forecasts that advance one bar at a time: for one series, and for many side by side."""

import math

import numpy as np

from ..arrays import Floats
from ..jit import kernel
from .recursion import MU, advance, first_variance

# A return after a long calm can be a thousand standard deviations (the franc on 2015-01-15). As a scenario it would
# swamp ES, and as a shock every correlation, for a whole window. The variance itself takes the full move.
MAX_SHOCK = 20.0


def standardise(residuals: Floats, variance: Floats) -> Floats:
    """Shocks z = e/s, capped at MAX_SHOCK. NaN where there is no return, or no positive variance."""
    return _standardise(residuals.ravel(), variance.ravel()).reshape(residuals.shape)


@kernel
def _standardise(residuals: Floats, variance: Floats) -> Floats:
    shocks = np.empty(residuals.size)
    for i in range(residuals.size):
        z = residuals[i] / math.sqrt(variance[i]) if variance[i] > 0.0 else math.nan
        shocks[i] = MAX_SHOCK if z > MAX_SHOCK else -MAX_SHOCK if z < -MAX_SHOCK else z
    return shocks


class Margins:
    """The means and variances of many assets. `coefficients` has a row for each."""

    def __init__(self, coefficients: Floats, variance: Floats) -> None:
        self.coefficients = coefficients
        self.mean = coefficients[:, MU].copy()
        self.variance = variance

    @classmethod
    def filter(cls, coefficients: Floats, returns: Floats) -> tuple["Margins", Floats]:
        """The margins after `returns` (bars by assets), and the variance of each bar: NaN before an asset's first."""
        past, last = np.full(returns.shape, np.nan), np.empty(len(coefficients))
        for i, series in enumerate(np.ascontiguousarray(returns.T)):
            first = int(np.argmin(np.isnan(series)))
            last[i] = first_variance(coefficients[i], series)
            column = np.empty((len(series) - first, 1))
            advance(coefficients[i : i + 1], last[i : i + 1], series[first:].reshape(-1, 1), column)
            past[first:, i] = column[:, 0]
        return cls(coefficients, last), past

    def copy(self) -> "Margins":
        return Margins(self.coefficients, self.variance.copy())

    def path(self, bars: int) -> Floats:
        """The expected variance of each of the next `bars` bars: bars by assets."""
        return self.copy().advance(np.full((bars, len(self.mean)), np.nan))

    def advance(self, returns: Floats) -> Floats:
        """Step through `returns` (bars by assets); returns the variance that each bar was given."""
        past = np.empty(returns.shape)
        advance(self.coefficients, self.variance, returns, past)
        return past


class VolatilityState:
    """One series' forecast for its next bar, in the units of the fitted returns."""

    def __init__(self, margins: Margins) -> None:
        self._margins = margins.copy()

    def update(self, value: float) -> None:
        """Take in one bar's return, or NaN for a bar without one. Infinity raises ValueError and changes nothing."""
        if math.isinf(value):
            raise ValueError("the return is infinite; use NaN for a gap")
        self._margins.advance(np.array([[value]], dtype=np.float64))

    @property
    def mean(self) -> float:
        return float(self._margins.mean[0])

    @property
    def variance(self) -> float:
        return float(self._margins.variance[0])

    @property
    def volatility(self) -> float:
        return math.sqrt(self.variance)
