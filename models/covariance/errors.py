"""Standard errors of a covariance model's parameters. Each stage's take the stages before it as known."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..inference import Surface, roots
from ..volatility.fit import VolatilityFit
from ..volatility.model import Margin
from .factors import Factors
from .matrices import Matrices
from .matrix_search import Problem
from .newton import differences
from .parameters import Dynamics, JointParameters, Structure
from .stage import Stage, core_of

_ON_BOUND = 1e-3  # of a square root, on returns of unit variance


class Errors:
    """Those that there are, by name; the parameters on a bound; and what a reader should know about them."""

    def __init__(self) -> None:
        self.on_bound: list[str] = []
        self.notes: list[str] = []

    def of(self, kind: str) -> dict[str, float]:
        return {}


def errors_of(stage: Stage, parameters: JointParameters, likelihood: str, labels: list) -> Errors:
    if isinstance(parameters, Dynamics):
        return _CorrelationErrors(*stage.correlated.surface(parameters, likelihood))
    core, residuals = core_of(parameters), stage.usable(parameters)
    if isinstance(core, Matrices):
        return _MatrixErrors(core, residuals, parameters, labels)
    return _FactorErrors(core, residuals, likelihood, labels)


class _CorrelationErrors(Errors):
    def __init__(self, surface: Surface, full: bool) -> None:
        super().__init__()
        self._surface, self._full = surface, full
        self.on_bound = surface.on_bound()
        self.notes = ["Two-stage errors are not given: these take the margins and Qbar as known, and are too small."]
        self.notes += ["A composite likelihood has only robust errors."] * (not full)

    def of(self, kind: str) -> dict[str, float]:
        return self._surface.errors(kind) if self._full or kind == "robust" else {}


class _FactorErrors(Errors):
    def __init__(self, core: Factors, residuals: Floats, likelihood: str, labels: list) -> None:
        super().__init__()
        (series, left_over), (own, rest), inner = core.split(residuals), core.labels(labels), core.parameters.inner
        self._fits = _fits("", core.members, series, own)
        self._inner = Errors()
        if inner:
            self._inner = errors_of(Stage(core.inner_members, left_over), inner, likelihood, rest)
            self._fits += (
                _fits("residuals.", core.inner_members, left_over, rest) if isinstance(inner, Dynamics) else []
            )
        self.on_bound = [f"{before}{name}{after}" for before, after, fit in self._fits for name in fit.on_bound]
        self.on_bound += [f"residuals.{name}" for name in self._inner.on_bound]
        self.notes = ["Two-stage errors are not given: loadings count as known; they and the joint nu have none."]

    def of(self, kind: str) -> dict[str, float]:
        own = {
            f"{before}{name}{after}": error
            for before, after, fit in self._fits
            for name, error in fit.std_errors(kind).items()
        }
        return own | {f"residuals.{name}": error for name, error in self._inner.of(kind).items()}


def _fits(prefix: str, members: Sequence[Margin], series: Floats, labels: list) -> list[tuple[str, str, VolatilityFit]]:
    """Each series' fit, after what goes before and after the names of its parameters."""
    return [
        (prefix, f"[{label}]", VolatilityFit(column.copy(), None, member, math.nan, True))
        for member, column, label in zip(members, series.T, labels, strict=True)
    ]


class _MatrixErrors(Errors):
    """By the delta method. The barrier is part of the curvature, so a bound that has been reached counts as holding."""

    def __init__(self, core: Matrices, residuals: Floats, structure: Structure, labels: list) -> None:
        super().__init__()
        self._core, self._labels, form = core, labels, core.form
        self._problem = Problem(form, residuals / core.scale, bool(structure.eta))
        self._x = self._problem.extend(core.x, structure.eta)
        intercept, weights, _ = form.recurrence(core.x)
        letters = set("abg") if self._problem.held_back(self._x) else set()
        if not form.name.targeted and np.linalg.eigvalsh(intercept)[0] < _ON_BOUND**2:
            letters |= set("cw")
        for letter, weight in zip("abg", weights, strict=False):
            if (np.linalg.eigvalsh(weight)[0] if form.name.family == "dvech" else np.abs(weight).max()) < _ON_BOUND**2:
                letters.add(letter)
        self.on_bound = [name for name in core.params(labels) if name[0] in letters]
        self.on_bound += ["nu"] * (self._problem.heavy and abs(math.cos(self._x[-1])) < _ON_BOUND)
        if form.name.targeted:
            self.notes = ["Two-stage errors are not given: these take the target as known, so they are too small."]

    def _publish(self, x: Floats) -> dict[str, float]:
        return self._core.params(self._labels, x) | ({"nu": 1 / self._problem.eta(x)} if self._problem.heavy else {})

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        problem, x = self._problem, self._x
        scores, hessian = differences(problem.losses, x, 1e-7), problem.hessian(x)
        slopes = differences(lambda y: np.array(list(self._publish(y).values())), x, 1e-8)
        return scores @ scores.T, 0.5 * (hessian + hessian.T), slopes

    def of(self, kind: str) -> dict[str, float]:
        outer, hessian, slopes = self._parts
        matrix = outer if kind == "opg" else hessian
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < 1e-3:
            return dict.fromkeys(self._publish(self._x), math.nan)
        inverse = np.linalg.inv(matrix)
        covariance = slopes.T @ (inverse @ outer @ inverse if kind == "robust" else inverse) @ slopes
        return roots(list(self._publish(self._x)), covariance)
