"""What every fit can say about its estimates: standard errors, p-values, information criteria and a summary."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .names import choose
from .optimizer import null_space

_ON_BOUND = 1e-9


class Surface(NamedTuple):
    """The log-likelihood around its maximum `x`."""

    x: Floats
    names: list[str]  # the parameter that each coordinate stands for
    constraints: Floats  # as `minimize` takes them
    scores: Callable[[Floats], Floats]  # at a point: bars by coordinates
    publish: Callable[[Floats], dict[str, float]]  # the parameters at a point
    kinked: int = 0  # in the first so many coordinates, curvature has to be averaged over a wide step

    def tight(self) -> np.ndarray:
        return self.constraints[:, :-1] @ self.x - self.constraints[:, -1] <= _ON_BOUND

    def on_bound(self) -> list[str]:
        tight = self.constraints[self.tight()].T
        return [name for name, weights in zip(self.names, tight, strict=False) if weights.any()]

    def errors(self, kind: str) -> dict[str, float]:
        return roots(*self.covariance(kind)) if self.x.size else {}

    def covariance(self, kind: str) -> tuple[list[str], Floats]:
        """Of the published parameters, by the delta method, given the constraints that hold as equalities."""
        x, names = self.x, list(self.publish(self.x))
        unknown, basis = np.full((len(names), len(names)), np.nan), null_space(self.constraints, self.tight())
        with np.errstate(all="ignore"):
            scores = self.scores(x) @ basis.T
            sizes = np.sum(scores**2, axis=0) ** -0.5
            if not _definite(outer := (scores * sizes).T @ (scores * sizes)):
                return names, unknown
            # Directions in which the scores' outer product is the identity; only the first few move the kinked ones.
            basis = np.linalg.cholesky(np.linalg.inv(outer)).T @ (basis * sizes[:, None])
            hessian, slopes = np.eye(len(basis)), np.zeros((len(basis), len(names)))
            for i, direction in enumerate(basis):
                size = self._room(direction, 0.5 if i < self.kinked else 1e-3)
                if kind != "opg":
                    rise = self.scores(x - size * direction).sum(axis=0) - self.scores(x + size * direction).sum(axis=0)
                    hessian[i] = basis @ rise / (2 * size)
                up, down = (list(self.publish(x + sign * 1e-3 * size * direction).values()) for sign in (1, -1))
                slopes[i] = np.subtract(up, down) / (2e-3 * size)
        if not _definite(hessian := 0.5 * (hessian + hessian.T)):
            return names, unknown
        inverse = np.linalg.inv(hessian)
        return names, slopes.T @ (inverse @ inverse if kind == "robust" else inverse) @ slopes

    def _room(self, direction: Floats, wanted: float) -> float:
        """The size of a step either way that keeps well within the constraints."""
        loose = self.constraints[~self.tight()]
        return float(
            np.min(0.5 * (loose[:, :-1] @ self.x - loose[:, -1]) / np.abs(loose[:, :-1] @ direction), initial=wanted)
        )


class Inference(ABC):
    params: dict[str, float]
    loglik: float
    outcome: str

    @abstractmethod
    def _errors(self, kind: str) -> dict[str, float]:
        """Of the parameters that can have one."""

    @abstractmethod
    def _size(self) -> tuple[int, int]:
        """The counts of estimated parameters and of observed bars."""

    @abstractmethod
    def _describe(self) -> tuple[str, dict[str, float], list[str]]:
        """The summary's title, its further figures and its notes."""

    @property
    def aic(self) -> float:
        return 2 * self._size()[0] - 2 * self.loglik

    @property
    def bic(self) -> float:
        parameters, bars = self._size()
        return parameters * math.log(bars) - 2 * self.loglik

    @property
    def hqic(self) -> float:
        parameters, bars = self._size()
        return 2 * parameters * math.log(math.log(bars)) - 2 * self.loglik

    @property
    @abstractmethod
    def on_bound(self) -> list[str]:
        """The parameters in a constraint that the estimate has reached. The usual tests do not apply to them."""

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """`robust` (Bollerslev-Wooldridge), `hessian` or `opg`.

        NaN for a parameter that is fixed or held by a bound, and for all if the likelihood is level in some direction.
        """
        errors = self._errors(choose("kind of standard error", kind, ("robust", "hessian", "opg")))
        return {name: errors.get(name, math.nan) for name in self.params}

    def p_values(self, kind: str = "robust") -> dict[str, float]:
        """Two-sided, against a parameter of zero; NaN for those `on_bound`."""
        bound = self.on_bound
        return {
            name: math.nan if name in bound else math.erfc(abs(self.params[name]) / error / math.sqrt(2))
            for name, error in self.std_errors(kind).items()
        }

    def summary(self) -> str:
        """A page of plain text, with robust standard errors."""
        (title, figures, notes), errors, p_values, bound = (
            self._describe(),
            self.std_errors(),
            self.p_values(),
            self.on_bound,
        )
        figures = {"log-likelihood": self.loglik, "AIC": self.aic, "BIC": self.bic, "HQIC": self.hqic} | figures
        width = max(map(len, [*self.params, *figures]))
        lines = [title, f"{self._size()[1]} bars, {self.outcome.replace('_', ' ')}", ""]
        if self.params:
            lines.append(f"{'':{width}}  {'estimate':>12}  {'std error':>10}  {'p-value':>7}")
            for name, value in self.params.items():
                error, p = _cell(errors.get(name, math.nan), ".4g"), _cell(p_values.get(name, math.nan), ".4f")
                lines.append(f"{name:{width}}  {value:12.6g}  {error:>10}  {p:>7}" + "  on a bound" * (name in bound))
            lines.append("")
        lines += [f"{name:{width}}  {value:12.7g}" for name, value in figures.items()]
        if self._errors("robust") and not any(map(math.isfinite, errors.values())):
            notes = [*notes, "There are no standard errors: the data do not pin down every parameter."]
        return "\n".join([*lines, *[""] * bool(notes), *notes])


def roots(names: list[str], matrix: Floats) -> dict[str, float]:
    """Standard errors from their covariance."""
    return {name: math.sqrt(each) if each > 0 else math.nan for name, each in zip(names, np.diag(matrix), strict=True)}


def _cell(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _definite(matrix: Floats) -> bool:
    return bool(np.isfinite(matrix).all() and (np.linalg.eigvalsh(matrix) > 1e-10).all())
