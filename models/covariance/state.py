"""The covariance forecast H = D R D, advanced one bar at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..volatility.state import Margins, standardise
from .process import Correlation

_MAX_PREVIEW_GAPS = 30  # with more, filling them would cost far more than the rest of a revaluation


class Joint:
    """Margins and their correlation process, on trusted arrays. An asset's variance may be NaN, for unknown."""

    def __init__(self, margins: Margins, correlation: Correlation) -> None:
        self.margins, self.correlation = margins, correlation

    def advance(self, returns: Floats) -> Floats:
        """Step through `returns` (bars by assets); returns their shocks."""
        residuals, variance = self.margins.advance(returns)
        shocks = standardise(residuals, variance)
        self.correlation.advance(residuals if self.correlation.on_residuals else shocks)
        return shocks

    def copy(self) -> "Joint":
        return Joint(self.margins.copy(), self.correlation.copy())

    def preview(self, returns: Floats) -> tuple[Margins, Callable[[Floats], Floats]]:
        """The margins after one more bar, and what multiplies a vector by R then. Nothing here changes."""
        margins, correlation = self.margins.copy(), self.correlation
        (residuals,), (variance,) = margins.advance(returns[None])
        if np.count_nonzero(np.isnan(returns) | correlation.missed) > _MAX_PREVIEW_GAPS:
            return margins, correlation.times
        return margins, correlation.times_after(
            residuals if correlation.on_residuals else standardise(residuals, variance)
        )

    def covariance(self) -> Floats:
        volatility = np.sqrt(self.margins.variance)
        matrix = self.correlation.matrix() * np.outer(volatility, volatility)
        np.fill_diagonal(matrix, self.margins.variance)
        return matrix

    def times(self, weights: Floats) -> Floats:
        """H times `weights`, without building H. An asset of unknown variance counts for nothing."""
        volatility = np.sqrt(np.fmax(self.margins.variance, 0.0))
        return volatility * self.correlation.times(volatility * weights)


class CovarianceState:
    """The forecast for the next bar. Vectors follow the order of the fitted columns; a Series is matched by label."""

    def __init__(self, joint: Joint, labels: list | None) -> None:
        self._joint, self._labels = joint, labels

    def _vector(self, values: ArrayLike, what: str) -> Floats:
        if self._labels is not None and hasattr(values, "reindex"):
            labelled: Any = values
            if odd := set(labelled.index).symmetric_difference(self._labels):
                raise ValueError(f"the labels of {what} differ from the fitted columns in {sorted(map(str, odd))}")
            values = labelled.reindex(self._labels)
        vector = as_floats(values, what, 1)
        if len(vector) != len(self._joint.margins.mean):
            raise ValueError(f"{what} has {len(vector)} values for {len(self._joint.margins.mean)} assets")
        return vector

    def update(self, returns: ArrayLike) -> None:
        """Take in one bar's returns, NaN for a gap. Bad input raises ValueError and changes nothing."""
        self._joint.advance(self._vector(returns, "returns")[None])

    def covariance(self) -> Floats:
        """H, assets by assets."""
        return self._joint.covariance()

    def correlation(self) -> Floats:
        """R, assets by assets."""
        return self._joint.correlation.matrix()

    def portfolio_variance(self, weights: ArrayLike) -> float:
        """w^T H w, for weights or exposures."""
        vector = self._vector(weights, "weights")
        variance = float(vector @ self._joint.times(vector))
        if variance != variance:
            raise ValueError("weights must not hold NaN; use 0 for an asset that is not held")
        return max(variance, 0.0)
