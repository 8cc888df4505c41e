"""Fitting one series by maximum likelihood, and the result."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..distributions import log_density
from ..names import METHODS, choose
from ..outcomes import MIN_RETURNS, STUCK_CHANCE, STUCK_RUN, FitError
from ..risk.assets import asset_risk
from ..risk.outlook import Outlook, tail_probability
from .baseline import Baseline
from .likelihood import evaluate, prepare
from .recursion import ETA, MU, OMEGA
from .search import COLD, NAMES, Model, compose, describe, longest_zero_run, search
from .state import Margins, VolatilityState, standardise


def fit_volatility(
    returns: ArrayLike,
    volatility: str = "gjr",
    *,
    distribution: str = "t",
    mean: str = "zero",
    start: "VolatilityFit | None" = None,
) -> "VolatilityFit":
    """Fit a model to one-bar `returns` of any scale, oldest first, with NaN for a gap.

    `start` is an earlier fit of the same model, whose parameters the search starts from. Raises FitError for a series
    that is too short, flat or mostly zero, and ValueError for an unknown name or unusable input.
    """
    model = compose(volatility, distribution, mean)
    if start is not None and (not isinstance(start, VolatilityFit) or start._model.label != model.label):
        raise ValueError(f"start must be a fit of the same model: {model.label}")
    series = as_floats(returns, "returns", 1)
    return VolatilityFit(model, series, *estimate(model, series, COLD if start is None else start._coefficients))


def estimate(model: Model, returns: Floats, start: Floats) -> tuple[Floats, float, bool]:
    """The coefficients, the log-likelihood and whether the search converged. Raises FitError."""
    first, count, zeros, average, deviation = describe(returns)
    if count < MIN_RETURNS:
        raise FitError("too_short", f"a fit needs at least {MIN_RETURNS} returns, and there are {count}")
    if not deviation > 1e-9 * abs(average):
        raise FitError("flat", f"all {count} returns are {average:g}, so there is no variance to model")
    if 2 * zeros > count:
        raise FitError("mostly_zero", f"{zeros} of {count} returns are zero; use longer bars, or NaN for no trade")
    if not 1e-100 < deviation < 1e100:
        raise ValueError("the returns are too large or too small to square; rescale them")
    location, scale = (average, deviation) if model.mean == "constant" else (0.0, math.hypot(average, deviation))
    found = search(returns[first:], location, scale, model.free, model.constraints, model.starts, start)
    if zeros >= STUCK_RUN:
        # The likelihood rewards a variance of zero over a stuck price, at the cost of every other bar.
        run, end = longest_zero_run(returns)
        if run >= STUCK_RUN and ((zeros - run + 1) / (count - run + 2)) ** run < STUCK_CHANCE:
            after = Margins.filter(found[0][None], returns[:end, None])[0].variance[0]
            if after < 0.01 * deviation**2:
                raise FitError("flat", f"returns[{end - run}:{end}] are zero, as if the price stuck; make them NaN")
    return found


def log_likelihoods(coefficients: Floats, returns: Floats) -> Floats:
    """Each observed bar's log-likelihood under one row of `coefficients`."""
    seen = ~np.isnan(returns)
    variance = Margins.filter(coefficients[None], returns[:, None])[1][seen, 0]
    with np.errstate(all="ignore"):
        distance = (returns[seen] - coefficients[MU]) ** 2 / variance
        return log_density(distance, coefficients[ETA]) - 0.5 * np.log(variance)


class VolatilityFit:
    """A fitted model of one series.

    `params` maps each name to its value, in the units of the returns; `loglik` includes the constant; `outcome` is
    `converged` or `not_converged`.
    """

    def __init__(self, model: Model, returns: Floats, coefficients: Floats, loglik: float, converged: bool) -> None:
        self._model, self._returns, self._coefficients = model, returns, coefficients
        self.params = model.params(coefficients)
        self.loglik = loglik
        self.converged = converged
        self.outcome = "converged" if converged else "not_converged"

    def __repr__(self) -> str:
        params = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<VolatilityFit {self._model.label}: {params}; loglik={self.loglik:.2f}, {self.outcome}>"

    @cached_property
    def _filtered(self) -> tuple[Margins, Floats]:
        return Margins.filter(self._coefficients[None], self._returns[:, None])

    @property
    def conditional_variance(self) -> Floats:
        """The variance that the model gave each bar of the sample; NaN before the first return."""
        return self._filtered[1][:, 0].copy()

    def state(self) -> VolatilityState:
        """A new state that stands after the last return."""
        return VolatilityState(self._filtered[0])

    def value_at_risk(self, confidence: float = 0.99, method: str = "blend") -> float:
        """The next bar's VaR for a long holding: positive for a loss, in the units of the returns."""
        return self._risk(confidence, method)[0]

    def expected_shortfall(self, confidence: float = 0.99, method: str = "blend") -> float:
        """The mean loss beyond `value_at_risk`."""
        return self._risk(confidence, method)[1]

    def _risk(self, confidence: float, method: str) -> tuple[float, float]:
        probability = tail_probability(confidence)
        return tuple(asset_risk(self._outlook, choose("method", method, METHODS), (probability,))[0, :, 0].tolist())

    @cached_property
    def _outlook(self) -> Outlook:
        (margins, past), returns, baseline = self._filtered, self._returns[:, None], Baseline(1)
        baseline_shocks = np.array([baseline.update(row) for row in returns])
        return Outlook(
            mean=margins.mean,
            volatility=np.sqrt(margins.variance),
            eta=self._coefficients[ETA:],
            returns=returns,
            shocks=standardise(returns - margins.mean, past),
            baseline_volatility=np.sqrt(baseline.variance),
            baseline_shocks=baseline_shocks,
        )

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """Standard errors of the estimated parameters: `robust` (Bollerslev-Wooldridge), `hessian` or `opg`.

        One is NaN where the likelihood is not curved as at an interior maximum, as can happen on a bound.
        """
        choose("kind of standard error", kind, ("robust", "hessian", "opg"))
        free = self._model.free
        first, *_, scale = describe(self._returns)
        returns = self._returns[first:]
        units = np.ones(len(NAMES))
        units[[MU, OMEGA]] = scale, scale * scale
        scaled = self._coefficients / units
        hessian, scores = np.empty((len(free), len(free))), np.empty((len(free), int(np.isfinite(returns).sum())))
        evaluate(prepare(returns, scale, scaled, free), scaled[free], True, np.empty(len(free)), hessian)
        for row, step in zip(scores, 1e-7 * np.eye(len(NAMES))[free], strict=True):
            up, down = log_likelihoods(scaled + step, returns / scale), log_likelihoods(scaled - step, returns / scale)
            row[:] = (up - down) / 2e-7
        outer = scores @ scores.T
        try:
            inverse = np.linalg.inv(outer if kind == "opg" else hessian)
        except np.linalg.LinAlgError:
            inverse = np.full_like(hessian, np.nan)
        variances = np.diag(inverse @ outer @ inverse if kind == "robust" else inverse)
        units[ETA] = self.params.get("nu", 0.0) ** 2  # the derivative of nu by eta
        errors = np.sqrt(np.where(variances > 0, variances, np.nan)) * units[free]
        return {NAMES[p]: error for p, error in zip(free.tolist(), errors.tolist(), strict=True)}
