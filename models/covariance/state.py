"""The public face of a covariance forecast."""

from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from .joint import Joint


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
        return self._joint.correlations().matrix()

    def portfolio_variance(self, weights: ArrayLike) -> float:
        """w^T H w, for weights or exposures."""
        vector = self._vector(weights, "weights")
        variance = float(vector @ self._joint.times(vector))
        if variance != variance:
            raise ValueError("weights must not hold NaN; use 0 for an asset that is not held")
        return max(variance, 0.0)
