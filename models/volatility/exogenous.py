"""What one series' covariates bring to a run of its model through a sample."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .coefficients import DELTA, SCALE
from .covariates import Covariates
from .measures import scaled_proxies
from .model import Model
from .regressors import known_in_sample


class Exogenous(NamedTuple):
    """For each bar from the series' first return. It holds for any row with the same SCALE, units and multiples."""

    relative: Floats  # the regressors known before it, over their units: regressors by bars, with the next bar too
    proxies: Floats  # its measure of variance, for returns over the SCALE; NaN for none

    @classmethod
    def of(cls, model: Model, row: Floats, bars: int, first: int, covariates: Covariates | None) -> "Exogenous | None":
        """From the `covariates` of so many `bars`, where the `first` has the first return. None if it takes none."""
        if not model.takes_covariates:
            return None
        units = row[model.unit_columns]
        known = known_in_sample(model.regressors.values_in(covariates, bars, 1)[..., 0], units)
        proxies = np.full(bars, np.nan)
        if model.recursion.is_measured and covariates is not None and covariates.measures is not None:
            proxies = scaled_proxies(covariates.measures[..., 0], row[model.multiple_columns, None]) / row[SCALE] ** 2
        return cls(known[:, first:] / units[:, None], proxies[first:])

    def added(self, model: Model, row: Floats) -> Floats:
        """What the regressors add to x in each bar, and in the next."""
        return row[model.regressor_columns] @ model.regressors.transformed(self.relative, row[DELTA])

    def added_slopes(self, model: Model, row: Floats, directions: Floats) -> Floats:
        """The slopes of `added`: bars by directions."""
        terms = model.regressors.transformed(self.relative, row[DELTA])
        slopes = terms.T @ directions[model.regressor_columns]
        if model.regressors.are_variances and directions[DELTA].any():
            log_relative = np.log(self.relative, out=np.zeros(terms.shape), where=self.relative > 0)
            by_power = row[model.regressor_columns] @ (terms * log_relative / 2)
            slopes = slopes + by_power[:, None] * directions[DELTA]
        return slopes
