"""A refit: estimation on a fixed window, and the gate that judges it. It is pure, so any thread can run it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Flags, Floats
from ..models.covariance.joint import Joint
from ..models.covariance.names import has_margins
from ..models.covariance.parameters import JointParameters, Request, ewma_dynamics
from ..models.covariance.stage import Stage, too_sparse
from ..models.names import RISKMETRICS_DECAY
from ..models.outcomes import ACCEPTED, FitError
from ..models.volatility.gate import refit
from ..models.volatility.model import Margin, riskmetrics

WARMING = "warming"  # every verdict but this and ACCEPTED names a failure


class Parameters(NamedTuple):
    """The parameters in force, and the gate's latest verdicts. What has never been fitted runs on EWMA(0.94)."""

    version: int
    members: list[Margin]
    fitted: Flags
    verdicts: list[str]
    covariance: JointParameters
    covariance_verdict: str

    @classmethod
    def unfitted(cls, assets: int) -> "Parameters":
        return cls(
            0,
            [riskmetrics()] * assets,
            np.zeros(assets, bool),
            [WARMING] * assets,
            ewma_dynamics(RISKMETRICS_DECAY),
            WARMING,
        )

    def forgetting(self, assets: Flags) -> "Parameters":
        """As if neither those assets nor the covariance had been fitted."""
        return Parameters.unfitted(len(assets))._replace(
            version=self.version,
            members=[riskmetrics() if lost else member for lost, member in zip(assets, self.members, strict=True)],
            fitted=self.fitted & ~assets,
            verdicts=[WARMING if lost else verdict for lost, verdict in zip(assets, self.verdicts, strict=True)],
        )


class Filtered(NamedTuple):
    """The state that new parameters reach at the end of their window, and the window's shocks under them."""

    joint: Joint
    shocks: Floats


class RefitResult(NamedTuple):
    parameters: Parameters
    filtered: Filtered | None  # None if nothing was accepted, so that the running state carries on
    error: str | None = None  # why the refit as a whole failed


def refilter(parameters: Parameters, returns: Floats) -> Filtered:
    return Filtered(*Stage(parameters.members, returns).filter(parameters.covariance)[:2])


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
        settings, old = self.settings, self.old
        members, verdicts = old.members.copy(), [WARMING] * len(old.verdicts)
        sparse = too_sparse(settings.covariance, self.returns)
        for i in np.flatnonzero(self.eligible):
            names, start = settings.margin(settings.symbols[i]), members[i] if old.fitted[i] else None
            if self.stuck[i] or sparse[i]:
                verdicts[i] = "flat" if self.stuck[i] else "too_short"
                continue
            verdicts[i], found = refit(names, self.returns[:, i].copy(), start)
            members[i] = found or members[i]
        accepted = np.array(verdicts) == ACCEPTED
        if not accepted.any():
            verdict = "no_margins" if self.eligible.any() else WARMING
            return RefitResult(old._replace(verdicts=verdicts, covariance_verdict=verdict), None)
        return self._second_stage(members, verdicts, accepted)

    def _second_stage(self, members: list[Margin], verdicts: list[str], accepted: Flags) -> RefitResult:
        """Without margins, an asset's variance comes from this stage: it covers only the accepted, or fails for all."""
        settings, old, fitted = self.settings, self.old, self.old.fitted | accepted
        if not (margins := has_margins(settings.covariance)):
            members, fitted = [m if ok else riskmetrics() for m, ok in zip(members, accepted, strict=True)], accepted
        market = settings.symbols.index(settings.market) if settings.market else None
        names = settings.covariance, settings.volatility, settings.distribution, settings.likelihood
        stage = Stage(members, self.returns)
        try:
            found, converged = stage.estimate(Request(*names, market, settings.symbols), old.covariance, accepted)
            found, verdict = (found, ACCEPTED) if converged else (old.covariance, "not_converged")
        except FitError as error:
            found, verdict = old.covariance, error.outcome
        if verdict != ACCEPTED and not margins:
            verdicts = [verdict if each == ACCEPTED else each for each in verdicts]
            return RefitResult(old._replace(verdicts=verdicts, covariance_verdict=verdict), None)
        parameters = Parameters(old.version + 1, members, fitted, verdicts, found, verdict)
        return RefitResult(parameters, Filtered(*stage.filter(found)[:2]))
