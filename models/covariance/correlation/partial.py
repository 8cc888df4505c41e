"""A correlation process of only some of the assets, so that the others cost nothing and change nothing."""

from functools import partial

import numpy as np

from ...arrays import Flags, Floats
from ..joint import Multiplier
from .process import CorrelationProcess


class PartialProcess:
    """Answers as a CorrelationProcess of all the assets. One that is not `covered` is uncorrelated with the rest."""

    def __init__(self, inner: CorrelationProcess, covered: Flags) -> None:
        self.inner = inner
        self.covered = covered
        self.assets = len(covered)
        self.dynamics = inner.dynamics
        self.driven_by_residuals = inner.driven_by_residuals

    def arrays(self) -> list[Floats]:
        return self.inner.arrays()

    def copy(self) -> "PartialProcess":
        return PartialProcess(self.inner.copy(), self.covered)

    def advance(self, drivers: Floats) -> None:
        self.inner.advance(drivers.compress(self.covered, axis=1))

    def count_gaps(self, returns: Floats) -> int:
        return self.inner.count_gaps(returns[self.covered])

    def diagonal(self) -> Floats:
        diagonal = np.ones(self.assets)
        diagonal[self.covered] = self.inner.diagonal()
        return diagonal

    def matrix(self, ahead: float = 0) -> Floats:
        matrix = np.eye(self.assets)
        matrix[np.ix_(self.covered, self.covered)] = self.inner.matrix(ahead)
        return matrix

    def times(self, vector: Floats, ahead: int = 0) -> Floats:
        return self._widened(partial(self.inner.times, ahead=ahead), vector)

    def times_after(self, driver: Floats) -> Multiplier:
        return partial(self._widened, self.inner.times_after(driver[self.covered]))

    def _widened(self, inner_times: Multiplier, vector: Floats) -> Floats:
        product = vector.copy()
        product[self.covered] = inner_times(vector[self.covered])
        return product


def of_all_assets(process: CorrelationProcess, covered: Flags) -> CorrelationProcess | PartialProcess:
    """From a process of the `covered` ones."""
    return process if covered.all() else PartialProcess(process, covered)
