"""Refitting one series: the search from the margin in force, and the gate that the result must pass to replace it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..outcomes import ACCEPTED, FitError, StuckPriceError
from .choice import Names
from .covariates import Covariates
from .model import Margin
from .protection import ProtectedEstimate, estimate_protected
from .screening import plausible, without_flat_spells
from .search import log_likelihood, model_as_searched
from .state import conditional_moments

_LOGLIK_TOLERANCE = 1e-3  # by how much a new fit may fall short of the old one, on the same returns
_MAX_MEAN_RESIDUAL = 6  # standard errors


class RefitOutcome(NamedTuple):
    """How a refit ended. Unless the `verdict` is ACCEPTED, `margin` is the old one: None if there was none."""

    verdict: str  # as `judge` gives it, or the outcome of a FitError
    margin: Margin | None  # the one that is in force from here on


def refit(names: Names, returns: Floats, old: Margin | None, covariates: Covariates | None = None) -> RefitOutcome:
    """Fit the model of these `names`, starting from the `old` margin, and judge the result. It raises no FitError.

    Outliers that would distort the fit are left out of both steps: see `protection`. So are flat spells.
    """
    try:
        found = _estimate(names, returns, old, covariates)
    except FitError as error:
        return RefitOutcome(error.outcome, old)
    margin = found.margin
    rival = None if found.left_out else old  # the old margin may fit better by a beta that is now out of bounds
    verdict = judge(found.sample, margin, found.estimate.loglik, found.estimate.converged, rival, covariates)
    return RefitOutcome(verdict, margin if verdict == ACCEPTED else old)


def _estimate(names: Names, returns: Floats, old: Margin | None, covariates: Covariates | None) -> ProtectedEstimate:
    try:
        return estimate_protected(names, returns, old, covariates)
    except StuckPriceError:
        mended, spells = without_flat_spells(returns)
        is_stuck_now = spells[-1].stop == len(returns) if spells else True
        if is_stuck_now:
            raise
    return estimate_protected(names, mended, old, covariates)


def judge(
    returns: Floats,
    margin: Margin,
    loglik: float,
    converged: bool,
    old: Margin | None,
    covariates: Covariates | None = None,
) -> str:
    """The gate's verdict on a fit to `returns`, beside the `old` one that is in force: ACCEPTED, or its first fault."""
    is_finite = math.isfinite(loglik) and np.isfinite(margin.row).all()
    if not is_finite:
        return "not_finite"
    if not margin.feasible():
        return "out_of_bounds"
    if not converged:
        return "not_converged"
    if _is_worse(returns, margin, loglik, old, covariates):
        return "worse"
    if not plausible(margin, returns, covariates) or _has_false_mean(margin, returns, covariates):
        return "implausible"
    return ACCEPTED


def _is_worse(
    returns: Floats, margin: Margin, loglik: float, old: Margin | None, covariates: Covariates | None
) -> bool:
    """Whether the old coefficients of the same model fit better, so that the search has missed the optimum."""
    if old is None or old.model is not margin.model:
        return False
    if margin.model.recursion.is_measured or margin.model.is_pooled:  # whose optimum is not the likelihood's
        return False
    if not loglik < log_likelihood(old, returns, covariates) - _LOGLIK_TOLERANCE:
        return False
    searched = model_as_searched(margin, returns, covariates)
    is_under_floor_on_nu = searched is not margin.model and not Margin(searched, old.row).feasible()
    return not is_under_floor_on_nu


def _has_false_mean(margin: Margin, returns: Floats, covariates: Covariates | None) -> bool:
    """Whether the residuals' mean is far from 0. That can inflate the variance ahead of one great outlier."""
    if margin.model.mean == "zero":
        return False
    residuals = returns - conditional_moments(margin, returns, covariates=covariates).mean[:-1]
    observed = np.count_nonzero(~np.isnan(returns))
    limit = _MAX_MEAN_RESIDUAL * np.nanstd(returns) / math.sqrt(observed)
    return bool(abs(np.nanmean(residuals)) > limit)
