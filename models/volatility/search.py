"""Maximum likelihood for one series."""

import math

import numpy as np

from ..arrays import Floats
from ..distributions import densities
from ..optimizer import best_of, minimize
from ..outcomes import STUCK_RUN
from .coefficients import DELTA, ETA, MU, SCALE, rescaled
from .driver import U
from .likelihood import Likelihood
from .model import Margin, Model
from .screening import plausible, refuse_stuck, screen
from .state import path
from .tuned.densities import PARTIALS, normal_terms, student_terms
from .tuned.search import search

_COLD = np.zeros(0)
_EXACT_FROM = 25  # most descents end sooner, and never pay for a Hessian
_KINK_GAIN = 1e-3
_LAST_RESORT = 1e9


def estimate(model: Model, returns: Floats, start: Margin | None = None) -> tuple[Margin, float, bool]:
    """The fitted margin, the log-likelihood and whether the search converged. Raises FitError."""
    first, zeros, average, deviation = screen(returns, len(model.free))
    location, scale = (0.0, math.hypot(average, deviation)) if model.mean == "zero" else (average, deviation)
    warm = start.row if start and start.model is model else _COLD
    if model.tuned:
        row, loglik, converged = search(
            returns[first:], location, scale, model.free, model.constraints, model.starts, model.usual, warm
        )
    else:
        row, loglik, converged = _search(model, returns[first:], location, scale, warm)
    margin = Margin(model, row)
    if zeros >= STUCK_RUN:
        refuse_stuck(margin, returns)
    return margin, loglik, converged and (model.quadratic or plausible(margin, returns))


def log_likelihood(margin: Margin, returns: Floats) -> float:
    """Of `returns` under a margin that was fitted to others."""
    seen, (mean, variance) = ~np.isnan(returns), path(margin, returns)
    e, h = (returns - mean[:-1])[seen], variance[:-1][seen]
    if margin.model.tuned:
        eta, ones, partials = margin.row.item(ETA), np.ones(len(e)), np.empty((PARTIALS, len(e)))
        if eta:
            return -student_terms(e, h, ones, eta, False, partials)[0]
        return -normal_terms(e, h, ones, False, partials)
    with np.errstate(all="ignore"):
        return float((densities(e / np.sqrt(h), margin.shape)[0] - 0.5 * np.log(h)).sum())


def likelihood_at(margin: Margin, returns: Floats) -> tuple[Likelihood, Floats]:
    """The likelihood of `returns` at about unit variance, and the margin's row on that scale."""
    scale = math.sqrt(np.nanmean(returns**2)) if margin.model.first_order else margin.row[SCALE]
    row = rescaled(margin.row, scale)
    return Likelihood(margin.model, returns[np.argmin(np.isnan(returns)) :] / scale, row), row


def _search(model: Model, returns: Floats, location: float, scale: float, warm: Floats) -> tuple[Floats, float, bool]:
    rows = model.starts.copy()
    rows[:, MU], rows[:, SCALE] = _rounded(location / scale), scale
    points = np.ascontiguousarray(rows[:, model.free])
    if warm.size:
        points = np.vstack([_within(model.constraints, rescaled(warm, scale)[model.free]), points])
    news = 1.0 * np.isin(model.free, model.terms[model.terms[:, 1] == U, 0])
    rough, exact = (Likelihood(model, each, rows[0]) for each in (_rounded(returns / scale), returns / scale))
    x, _, converged = best_of(_descend, rough, points, warm.size > 0, model.usual, news)
    row = model.row_at(x := _within(model.constraints, x), rows[0])
    loglik = exact.at(x)[0] - int(np.isfinite(returns).sum()) * math.log(scale)
    return rescaled(row, 1.0) if model.first_order else row, loglik, bool(converged)


def _rounded(values: Floats | float) -> Floats:
    """To 1e-9, so that the units of the returns leave no last bit that could steer a search to another optimum."""
    return np.round(values * 2.0**30) / 2.0**30


def _within(constraints: Floats, x: Floats) -> Floats:
    """Undo the rounding that can carry a step just past a bound."""
    for weights, bound in zip(constraints[:, :-1], constraints[:, -1], strict=True):
        x = x + weights * max(bound - weights @ x, 0.0) / (weights @ weights)
    return x


def _descend(likelihood: Likelihood, x: Floats, from_afar: bool, known: Floats, least: float) -> tuple[float, bool]:
    value, settled = _over_kinks(likelihood, x, known, least)
    if not likelihood.model.starts[0, DELTA] and value != least and likelihood.remembers_start(x):
        return value + _LAST_RESORT, False
    return value, settled


def _over_kinks(likelihood: Likelihood, x: Floats, known: Floats, least: float) -> tuple[float, bool]:
    """Where |e| enters the likelihood, the best mean can lie on a kink, at which no gradient vanishes.

    So a descent that stalls is finished with the mean held. It has converged if no move of the mean then gains.
    """
    model = likelihood.model
    value, settled = minimize(Likelihood.objective, likelihood, x, model.constraints, _EXACT_FROM, known, least)
    axes = np.eye(len(x))[model.in_the_mean]
    for _ in range(10 if len(axes) and not settled and math.isfinite(value) else 0):
        pins = np.column_stack([axes, axes @ x])
        held = np.vstack([model.constraints, pins, -pins])
        value, settled = minimize(Likelihood.objective, likelihood, x, held, _EXACT_FROM, known, math.inf)
        sizes = np.array([1, -1, 0.3, -0.3, 0.1, -0.1, 0.02, -0.02]) / math.sqrt(len(likelihood.returns))
        trials = [x + size * axis for axis in axes for size in sizes]
        trials = [each for each in trials if (model.constraints @ np.append(each, -1) >= -1e-12).all()]
        values = [-likelihood.at(trial)[0] for trial in trials]
        if not settled or min(values) > value - _KINK_GAIN:
            break
        x[:] = trials[int(np.argmin(values))]
        value, settled = minimize(Likelihood.objective, likelihood, x, model.constraints, _EXACT_FROM, known, least)
        if settled:
            break
    return value, settled
