"""A refit: estimation on a fixed window, and the gate that judges it. It is pure, so any thread can run it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Flags, Floats
from ..models.covariance.search import Dynamics, Residuals, ewma_dynamics
from ..models.covariance.state import Joint
from ..models.names import RISKMETRICS_DECAY, margin_model, parse_covariance
from ..models.outcomes import FitError
from ..models.volatility.fit import estimate, log_likelihoods
from ..models.volatility.recursion import MU, ewma_coefficients
from ..models.volatility.search import COLD, Model, compose
from ..models.volatility.state import Margins

ACCEPTED, WARMING = "accepted", "warming"  # every other verdict names a failure


class Parameters(NamedTuple):
    """The parameters in force, and the gate's latest verdicts. What has never been fitted runs on EWMA(0.94)."""

    version: int
    coefficients: Floats  # a row for each asset
    fitted: Flags
    verdicts: list[str]
    dynamics: Dynamics
    covariance_verdict: str

    @classmethod
    def unfitted(cls, assets: int) -> "Parameters":
        coefficients = np.tile(ewma_coefficients(RISKMETRICS_DECAY), (assets, 1))
        return cls(
            0, coefficients, np.zeros(assets, bool), [WARMING] * assets, ewma_dynamics(RISKMETRICS_DECAY), WARMING
        )


class Filtered(NamedTuple):
    """The state that new parameters reach at the end of their window, and the window's shocks under them."""

    joint: Joint
    shocks: Floats


class RefitResult(NamedTuple):
    parameters: Parameters
    filtered: Filtered | None  # None if nothing was accepted, so that the running state carries on
    error: str | None = None  # why the refit as a whole failed


def volatility_model(settings: UniverseSettings) -> Model:
    return compose(margin_model(settings.volatility, settings.covariance), settings.distribution, settings.mean)


def refilter(parameters: Parameters, returns: Floats) -> Filtered:
    margins, residuals = _filter_margins(parameters.coefficients, returns)
    return Filtered(Joint(margins, residuals.filter(parameters.dynamics)), residuals.shocks)


def _filter_margins(coefficients: Floats, returns: Floats) -> tuple[Margins, Residuals]:
    margins, variance = Margins.filter(coefficients, returns)
    return margins, Residuals(returns - margins.mean, variance)


@dataclass(frozen=True)
class RefitJob:
    settings: UniverseSettings
    returns: Floats  # bars by assets
    eligible: Flags  # the assets with enough history
    stuck: Flags
    old: Parameters

    def run(self) -> RefitResult:
        """Never raises: a failure is a result, which leaves the old parameters in force."""
        try:
            return self._run()
        except Exception as error:
            verdicts = ["error" if eligible else WARMING for eligible in self.eligible]
            failed = self.old._replace(verdicts=verdicts, covariance_verdict="error")
            return RefitResult(failed, None, f"{type(error).__name__}: {error}")

    def _run(self) -> RefitResult:
        settings, old, model = self.settings, self.old, volatility_model(self.settings)
        coefficients, verdicts = old.coefficients.copy(), [WARMING] * len(old.verdicts)
        for i in np.flatnonzero(self.eligible):
            start = old.coefficients[i] if old.fitted[i] else COLD
            verdicts[i], found = (
                ("flat", start) if self.stuck[i] else _fit_asset(model, self.returns[:, i].copy(), start)
            )
            if verdicts[i] == ACCEPTED:
                coefficients[i] = found
        accepted = np.array(verdicts) == ACCEPTED
        if not accepted.any():
            verdict = "no_margins" if self.eligible.any() else WARMING
            return RefitResult(old._replace(verdicts=verdicts, covariance_verdict=verdict), None)

        margins, residuals = _filter_margins(coefficients, self.returns)
        name, heavy = parse_covariance(settings.covariance), settings.distribution == "t"
        found, converged = residuals.estimate(name, heavy, settings.likelihood, old.dynamics, accepted)
        dynamics, verdict = (found, ACCEPTED) if converged else (old.dynamics, "not_converged")
        parameters = Parameters(old.version + 1, coefficients, old.fitted | accepted, verdicts, dynamics, verdict)
        return RefitResult(parameters, Filtered(Joint(margins, residuals.filter(dynamics)), residuals.shocks))


def _fit_asset(model: Model, returns: Floats, old: Floats) -> tuple[str, Floats]:
    try:
        coefficients, loglik, converged = estimate(model, returns, old)
    except FitError as error:
        return error.outcome, old
    return judge(model, returns, coefficients, loglik, converged, old), coefficients


def judge(model: Model, returns: Floats, coefficients: Floats, loglik: float, converged: bool, old: Floats) -> str:
    """The gate's verdict on one asset's fit. `old` is the row in force, or empty."""
    if not (math.isfinite(loglik) and np.isfinite(coefficients).all()):
        return "not_finite"
    if (model.constraints[:, :-1] @ coefficients[model.free] < model.constraints[:, -1] - 1e-9).any():
        return "out_of_bounds"
    if not converged:
        return "not_converged"
    if old.size and loglik < log_likelihoods(old, returns).sum() - 1e-3:
        return "worse"
    # Against the last few returns as well as the window, so that a real crash is not held against the fit.
    seen = returns[~np.isnan(returns)]
    squares = seen**2
    forecast = Margins.filter(coefficients[None], returns[:, None])[0].variance[0]
    usual, recent = squares.mean(), squares[-20:].mean()
    if not 0.01 * min(usual, recent or usual) <= forecast <= 100 * max(usual, recent):
        return "implausible"
    if model.mean == "constant" and abs(coefficients[MU] - seen.mean()) > 6 * seen.std() / math.sqrt(len(seen)):
        return "implausible"  # a false mean can inflate the variance ahead of one great outlier
    return ACCEPTED
