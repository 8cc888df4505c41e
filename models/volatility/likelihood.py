"""The likelihood of any model, and each bar's scores."""

import math

import numpy as np

from ..arrays import Floats, Integers
from ..distributions import densities
from ..jit import strict_kernel
from .coefficients import DELTA, ETA, GED, MIN_OMEGA, OMEGA
from .driver import COLUMNS, MEMORY, E, S, U, V, X, differentiate, differentiate_first_order
from .model import Model


def presample(model: Model, row: Floats, returns: Floats, with_slopes: bool = False) -> tuple[Floats, Floats]:
    """The line that fills a tape's lags, and its slopes if asked for. `returns` are over the row's SCALE.

    The variance is the mean squared residual, and each kind of news its own mean (zero on a log scale). The residuals
    come from a first run in which the variance is 1 throughout.
    """
    flat, directions, power = row.copy(), model.directions.copy(), row[DELTA]
    flat[OMEGA], directions[OMEGA] = 1.0 * (power > 0), 0.0
    line, first = np.zeros(MEMORY), np.zeros((MEMORY, len(model.free)))
    terms, weights = model.terms[model.terms[:, 1] > X], ~np.isnan(returns) / np.count_nonzero(~np.isnan(returns))
    tape, slopes = _run(model, flat, terms, directions if with_slopes else None, returns, (line, first))
    variance, news = weights @ tape[:, E] ** 2, [U, V] * bool(power)
    line[X], line[news] = variance ** (power / 2) if power else np.log(variance), weights @ tape[:, news]
    if with_slopes:
        relative = 2 * (weights * tape[:, E]) @ slopes[:, E] / variance
        first[X] = 0.5 * line[X] * (power * relative + np.log(variance) * directions[DELTA]) if power else relative
        for column in news:
            first[column] = weights @ slopes[:, column]
    return line, first


def _run(
    model: Model, row: Floats, terms: Integers, directions: Floats | None, returns: Floats, start: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The tape's lines for `returns`, and their slopes."""
    lags, lines = model.lags, model.lags + len(returns) + 1
    tape, slopes = np.empty((lines, COLUMNS)), np.empty((lines, MEMORY + 1, len(model.free)))
    tape[:lags, :MEMORY], slopes[:lags, :MEMORY] = start
    model.recursion.run(row[None], terms, returns[None], False, tape[None])
    if directions is not None and model.fixed_news and lags == 1:
        differentiate_first_order(row, directions, returns, tape, slopes)
    elif directions is not None:
        differentiate(row, terms, directions, returns, tape, slopes)
    return tape[lags:-1], slopes[lags:-1]


@strict_kernel
def _scores(returns: Floats, tape: Floats, slopes: Floats, by_z: Floats) -> Floats:
    """The derivatives of ln f(e/s) - ln s through e and s: directions by observed bars."""
    scores, seen = np.empty((slopes.shape[2], by_z.size)), 0
    for t in range(returns.size):
        if not math.isnan(returns[t]):
            by_e = by_z[seen] / tape[t, S]
            for j in range(slopes.shape[2]):
                scores[j, seen] = slopes[t, E, j] * by_e - slopes[t, S, j] * (1 + by_e * tape[t, E])
            seen += 1
    return scores


class Likelihood:
    """For returns that begin with an observed one, and are already over the SCALE of the row `like`."""

    def __init__(self, model: Model, returns: Floats, like: Floats) -> None:
        self.model, self.returns, self._like = model, returns, like.copy()
        self._seen = ~np.isnan(returns) if np.isnan(returns).any() else slice(None)
        if not model.recursion.free and not model.recursion.publish:
            self._like[OMEGA] = MIN_OMEGA  # a short window can hold nothing but zeros
        self._shapes = [(place, at - ETA) for place, at in enumerate(model.free.tolist()) if ETA <= at <= GED]
        self._start = presample(model, like, returns) if model.fixed_news else None

    def at(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood, minus infinity where there is none; and its derivatives, observed bars by x."""
        model, row = self.model, self.model.row_at(x, self._like)
        with np.errstate(all="ignore"):
            start = self._start or presample(model, row, self.returns, True)
            tape, slopes = _run(model, row, model.terms, model.directions, self.returns, start)
            s = tape[self._seen, S]
            density, by_z, by_shape = densities(tape[self._seen, E] / s, tuple(row[ETA : GED + 1].tolist()))
            scores = _scores(self.returns, tape, slopes, by_z)
            for place, shape in self._shapes:
                scores[place] = by_shape[shape]
            value = float((density - np.log(s)).sum())
            return value if math.isfinite(value + scores.sum()) else -math.inf, scores.T

    def remembers_start(self, x: Floats) -> bool:
        """Whether over half of an error in the presample variance is still there at the end.

        Such a filter is not invertible: its likelihood can be high, and its forecasts are arbitrary.
        """
        model, row = self.model, self.model.row_at(x, self._like)
        line, first = presample(model, row, self.returns)
        first[X] = 1.0
        slopes = _run(model, row, model.terms, 0.0 * model.directions, self.returns, (line, first))[1]
        return not abs(slopes[-1, X, 0]) < 0.5

    def objective(self, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
        """As `minimize` wants it. The Hessian is by differences of the gradient."""
        value, scores = self.at(x)
        if value == -math.inf:
            return math.inf
        with np.errstate(all="ignore"):
            gradient[:], curvature[:] = -scores.sum(axis=0), scores.T @ scores
            if exact:
                steps = np.minimum(1e-5 / np.sqrt(np.diag(curvature)), 1e-6)
                rises = [-self.at(x + step)[1].sum(axis=0) - gradient for step in np.diag(steps)] / steps[:, None]
                if np.isfinite(rises).all():
                    curvature[:] = 0.5 * (rises + rises.T)
        return -value if np.isfinite(curvature).all() else math.inf
