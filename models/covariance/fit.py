"""Fitting many series in two stages, and the result."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..arrays import as_floats
from ..distributions import log_density
from ..labels import index_of
from ..names import LIKELIHOODS, choose, margin_model, parse_covariance
from ..outcomes import FitError
from ..volatility.fit import VolatilityFit
from ..volatility.model import compose
from ..volatility.search import estimate
from ..volatility.state import Margins
from .search import Dynamics, Residuals
from .state import CovarianceState, Joint


def fit_covariance(
    returns: ArrayLike,
    covariance: str = "dcc",
    *,
    volatility: str = "gjr",
    distribution: str = "t",
    mean: str = "zero",
    likelihood: str = "auto",
    start: "CovarianceFit | None" = None,
) -> "CovarianceFit":
    """Fit a model to one-bar `returns`, bars by assets, of any scale, with NaN for a gap.

    `likelihood` is `full`, `composite` (over neighbouring pairs) or `auto` (full for up to 10 assets). `ewma` is its
    own volatility model, so `volatility` does not apply to it. `start` is an earlier fit of the same model and assets.
    Raises FitError, naming the column, and ValueError as `fit_volatility` does.
    """
    name = parse_covariance(covariance)
    choose("likelihood", likelihood, LIKELIHOODS)
    model = compose(margin_model(volatility, covariance), distribution, mean)
    panel = as_floats(returns, "returns", 2)
    labels = list(getattr(returns, "columns", [])) or None
    if panel.shape[1] == 0:
        raise ValueError("returns has no columns")
    if start is not None and (
        not isinstance(start, CovarianceFit)
        or [margin._margin.model for margin in start.margins] != [model] * panel.shape[1]
    ):
        raise ValueError(f"start must be a fit of {panel.shape[1]} assets with the same margins: {model.label}")
    margins = []
    for i, series in enumerate(np.ascontiguousarray(panel.T)):
        try:
            found = estimate(model, series, start and start.margins[i]._margin)
        except FitError as error:
            raise FitError(error.outcome, f"column {labels[i] if labels else i!r}: {error.args[1]}") from None
        margins.append(VolatilityFit(series, index_of(returns), *found))
    last, *past = Margins.filter([margin._margin for margin in margins], panel)
    residuals = Residuals(*past)
    dynamics, converged = residuals.estimate(name, distribution != "normal", likelihood, start and start._dynamics)
    return CovarianceFit(margins, labels, last, residuals, dynamics, converged)


class CovarianceFit:
    """A fitted model of many series.

    `params` are the second stage's; `margins` holds each column's VolatilityFit, in order; `converged` is true when
    both stages did, and `outcome` is `converged` or `not_converged`.
    """

    def __init__(
        self,
        margins: list[VolatilityFit],
        labels: list | None,
        last: Margins,
        residuals: Residuals,
        dynamics: Dynamics,
        converged: bool,
    ) -> None:
        self._labels, self._last, self._residuals, self._dynamics = labels, last, residuals, dynamics
        self.params = dynamics.params
        self.margins = margins
        self.converged = converged and all(margin.converged for margin in margins)
        self.outcome = "converged" if self.converged else "not_converged"

    def __repr__(self) -> str:
        params = "".join(f"{name}={value:.6g}, " for name, value in self.params.items())
        return f"<CovarianceFit {self._dynamics.family} of {len(self.margins)} assets: {params}{self.outcome}>"

    @cached_property
    def loglik(self) -> float:
        """The full joint log-likelihood, whichever was maximised: O(assets^3) a bar, so computed when asked for.

        It is minus infinity if a correlation matrix is singular, as `ewma`'s is with many assets.
        """
        process, drivers = self._residuals.start(self._dynamics)
        total = 0.0
        for residuals, variance, driver in zip(
            self._residuals.residuals, self._residuals.variance, drivers, strict=True
        ):
            seen = ~np.isnan(residuals)
            if seen.any():
                try:
                    factor = np.linalg.cholesky(process.matrix()[np.ix_(seen, seen)])
                except np.linalg.LinAlgError:
                    return -math.inf
                volatility = np.sqrt(variance[seen])
                white = solve_triangular(factor, residuals[seen] / volatility, lower=True, check_finite=False)
                density = log_density(float(white @ white), self._dynamics.eta, len(white))
                total += float(density - np.log(np.diag(factor) * volatility).sum())
            process.advance(driver[None])
        return total

    def state(self) -> CovarianceState:
        """A new state that stands after the last bar."""
        return CovarianceState(Joint(self._last.copy(), self._residuals.filter(self._dynamics)), self._labels)
