"""A model with univariate margins, given the coefficients of its correlation process."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Flags, Floats
from ...inference import Surface
from ...volatility.model import Margin
from ...volatility.state import Margins
from ..first_stage import FirstStage, backfilled
from ..joint import with_variance
from ..model import FilterResult, JointModel, check_eta
from ..parameters import Dynamics
from ..residuals import Residuals
from .partial import of_all_assets
from .presample import initial_process
from .process import CorrelationProcess
from .search import Problem, distinct_assets
from .state import Correlated


class CorrelationModel(JointModel):
    """One of `ewma`, `ccc`, `dcc` and `adcc`. It holds only the coefficients: Qbar and Nbar come from each sample."""

    has_margins = True

    def __init__(self, dynamics: Dynamics, covered: Flags | None = None) -> None:
        """If `covered` is given, the states that it makes keep the correlations of only those assets."""
        self._covered = covered
        self.eta = dynamics.eta
        self._dynamics = dynamics

    def check(self, assets: int) -> None:
        dynamics = self._dynamics
        check_eta(dynamics.eta)
        none_negative = dynamics.theta.min() >= 0
        bounded = dynamics.a + dynamics.b <= 1 + 1e-9 and math.isfinite(dynamics.g)
        if not (none_negative and bounded):
            raise ValueError(f"the coefficients break the constraints of {dynamics.family}")

    def filter(self, first: FirstStage) -> FilterResult:
        residuals = first.residuals
        covered = self._covered_among(residuals.assets)
        if not covered.all():
            residuals = Residuals(
                residuals.values.compress(covered, axis=1), residuals.variance.compress(covered, axis=1)
            )
        process = initial_process(self._dynamics, residuals)
        process.advance(_drivers(process, residuals))
        every_bar = first.all_residuals
        joint = Correlated(first.margins.copy(), of_all_assets(process, covered))
        return FilterResult(joint, every_bar.shocks, every_bar.variance)

    def _covered_among(self, assets: int) -> Flags:
        return np.ones(assets, dtype=bool) if self._covered is None else self._covered

    def history(self, first: FirstStage) -> Iterator[Floats]:
        residuals = first.residuals
        process = initial_process(self._dynamics, residuals)
        for variance, driver in zip(backfilled(residuals.variance), _drivers(process, residuals), strict=True):
            yield with_variance(process.matrix(), variance)
            process.advance(driver[None])

    def restore(self, margins: Margins, arrays: Iterator[bytes]) -> Correlated:
        covered = self._covered_among(len(margins.mean))
        process = CorrelationProcess.restore(self._dynamics, int(covered.sum()), arrays)
        return Correlated(margins, of_all_assets(process, covered))

    def params(self, labels: list) -> dict[str, float]:
        return self._dynamics.params

    def own_params(self, member: Margin) -> dict[str, float]:
        return dict(member.params)

    @property
    def persistence(self) -> float:
        return self._dynamics.persistence

    def count_parameters(self, members: Sequence[Margin]) -> int:
        in_margins = sum(len(member.model.free) for member in members)
        if self._dynamics.family == "ewma":  # its decay is given, and it has no target
            return in_margins + (1 if self.eta else 0)
        in_target = len(members) * (len(members) - 1) // 2
        return in_margins + len(self._dynamics.params) + in_target

    def standard_errors(self, first: FirstStage, likelihood: str, labels: list) -> "CorrelationErrors":
        problem = Problem(distinct_assets(first.residuals), self._dynamics, bool(self.eta), likelihood)
        return CorrelationErrors(problem.surface(), problem.full)


class CorrelationErrors:
    """The standard errors of a, b, g and nu, from the likelihood that was maximised: the `full` one or a composite."""

    def __init__(self, surface: Surface, full: bool) -> None:
        self._surface = surface
        self._full = full
        self.on_bound = surface.on_bound()
        self.notes = ["Two-stage errors are not given: these take the margins and Qbar as known, and are too small."]
        if not full:
            self.notes.append("A composite likelihood has only robust errors.")

    def of_kind(self, kind: str) -> dict[str, float]:
        if self._full or kind == "robust":
            return self._surface.errors(kind)
        return {}


def _drivers(process: CorrelationProcess, residuals: Residuals) -> Floats:
    """The sample's u, bars by assets."""
    return residuals.values if process.driven_by_residuals else residuals.shocks
