"""Refitting one series: the search from the margin in force, and the gate that the result must pass to replace it."""

import math

import numpy as np

from ..arrays import Floats
from ..outcomes import ACCEPTED, FitError
from .choice import Names, estimate_named
from .model import Margin
from .screening import plausible
from .search import log_likelihood
from .state import path


def refit(names: Names, returns: Floats, old: Margin | None) -> tuple[str, Margin | None]:
    """The verdict, and the margin that is in force after it."""
    try:
        margin, loglik, converged = estimate_named(names, returns, old)
    except FitError as error:
        return error.outcome, old
    verdict = judge(returns, margin, loglik, converged, old)
    return verdict, margin if verdict == ACCEPTED else old


def judge(returns: Floats, margin: Margin, loglik: float, converged: bool, old: Margin | None) -> str:
    """The gate's verdict on one asset's fit, beside the `old` one that is in force."""
    if not (math.isfinite(loglik) and np.isfinite(margin.row).all()):
        return "not_finite"
    if not margin.feasible():
        return "out_of_bounds"
    if not converged:
        return "not_converged"
    if old and old.model is margin.model and loglik < log_likelihood(old, returns) - 1e-3:
        return "worse"
    if not plausible(margin, returns):
        return "implausible"
    if margin.model.mean != "zero":  # a false mean can inflate the variance ahead of one great outlier
        residuals = returns - path(margin, returns)[0][:-1]
        if abs(np.nanmean(residuals)) > 6 * np.nanstd(returns) / math.sqrt(np.count_nonzero(~np.isnan(returns))):
            return "implausible"
    return ACCEPTED
