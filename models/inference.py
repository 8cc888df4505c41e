"""What every fit can say about its estimates: standard errors, p-values, information criteria and a summary."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats
from .linear_algebra import null_space
from .names import choose

_ERROR_KINDS = ("robust", "hessian", "opg")
_ON_BOUND_SLACK = 1e-9
_MIN_EIGENVALUE = 1e-10  # of a matrix whose diagonal is about 1

# Steps for central differences, in standard errors.
_SMOOTH_STEP = 1e-3
_KINKED_STEP = 0.5


class ParameterCovariance(NamedTuple):
    """The covariance of some estimates. `matrix` has a row and a column for each name; it is all NaN if unknown."""

    names: list[str]
    matrix: Floats


class Surface(NamedTuple):
    """The log-likelihood around its maximum `x`, from which standard errors come.

    `x` satisfies the constraints. It is in the coordinates of the search, which need not be the published parameters.
    """

    x: Floats
    names: list[str]  # the parameter that each coordinate stands for
    constraints: Floats  # a row (a, b) requires a . x >= b
    scores: Callable[[Floats], Floats]  # the derivatives of each bar's log-likelihood at a point: bars by coordinates
    publish: Callable[[Floats], dict[str, float]]  # the published parameters at a point
    kinked: int = 0  # in the first so many coordinates, curvature has to be averaged over a wide step

    def on_bound(self) -> list[str]:
        """The names of the coordinates that have a part in an active constraint."""
        return names_on_bound(self.names, self.constraints, self.x)

    def errors(self, kind: str) -> dict[str, float]:
        """The published parameters' standard errors of this `kind`; NaN where there is none."""
        if self.x.size == 0:
            return {}
        names, matrix = self.covariance(kind)
        return standard_errors(names, matrix)

    def covariance(self, kind: str) -> ParameterCovariance:
        """Of the published parameters, by the delta method, given that the active constraints hold as equalities.

        It works along directions in which the scores' outer product is the identity. With A for minus the Hessian
        along those, the covariance is I for `opg`, A^-1 for `hessian`, and the sandwich A^-1 A^-1 for `robust`.
        """
        names = list(self.publish(self.x))
        unknown = ParameterCovariance(names, np.full((len(names), len(names)), np.nan))
        with np.errstate(all="ignore"):
            directions = self._whitened_directions()
            if directions is None:
                return unknown
            curvature = np.eye(len(directions))
            jacobian = np.zeros((len(directions), len(names)))
            for i, direction in enumerate(directions):
                wanted_step = _KINKED_STEP if i < self.kinked else _SMOOTH_STEP
                step = self._feasible_step(direction, wanted_step)
                if kind != "opg":
                    curvature[i] = directions @ self._gradient_fall(direction, step) / (2 * step)
                jacobian[i] = self._parameter_slopes(direction, step)

        curvature = 0.5 * (curvature + curvature.T)
        if not _is_definite(curvature):
            return unknown
        inverse = np.linalg.inv(curvature)
        along_directions = inverse @ inverse if kind == "robust" else inverse
        return ParameterCovariance(names, jacobian.T @ along_directions @ jacobian)

    def _active(self) -> Flags:
        """Which constraints `x` has reached."""
        return _slacks(self.constraints, self.x) <= _ON_BOUND_SLACK

    def _whitened_directions(self) -> Floats | None:
        """Rows that span the moves along the active constraints, each about one standard error long.

        The scores' outer product is the identity along them. The transform is triangular, so that only the first few
        move the kinked coordinates. None if the likelihood is level in some direction.
        """
        basis = null_space(self.constraints, self._active())
        scores = self.scores(self.x) @ basis.T
        scales = np.sum(scores**2, axis=0) ** -0.5
        outer_product = (scores * scales).T @ (scores * scales)
        if not _is_definite(outer_product):
            return None
        whitening = np.linalg.cholesky(np.linalg.inv(outer_product)).T
        return whitening @ (basis * scales[:, None])

    def _feasible_step(self, direction: Floats, wanted: float) -> float:
        """The `wanted` step, cut to half the way to the nearest inactive constraint on either side."""
        inactive = self.constraints[~self._active()]
        slack_by_step = np.abs(inactive[:, :-1] @ direction)
        half_way = 0.5 * _slacks(inactive, self.x) / slack_by_step
        return float(np.min(half_way, initial=wanted))

    def _gradient_fall(self, direction: Floats, step: float) -> Floats:
        """The gradient one `step` back along `direction`, less that one step forward."""
        behind = self.scores(self.x - step * direction).sum(axis=0)
        ahead = self.scores(self.x + step * direction).sum(axis=0)
        return behind - ahead

    def _parameter_slopes(self, direction: Floats, step: float) -> Floats:
        """The published parameters' derivatives along `direction`, by differences over a thousandth of `step`."""
        move = 1e-3 * step * direction
        ahead = list(self.publish(self.x + move).values())
        behind = list(self.publish(self.x - move).values())
        return np.subtract(ahead, behind) / (2e-3 * step)


class Inference(ABC):
    """The statistics that volatility and covariance fits share. It holds no state of its own.

    A subclass sets the three attributes when it is made, and never changes them.
    """

    params: dict[str, float]
    loglik: float
    outcome: str

    @abstractmethod
    def _errors(self, kind: str) -> dict[str, float]:
        """The standard errors of the parameters that can have one."""

    @abstractmethod
    def _size(self) -> tuple[int, int]:
        """The counts of estimated parameters and of observed bars."""

    @abstractmethod
    def _describe(self) -> tuple[str, dict[str, float], list[str]]:
        """The summary's title, its further figures and its notes."""

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 loglik, for k estimated parameters."""
        parameters, _ = self._size()
        return 2 * parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, k ln n - 2 loglik, for n observed bars."""
        parameters, bars = self._size()
        return parameters * math.log(bars) - 2 * self.loglik

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, 2 k ln ln n - 2 loglik."""
        parameters, bars = self._size()
        return 2 * parameters * math.log(math.log(bars)) - 2 * self.loglik

    @property
    @abstractmethod
    def on_bound(self) -> list[str]:
        """The parameters in a constraint that the estimate has reached. The usual tests do not apply to them."""

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """`robust` (Bollerslev-Wooldridge), `hessian` or `opg`. Raises ValueError for another `kind`.

        NaN for a parameter that is fixed or held by a bound, and for all if the likelihood is level in some direction.
        """
        errors = self._errors(choose_error_kind(kind))
        return {name: errors.get(name, math.nan) for name in self.params}

    def p_values(self, kind: str = "robust") -> dict[str, float]:
        """Two-sided, against a parameter of zero; NaN for those `on_bound`."""
        on_bound = self.on_bound
        p_values = {}
        for name, error in self.std_errors(kind).items():
            if name in on_bound:
                p_values[name] = math.nan
            else:
                z = abs(self.params[name]) / error
                p_values[name] = math.erfc(z / math.sqrt(2))
        return p_values

    def summary(self) -> str:
        """A page of plain text, with robust standard errors."""
        title, further_figures, notes = self._describe()
        _, bars = self._size()
        errors = self.std_errors()
        figures = {"log-likelihood": self.loglik, "AIC": self.aic, "BIC": self.bic, "HQIC": self.hqic} | further_figures
        name_width = max(len(name) for name in [*self.params, *figures])

        lines = [title, f"{bars} bars, {self.outcome.replace('_', ' ')}", ""]
        if self.params:
            lines += self._parameter_table(errors, name_width)
            lines.append("")
        for name, value in figures.items():
            lines.append(f"{name:{name_width}}  {value:12.7g}")

        could_have_errors = bool(self._errors("robust"))
        has_errors = any(math.isfinite(error) for error in errors.values())
        if could_have_errors and not has_errors:
            notes = [*notes, "There are no standard errors: the data do not pin down every parameter."]
        if notes:
            lines.append("")
            lines += notes
        return "\n".join(lines)

    def _parameter_table(self, errors: dict[str, float], name_width: int) -> list[str]:
        """The summary's heading, and its line for each parameter."""
        p_values = self.p_values()
        on_bound = self.on_bound
        lines = [f"{'':{name_width}}  {'estimate':>12}  {'std error':>10}  {'p-value':>7}"]
        for name, value in self.params.items():
            error = _format_or_dash(errors.get(name, math.nan), ".4g")
            p_value = _format_or_dash(p_values.get(name, math.nan), ".4f")
            line = f"{name:{name_width}}  {value:12.6g}  {error:>10}  {p_value:>7}"
            if name in on_bound:
                line += "  on a bound"
            lines.append(line)
        return lines


def choose_error_kind(kind: str) -> str:
    """Return `kind`, or raise ValueError with advice if it is not a kind of standard error."""
    return choose("kind of standard error", kind, _ERROR_KINDS)


def standard_errors(names: list[str], matrix: Floats) -> dict[str, float]:
    """Standard errors by name, from their covariance `matrix`. NaN where a variance is not positive."""
    errors = {}
    for name, variance in zip(names, np.diag(matrix), strict=True):
        errors[name] = math.sqrt(variance) if variance > 0 else math.nan
    return errors


def names_on_bound(names: list[str], constraints: Floats, x: Floats) -> list[str]:
    """Those of the coordinates of `x` that have a part in an active constraint."""
    active_weights = constraints[_slacks(constraints, x) <= _ON_BOUND_SLACK, :-1]
    return [name for name, weights in zip(names, active_weights.T, strict=False) if weights.any()]


def _slacks(constraints: Floats, x: Floats) -> Floats:
    """a . x - b, for each row (a, b) of `constraints`."""
    return constraints[:, :-1] @ x - constraints[:, -1]


def _format_or_dash(value: float, specification: str) -> str:
    return "-" if math.isnan(value) else format(value, specification)


def _is_definite(matrix: Floats) -> bool:
    if not np.isfinite(matrix).all():
        return False
    return bool((np.linalg.eigvalsh(matrix) > _MIN_EIGENVALUE).all())
