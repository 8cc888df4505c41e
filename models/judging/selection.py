"""Ranking a grid of models for one series."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..distributions import lower_tail
from ..outcomes import MIN_RETURNS, FitError
from ..volatility.fit import fit_volatility
from ..volatility.walk import walk
from .coverage import pinball
from .losses import qlike

GRID = ("ewma", "garch", "gjr", "tarch", "egarch"), ("normal", "t", "skew-t")
_WINDOW, _REFITS, _CONFIDENCE = 1000, 8, 0.99


class Candidate(NamedTuple):
    """The losses are out of sample. A model that failed has NaN for its figures, and its `outcome` says why."""

    volatility: str
    distribution: str
    mean: str
    outcome: str
    loglik: float = math.nan
    aic: float = math.nan
    bic: float = math.nan
    hqic: float = math.nan
    qlike: float = math.nan
    pinball: float = math.nan


def select_model(
    returns: ArrayLike,
    volatilities: Sequence[str] = GRID[0],
    distributions: Sequence[str] = GRID[1],
    means: Sequence[str] = ("zero",),
) -> list[Candidate]:
    """Every combination, best first: by the sum of its ranks in BIC, QLIKE and the pinball loss of 99% VaR.

    The criteria are of the whole series. The losses are of its second half, forecast with eight refits on at most 1000
    returns. Raises FitError if there are too few returns.
    """
    series = as_floats(returns, "returns", 1)
    series = series[np.argmin(np.isnan(series)) if len(series) else 0 :]
    if (count := np.count_nonzero(~np.isnan(series))) < 4 * MIN_RETURNS:
        raise FitError("too_short", f"a selection needs at least {4 * MIN_RETURNS} returns, and there are {count}")
    found = [_judge(series, names) for names in dict.fromkeys(product(volatilities, distributions, means))]
    scores = np.nan_to_num([(each.bic, each.qlike, each.pinball) for each in found], nan=np.inf).reshape(-1, 3)
    beaten = (scores[:, None] > scores).sum(axis=(1, 2))
    return [found[i] for i in np.lexsort((scores[:, 0], beaten))]


def _judge(returns: Floats, names: tuple[str, str, str]) -> Candidate:
    try:
        fit = fit_volatility(returns, names[0], distribution=names[1], mean=names[2])
    except FitError as error:
        return Candidate(*names, error.outcome)
    if not fit.converged:
        return Candidate(*names, fit.outcome)
    first = len(returns) // 2
    mean, variance, shapes, _ = walk(names, returns, _WINDOW, first, -(-first // _REFITS))
    judged = (np.arange(len(returns)) > first) & ~np.isnan(returns)
    if not (variance[judged] > 0).all():
        return Candidate(*names, "no_forecast")
    distinct, places = np.unique(shapes[judged], axis=0, return_inverse=True)
    quantiles = np.array([lower_tail(np.array([1 - _CONFIDENCE]), tuple(shape))[0][0] for shape in distinct])
    limits = -mean[judged] - np.sqrt(variance[judged]) * quantiles[places.ravel()]
    losses = qlike(returns[judged] ** 2, variance[judged]), pinball(returns[judged], limits, _CONFIDENCE)
    return Candidate(*names, fit.outcome, fit.loglik, fit.aic, fit.bic, fit.hqic, *(float(x.mean()) for x in losses))
