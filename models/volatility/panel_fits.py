"""`panel` on the columns of a table, for the commands that report on each symbol by itself."""

from collections import Counter
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..distributions import SHAPE_SIZE
from ..outcomes import FitError
from .choice import Names
from .covariates import Covariates
from .fit import VolatilityFit
from .model import Margin
from .panel_estimation import estimate_members, models_of
from .panel_gate import refit_panel
from .state import Margins, covariates_of_each
from .walk import ForecastHistory


def fit_together(names: Names, returns: Floats, covariates: Covariates | None) -> list[VolatilityFit | FitError]:
    """For each column of `returns`, its fit among the others, or why it has none."""
    found = estimate_members(models_of(names, returns.shape[1], covariates), returns, covariates)
    estimates = {asset: each.estimate for asset, each in enumerate(found) if not isinstance(each, FitError)}
    fitted = list(estimates)
    covariates = covariates or Covariates()
    members = [estimate.margin for estimate in estimates.values()]
    own = dict(zip(fitted, covariates_of_each(members, returns[:, fitted], covariates.of_assets(fitted)), strict=True))

    fits: list[VolatilityFit | FitError] = []
    for asset, each in enumerate(found):
        if isinstance(each, FitError):
            fits.append(each)
            continue
        margin, loglik, converged = each.estimate
        fits.append(VolatilityFit(returns[:, asset].copy(), None, margin, loglik, converged, own[asset]))
    return fits


def walk_together(
    names: Names, returns: Floats, window_bars: int, first_fit_bars: int, every_bars: int, covariates: Covariates | None
) -> list[ForecastHistory]:
    """As `walk`, for each column of `returns`."""
    bars, assets = returns.shape
    models = models_of(names, assets, covariates)
    covariates = covariates or Covariates()
    mean = np.full((bars, assets), np.nan)
    variance = np.full((bars, assets), np.nan)
    shapes = np.zeros((bars, assets, SHAPE_SIZE))
    verdicts: list[Counter[str]] = [Counter() for _ in models]
    in_force: dict[int, Margin] = {}
    for end, next_end in pairwise([*range(first_fit_bars, bars - 1, every_bars), bars - 1]):
        window = slice(max(end - window_bars, 0), end)
        for asset, (verdict, margin) in enumerate(refit_panel(models, returns[window], covariates.of_bars(window))):
            verdicts[asset][verdict] += 1
            if margin is not None:
                in_force[asset] = margin
        if not in_force:
            continue

        # Bar `end` closes while the window is being fitted, so the first forecast is for the one after it.
        fitted = list(in_force)
        run = slice(window.start, next_end + 1)
        own = covariates.of_bars(run).of_assets(fitted)
        filtered = Margins.filter(list(in_force.values()), returns[run].take(fitted, axis=1), covariates=own)
        forecast_bars = slice(end + 1, next_end + 1)
        mean[forecast_bars, fitted] = filtered.margins.mean
        variance[forecast_bars, fitted] = filtered.variance[end + 1 - window.start :]
        shapes[forecast_bars, fitted] = filtered.margins.shapes
    return [ForecastHistory(mean[:, i], variance[:, i], shapes[:, i], dict(verdicts[i])) for i in range(assets)]
