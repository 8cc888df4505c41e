"""Refitting the members of a panel together, and the gate that each one's result must pass."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..outcomes import ACCEPTED, FitError
from .covariates import Covariates
from .gate import RefitOutcome
from .model import Model
from .panel_estimation import Series, estimate_panel, without_outliers
from .screening import is_plausible_forecast
from .search import MarginEstimate


def refit_panel(
    models: Sequence[Model],
    returns: Floats,
    covariates: Covariates | None = None,
    is_closed: Flags | None = None,
) -> list[RefitOutcome]:
    """The outcome for each column of `returns`, with a margin only if that is accepted.

    A column that cannot support a fit is left out, and so does the others no harm.
    """
    outcomes: dict[int, RefitOutcome] = {}
    series: dict[int, Series] = {}
    for asset, own_returns in enumerate(np.ascontiguousarray(returns.T)):
        try:
            series[asset] = Series.of(models[asset], own_returns, covariates and covariates.of_asset(asset))
        except FitError as error:
            outcomes[asset] = RefitOutcome(error.outcome, None)

    if series:
        kept = list(series)
        own_covariates = covariates and covariates.of_assets(kept)
        own_closures = None if is_closed is None else is_closed[:, kept]
        estimates, filtered = estimate_panel(list(series.values()), returns.take(kept, 1), own_covariates, own_closures)
        for asset, found, forecast in zip(kept, estimates, filtered.margins.variance.tolist(), strict=True):
            verdict = _judge(found, forecast, series[asset].returns)
            outcomes[asset] = RefitOutcome(verdict, found.margin if verdict == ACCEPTED else None)
    return [outcomes[asset] for asset in range(len(models))]


def _judge(found: MarginEstimate, forecast: float, returns: Floats) -> str:
    """As any model's gate. But shrunken coefficients are not meant to fit one asset best, so none is `worse`."""
    if not (math.isfinite(found.loglik) and np.isfinite(found.margin.row).all()):
        return "not_finite"
    if not found.margin.feasible():
        return "out_of_bounds"
    if not found.converged:
        return "not_converged"
    return ACCEPTED if is_plausible_forecast(forecast, without_outliers(returns)) else "implausible"
