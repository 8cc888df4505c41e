"""Long-run second moments (Qbar of the shocks, or S of the residuals), and what they say about a missing value."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers


class Imputation(NamedTuple):
    """One bar with each gap replaced by its expectation given the rest of the bar.

    The outer product of `values`, plus `covariance` in the rows and columns `missing`, is the bar's expected outer
    product. A recursion that is fed that stays positive semi-definite, and has no correlation pulled toward zero.
    """

    values: Floats
    missing: Integers  # the indices of the gaps, rising
    covariance: Floats  # among the gaps, given the rest


class Target:
    """A positive definite matrix of second moments, which never changes, and the regressions that it implies."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        # The same assets tend to be missing bar after bar, so the latest answer is kept, under its indices.
        self._latest_covariance: dict[bytes, Floats] = {}

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self.matrix)

    def variances(self, weights: Floats) -> Floats:
        """The variance of the combination of assets in each row of `weights`."""
        return np.sum(weights @ self.matrix * weights, axis=1)

    def impute(self, bar: Floats) -> Imputation:
        """Fill the NaNs in one bar by regression on the rest of it.

        With P the inverse of the matrix, the gaps m have covariance C = P_mm^-1 and mean -C P_ms x_s, for the seen s.
        """
        gaps = np.isnan(bar)
        missing = np.flatnonzero(gaps)
        covariance = self._conditional_covariance(missing)
        values = np.where(gaps, 0.0, bar)
        values[missing] = -covariance @ (self._precision[missing] @ values)
        return Imputation(values, missing, covariance)

    def _conditional_covariance(self, missing: Integers) -> Floats:
        key = missing.tobytes()
        covariance = self._latest_covariance.get(key)
        if covariance is None:
            inverse = np.linalg.inv(self._precision[np.ix_(missing, missing)])
            covariance = 0.5 * (inverse + inverse.T)
            self._latest_covariance = {key: covariance}
        return covariance
