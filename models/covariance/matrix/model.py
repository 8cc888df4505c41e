"""`dvech` or a BEKK, with its parameters."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...volatility.tail_floor import STUDENT_LOWEST_CAP, is_held_back
from ..joint import unit_diagonal
from ..names import parse_covariance
from ..parameters import MatrixParameters, from_bytes, next_array
from ..structure.core import CoreFilterResult
from .errors import MatrixErrors
from .forms import Form
from .likelihood import Likelihood
from .published import published_params
from .recurrence import with_presample
from .state import MatrixState


class MatrixModel:
    """A `CoreModel` in which H follows a recurrence. That is always stationary, with a positive definite intercept."""

    def __init__(self, covariance: str, parameters: MatrixParameters, moments: Floats) -> None:
        """`moments` is S. Raises ValueError if the parameters do not fit it, or break the constraints."""
        self._form = Form(parse_covariance(covariance), unit_diagonal(moments))
        self._x = from_bytes(parameters.vector, self._form.size)
        self._scale = np.sqrt(np.diag(moments))
        if not math.isfinite(self._form.barrier(self._x).value):
            raise ValueError(f"the coefficients break the constraints of {covariance}")
        self._recurrence = self._form.recurrence(self._x)

    def check(self) -> None:
        """Making the model has checked everything."""

    def filter(self, residuals: Floats) -> CoreFilterResult:
        state = self._state(self._form.moments)
        variance = state.advance(with_presample(residuals))
        return CoreFilterResult(state, variance[1:])

    def history(self, residuals: Floats) -> Iterator[Floats]:
        covariances = self._recurrence.run(self._form.moments, with_presample(residuals / self._scale))
        of_the_sample = covariances[1:-1]
        return iter(of_the_sample * np.outer(self._scale, self._scale))

    def restore(self, arrays: Iterator[bytes]) -> MatrixState:
        return self._state(next_array(arrays, *self._form.moments.shape))

    def _state(self, covariance: Floats) -> MatrixState:
        return MatrixState(self._recurrence, self._form.moments, self._scale, covariance)

    def params(self, labels: list) -> dict[str, float]:
        return published_params(self._form, self._x, self._scale, labels)

    @property
    def persistence(self) -> float:
        return self._recurrence.persistence

    def count_parameters(self) -> int:
        assets = len(self._scale)
        in_target = assets * (assets + 1) // 2 if self._form.name.targeted else 0
        return self._form.size + in_target

    def standard_errors(self, residuals: Floats, eta: float, likelihood: str, labels: list) -> MatrixErrors:
        """A matrix model has only the full likelihood, whatever `likelihood` says."""
        full = Likelihood(self._form, residuals / self._scale, student_t=bool(eta))
        if eta and is_held_back(eta, STUDENT_LOWEST_CAP, full.scores_by_eta(full.with_eta(self._x, eta))):
            full = Likelihood(self._form, full.residuals, student_t=True, max_eta=eta)
        return MatrixErrors(full, full.with_eta(self._x, eta), self._scale, labels)
