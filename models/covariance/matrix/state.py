"""The state of a matrix model."""

import copy
from functools import partial

import numpy as np

from ...arrays import Floats
from ..joint import CorrelationView
from ..reaction import Reaction
from ..structure.core import BarForecast
from .recurrence import Recurrence


class MatrixState:
    """A `CoreState` that owns the next bar's H, for residuals divided by `scale`. `moments` is S on the same scale.

    A step replaces H and never writes to it, so copies and forecasts may share it.
    """

    def __init__(self, recurrence: Recurrence, moments: Floats, scale: Floats, covariance: Floats) -> None:
        self._recurrence = recurrence
        self._moments = moments
        self._scale = scale
        self._covariance = covariance

    def advance(self, residuals: Floats) -> Floats:
        covariances = self._recurrence.run(self._covariance, residuals / self._scale)
        self._covariance = covariances[-1].copy()
        return self._variance(covariances[:-1])

    def copy(self) -> "MatrixState":
        return copy.copy(self)

    def next_bar(self) -> BarForecast:
        return self._forecast(self._covariance)

    def ahead(self, bars: int) -> list[BarForecast]:
        covariances = [self._covariance]
        while len(covariances) < bars:
            covariances.append(self._recurrence.expected_next(covariances[-1]))
        return [self._forecast(covariance) for covariance in covariances]

    def reaction(self, books: Floats, eta: float) -> Reaction:
        return self._recurrence.reaction(self._covariance, books * self._scale, eta)

    def sources(self, bars: int) -> None:
        return None

    def long_run(self) -> Floats:
        return self._recurrence.long_run(guess=self._moments, units=np.outer(self._scale, self._scale))

    def arrays(self) -> list[Floats]:
        """H alone."""
        return [self._covariance]

    def _variance(self, covariances: Floats) -> Floats:
        """The diagonal of one H or of a stack of them, in the units of the returns."""
        return np.diagonal(covariances, axis1=-2, axis2=-1) * self._scale**2

    def _forecast(self, covariance: Floats) -> BarForecast:
        view = CorrelationView.of_covariance(np.diag(covariance), partial(np.dot, covariance), lambda: covariance)
        return BarForecast(self._variance(covariance), view)
