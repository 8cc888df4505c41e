"""`dvech` and the BEKKs: H follows a recursion of its own."""

import copy
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Floats
from ..outcomes import FitError
from .forms import Form
from .joint import Correlations, take, unit_diagonal
from .matrix_search import Problem, with_presample
from .names import parse_covariance, returns_needed
from .parameters import MatrixParameters, Request, Structure, from_bytes, to_bytes

_COLLINEAR = 1e-6  # the least eigenvalue of the correlations


def estimate_matrices(
    request: Request, residuals: Floats, moments: Floats, start: Structure | None
) -> tuple[MatrixParameters, float, bool]:
    """The parameters, eta and whether the search converged. Raises FitError."""
    (bars, assets), form = residuals.shape, Form(parse_covariance(request.covariance), unit_diagonal(moments))
    needed = returns_needed(form.name, assets)
    if (count := np.count_nonzero(~np.isnan(residuals))) < needed:
        raise FitError(
            "too_short",
            f"{request.covariance} of {assets} assets needs {needed} returns in all, and {bars} bars have {count}; "
            "use more bars, or dcc",
        )
    values, vectors = np.linalg.eigh(form.moments)
    if values[0] < _COLLINEAR:
        label = request.labels[np.flatnonzero(np.abs(vectors[:, 0]) > 0.5 * np.abs(vectors[:, 0]).max())[-1]]
        raise FitError("collinear", f"column {label!r} is a combination of others; leave it out, or use dcc")
    problem, warm = Problem(form, residuals / np.sqrt(np.diag(moments)), request.distribution != "normal"), None
    if start is not None and isinstance(start.core, MatrixParameters):
        warm = problem.extend(from_bytes(start.core.vector, form.size), start.eta)
    x, converged = problem.solve(warm)
    return MatrixParameters(to_bytes(x[: form.size])), problem.eta(x), converged


class Matrices:
    """`matrix` is H, on returns of unit variance."""

    def __init__(self, covariance: str, parameters: MatrixParameters, moments: Floats) -> None:
        self.form = Form(parse_covariance(covariance), unit_diagonal(moments))
        self.x, self.scale = from_bytes(parameters.vector, self.form.size), np.sqrt(np.diag(moments))
        if not math.isfinite(self.form.barrier(self.x)[0]):
            raise ValueError(f"the coefficients break the constraints of {covariance}")
        self._recurrence, self.matrix = self.form.recurrence(self.x), self.form.moments

    def _run(self, residuals: Floats) -> Floats:
        past = self._recurrence.run(self.matrix, residuals / self.scale)
        self.matrix = past[-1].copy()
        return past[:-1]

    def _variance(self, matrices: Floats) -> Floats:
        return np.diagonal(matrices, axis1=-2, axis2=-1) * self.scale**2

    def filter(self, residuals: Floats) -> Floats:
        return self.advance(with_presample(residuals))[1:]

    def history(self, residuals: Floats) -> Iterator[Floats]:
        past = self._recurrence.run(self.form.moments, with_presample(residuals / self.scale))
        return iter(past[1:-1] * np.outer(self.scale, self.scale))

    def advance(self, residuals: Floats) -> Floats:
        return self._variance(self._run(residuals))

    def copy(self) -> "Matrices":
        return copy.copy(self)

    def now(self) -> tuple[Floats, Correlations]:
        return self._view(self.matrix)

    def _view(self, matrix: Floats) -> tuple[Floats, Correlations]:
        return self._variance(matrix), Correlations.of(np.diag(matrix), partial(np.dot, matrix), lambda: matrix)

    def _expected(self, matrix: Floats) -> Floats:
        return self._recurrence.intercept + self._recurrence.apply(self._recurrence.expected_sources(matrix))

    def ahead(self, bars: int) -> list[tuple[Floats, Correlations]]:
        matrices = [self.matrix]
        while len(matrices) < bars:
            matrices.append(self._expected(matrices[-1]))
        return list(map(self._view, matrices))

    def long_run(self) -> Floats:
        (intercept, weights, sandwich), units = self._recurrence, np.outer(self.scale, self.scale)
        if not sandwich:
            return units * intercept / (1 - weights.sum(axis=0))
        inverse, matrix = np.linalg.inv(np.eye(intercept.size) - self._recurrence.transition()), self.form.moments
        for _ in range(500):  # one step is exact, but for the asymmetric term
            move = (inverse @ (self._expected(matrix) - matrix).ravel()).reshape(matrix.shape)
            matrix = matrix + 0.5 * (move + move.T)
            if not (0 < np.diag(matrix).min() <= np.diag(matrix).max() < 1e12):
                break
            if np.abs(move).max() < 1e-9 * matrix.max():
                return units * matrix
        return np.full(units.shape, np.inf)

    @property
    def persistence(self) -> float:
        """The spectral radius of the map from one bar's H to the next one's expectation."""
        if self._recurrence.sandwich:
            return float(np.abs(np.linalg.eigvals(self._recurrence.transition())).max())
        return float(self._recurrence.weights.sum(axis=0).max())

    @property
    def size(self) -> int:
        assets = len(self.scale)
        return self.form.size + self.form.name.targeted * assets * (assets + 1) // 2

    def params(self, labels: list, x: Floats | None = None) -> dict[str, float]:
        """In the units of the returns. A BEKK's weights are known up to sign, so each is given a positive trace."""
        form, scale, x = self.form, self.scale, self.x if x is None else x
        (intercept, weights, _), lower = form.recurrence(x), np.tri(len(scale), dtype=bool)
        intercept = intercept * np.outer(scale, scale)

        def entries(name: str, matrix: Floats, among: np.ndarray) -> dict[str, float]:
            return {f"{name}[{labels[i]},{labels[j]}]": float(matrix[i, j]) for i, j in np.argwhere(among)}

        if form.name.family == "dvech":
            return entries("w", intercept, lower) | entries("a", weights[0], lower) | entries("b", weights[1], lower)
        named = {} if form.name.targeted else entries("c", np.linalg.cholesky(intercept), lower)
        for name, factor in zip("abg", x[form.places], strict=False):
            factor = factor * math.copysign(1.0, np.trace(factor) if form.sandwich else factor.sum())
            if form.sandwich:
                named |= entries(name, factor * scale / scale[:, None], lower | lower.T)
            elif form.name.family == "bekk-diagonal":
                named |= {f"{name}[{label}]": float(value) for label, value in zip(labels, factor[:, 0], strict=True)}
            else:
                named[name] = float(factor[0, 0])
        return named

    def arrays(self) -> list[Floats]:
        return [self.matrix]

    def restore(self, arrays: Iterator[bytes]) -> None:
        self.matrix = take(arrays, *self.matrix.shape)
