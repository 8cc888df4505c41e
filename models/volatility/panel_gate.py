"""Refitting the members of a panel together, and the gate that each one's result must pass."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..outcomes import ACCEPTED, FitError
from .covariates import Covariates
from .gate import RefitOutcome
from .model import Model
from .panel_estimation import MemberEstimate, estimate_members
from .screening import is_plausible_forecast


def refit_panel(
    models: Sequence[Model], returns: Floats, covariates: Covariates | None = None, is_closed: Flags | None = None
) -> list[RefitOutcome]:
    """The outcome for each column of `returns`, with a margin only if that is accepted."""
    outcomes = []
    for found in estimate_members(models, returns, covariates, is_closed):
        if isinstance(found, FitError):
            outcomes.append(RefitOutcome(found.outcome, None))
            continue
        verdict = _judge(found)
        outcomes.append(RefitOutcome(verdict, found.estimate.margin if verdict == ACCEPTED else None))
    return outcomes


def _judge(found: MemberEstimate) -> str:
    """As any model's gate. But shrunken coefficients are not meant to fit one asset best, so none is `worse`."""
    margin, loglik, converged = found.estimate
    if not (math.isfinite(loglik) and np.isfinite(margin.row).all()):
        return "not_finite"
    if not margin.feasible():
        return "out_of_bounds"
    if not converged:
        return "not_converged"
    return ACCEPTED if is_plausible_forecast(found.next_variance, found.sample) else "implausible"
