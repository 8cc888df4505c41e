"""Where a correlation process stands before the first bar of a sample."""

import numpy as np

from ...arrays import Floats
from ..parameters import Dynamics
from ..residuals import Residuals
from .packed import pack
from .process import CorrelationProcess


def initial_q(dynamics: Dynamics, residuals: Residuals) -> Floats:
    """The first bar's Q as a square array: Qbar, or for `ewma` the residuals' second moments."""
    target = residuals.target.matrix
    if dynamics.family != "ewma":
        return target
    values = residuals.values
    seen = ~np.isnan(values)
    if seen.all():
        return values.T @ values / len(values)
    # With gaps, take Qbar's correlations and each residual's own mean square.
    mean_squares = np.nansum(values**2, axis=0) / np.maximum(seen.sum(axis=0), 1)
    scale = np.sqrt(mean_squares / np.diag(target))
    return target * np.outer(scale, scale)


def initial_process(dynamics: Dynamics, residuals: Residuals) -> CorrelationProcess:
    """The process before the first bar, with the sample's Qbar and Nbar."""
    negative = None
    if dynamics.g:
        # On other bars or assets than g was fitted to, Nbar may need scaling down to keep the intercept definite.
        moments = residuals.negative_moments
        largest_scale = (1 - dynamics.a - dynamics.b) / (dynamics.g * moments.delta)
        negative = moments.matrix * min(1.0, largest_scale)
    return CorrelationProcess(dynamics, residuals.target, pack(initial_q(dynamics, residuals)), negative)
