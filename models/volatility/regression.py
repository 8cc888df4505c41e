"""Least squares for `proxy-ar` and `har`: a regression of each bar's proxy of variance on those before it.

Returns and proxies here are over the row's SCALE, and begin with the series' first return.
"""

import math

import numpy as np

from ..arrays import Floats
from ..inference import Surface
from ..optimizer import minimize
from ..outcomes import MIN_RETURNS, FitError
from .coefficients import OMEGA
from .driver import TERM_COEFFICIENT, TERM_LAG, TERM_SOURCE, U
from .exogenous import Exogenous
from .measures import MEASURES
from .model import Model

_AMPLE_BARS = 100  # with fewer of a measure, unless they are half the sample, its multiple would be mostly noise
_FILLING_BARS = 22


def multiples_of(measures: Floats | None, residuals: Floats) -> Floats:
    """What scales each of the `measures` (MEASURES by bars) to the mean squared residual of the bars that have it.

    It is 0 for a measure that too few bars have.
    """
    multiples = np.zeros(MEASURES)
    observed = ~np.isnan(residuals)
    needed = min(_AMPLE_BARS, np.count_nonzero(observed) / 2)
    for measure, values in enumerate(() if measures is None else measures):
        has_both = observed & ~np.isnan(values)
        total = values[has_both].sum()
        if np.count_nonzero(has_both) >= needed and total > 0:
            multiples[measure] = (residuals[has_both] ** 2).sum() / total
    return multiples


class ProxyRegression:
    """The regression of one series, in the coefficients of its variance. It never changes.

    A bar is a case if it has a return, and all its lags lie in the sample. A lag in a gap is the mean of the proxies
    in the bars just before it.
    """

    def __init__(self, model: Model, template: Floats, residuals: Floats, exogenous: Exogenous) -> None:
        """The row `template` supplies all else. Raises FitError if there are too few cases."""
        self._model = model.estimating_only(model.in_the_variance)
        self._template = template
        has_measure = ~np.isnan(exogenous.proxies) & ~np.isnan(residuals)
        proxies = np.where(has_measure, exogenous.proxies, residuals**2)
        filled = _without_gaps(proxies)

        terms = model.terms[model.terms[:, TERM_SOURCE] == U]
        lags = int(terms[:, TERM_LAG].max())
        cases = lags + np.flatnonzero(~np.isnan(proxies[lags:]))
        if len(cases) < MIN_RETURNS:
            message = f"{model.volatility} needs {MIN_RETURNS} returns after its first {lags}, and has {len(cases)}"
            raise FitError("too_short", message)
        by_column = np.zeros((model.width, len(cases)))
        by_column[OMEGA] = 1.0
        by_column[model.regressor_columns] = exogenous.relative[:, cases]
        for column, lag in terms[:, [TERM_COEFFICIENT, TERM_LAG]].tolist():
            by_column[column] += filled[cases - lag]
        self._design = by_column[self._model.free].T
        self._targets = proxies[cases]

    def solve(self) -> tuple[Floats, bool]:
        """The row with the least sum of squares under the constraints, and whether the search converged."""
        x = self._template[self._model.free]
        exact_from = 0
        _, converged = minimize(ProxyRegression._objective, self, x, self._model.constraints, exact_from, x, math.inf)
        return self._model.row_at(x, self._template), bool(converged)

    def _objective(self, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
        """Half the sum of squares, over the targets' mean square, so that it is on the scale of a log-likelihood."""
        weight = 1 / np.mean(self._targets**2)
        errors = self._targets - self._design @ x
        gradient[:] = -weight * (errors @ self._design)
        curvature[:] = weight * (self._design.T @ self._design)
        return float(0.5 * weight * (errors @ errors))

    def surface(self) -> Surface:
        """Around the `template`, as if the errors were normal. So robust standard errors are White's."""
        model = self._model
        estimate = self._template[model.free]
        error_variance = np.mean((self._targets - self._design @ estimate) ** 2)
        return Surface(
            x=estimate,
            names=model.free_names,
            constraints=model.constraints,
            scores=lambda x: self._design * (self._targets - self._design @ x)[:, None] / error_variance,
            publish=lambda x: model.params(model.row_at(x, self._template)),
        )


def _without_gaps(proxies: Floats) -> Floats:
    filled = proxies.copy()
    for bar in np.flatnonzero(np.isnan(proxies)).tolist():
        filled[bar] = filled[max(bar - _FILLING_BARS, 0) : bar].mean()
    return filled
