"""Tests between models: of their likelihoods, and of their forecasts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from ..arrays import Floats
from ..names import choose
from ..volatility.fit import VolatilityFit
from .series import UNDEFINED, Statistic, chi_squared, complete, newey_west_lags, regress


def likelihood_ratio(restricted: VolatilityFit, full: VolatilityFit) -> Statistic:
    """Whether `full` gains on a model that is nested in it. Where the restriction is a bound, p is too large."""
    if not np.array_equal(restricted._returns, full._returns, equal_nan=True):
        raise ValueError("both fits must be of the same returns")
    if (degrees := full._size()[0] - restricted._size()[0]) < 1:
        raise ValueError("the second fit must have more parameters than the first")
    return chi_squared(2 * (full.loglik - restricted.loglik), degrees)


def wald(fit: VolatilityFit, values: Mapping[str, float], kind: str = "robust") -> Statistic:
    """Whether the named parameters all have these values. Undefined for one that is on a bound."""
    names, matrix = fit._surface().covariance(choose("kind of standard error", kind, ("robust", "hessian", "opg")))
    places = [names.index(choose("parameter", name, names)) for name in values]
    block, distance = matrix[np.ix_(places, places)], np.array([fit.params[name] - values[name] for name in values])
    if not places or values.keys() & set(fit.on_bound) or not (np.diag(block) > 0).all():
        return UNDEFINED
    scale = np.sqrt(np.diag(block))
    return _jointly(distance / scale, block / np.outer(scale, scale))


def _jointly(distance: Floats, covariance: Floats) -> Statistic:
    solved, _, rank, _ = np.linalg.lstsq(covariance, distance, rcond=1e-12)
    return chi_squared(float(distance @ solved), int(rank)) if rank else UNDEFINED


def diebold_mariano(first: ArrayLike, second: ArrayLike) -> Statistic:
    """Whether two series of losses have the same mean; positive if the first's is larger. Newey-West, two-sided."""
    difference = np.subtract(*complete(first=first, second=second))
    bars, centred, lags = len(difference), difference - difference.mean(), newey_west_lags(len(difference))
    weighted = [2 * (1 - k / (lags + 1)) * centred[k:] @ centred[:-k] for k in range(1, lags + 1)]
    if bars < 10 or not (variance := centred @ centred + sum(weighted)) > 0:
        return UNDEFINED
    value = float(difference.sum() / math.sqrt(variance))
    return Statistic(value, float(2 * stdtr(bars - 1, -abs(value))))


def mincer_zarnowitz(proxy: ArrayLike, forecast: ArrayLike) -> dict[str, Any]:
    """The proxy regressed on the forecast: `intercept`, `slope`, `r_squared`, and the `test` that they are 0 and 1."""
    x, h = complete(proxy=proxy, forecast=forecast)
    scale = float(np.abs(h).mean()) or 1.0
    if (fit := regress(x / scale, [h / scale], "HAC")) is None:
        return {"intercept": math.nan, "slope": math.nan, "r_squared": math.nan, "test": UNDEFINED}
    (intercept, slope), test = fit.params.tolist(), _jointly(fit.params - [0, 1], fit.cov_params())
    return {"intercept": intercept * scale, "slope": slope, "r_squared": float(fit.rsquared), "test": test}


def encompassing(proxy: ArrayLike, first: ArrayLike, second: ArrayLike) -> tuple[Statistic, Statistic]:
    """The proxy regressed on both forecasts: the t statistic of each. A small p says that it adds to the other."""
    rows = complete(proxy=proxy, first=first, second=second)
    x, *forecasts = rows / (np.abs(rows).mean() or 1.0)
    if (fit := regress(x, forecasts, "HAC")) is None:
        return UNDEFINED, UNDEFINED
    (_, *values), (_, *chances) = fit.tvalues.tolist(), fit.pvalues.tolist()
    return Statistic(values[0], chances[0]), Statistic(values[1], chances[1])
