"""`auto`: keeping the volatility model in force, unless another is clearly better."""

import math

import numpy as np

from ..arrays import Floats
from ..names import AUTO
from ..outcomes import FitError
from .model import Margin, compose
from .search import estimate
from .state import path

Names = tuple[str, str, str]  # the volatility model, the distribution and the mean

CANDIDATES = ("gjr", "garch", "tarch", "egarch")  # the first is in force to begin with
_CLEAR_BIC = 6.0  # strong evidence, on Kass and Raftery's scale


def serves(names: Names, margin: Margin) -> bool:
    """Whether `margin` is of the model that `names` describe."""
    return any(margin.model is compose(each, *names[1:]) for each in (CANDIDATES if names[0] == AUTO else names[:1]))


def estimate_named(names: Names, returns: Floats, start: Margin | None = None) -> tuple[Margin, float, bool]:
    """As `estimate`. Under `auto`, a rival must lead by 6 in BIC and also forecast the last quarter better."""
    if names[0] != AUTO:
        return estimate(compose(*names), returns, start)
    models = [compose(each, *names[1:]) for each in CANDIDATES]
    held = start.model if start and start.model in models else models[0]
    fits, penalty = [estimate(held, returns, start)], math.log(np.count_nonzero(~np.isnan(returns)))
    for model in [each for each in models if each is not held]:
        try:
            fits.append(estimate(model, returns))
        except FitError:
            continue

    def bic(fit: tuple[Margin, float, bool]) -> float:
        return penalty * len(fit[0].model.free) - 2 * fit[1] if fit[2] else math.inf

    best = min(fits, key=bic)
    if bic(best) < bic(fits[0]) - _CLEAR_BIC and (
        not fits[0][2] or _held_out(best[0], returns) < _held_out(fits[0][0], returns)
    ):
        return best
    return fits[0]


def _held_out(margin: Margin, returns: Floats) -> float:
    """QLIKE over the last quarter of the returns, of the same model fitted to the rest."""
    seen = np.flatnonzero(~np.isnan(returns))
    later = seen[3 * len(seen) // 4 :]
    try:
        earlier, _, converged = estimate(margin.model, returns[: later[0]])
    except FitError:
        return math.inf
    mean, variance = (each[later] for each in path(earlier, returns))
    return float(np.mean((returns[later] - mean) ** 2 / variance + np.log(variance))) if converged else math.inf
