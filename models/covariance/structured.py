"""Models without univariate margins: a core gives H for the assets that it covers, and margins give only the means."""

import copy
from collections.abc import Iterator
from functools import cache
from typing import Protocol, Self

import numpy as np
import scipy  # loads a subpackage on first use

from ..arrays import Flags, Floats
from ..distributions import MAX_ETA, MIN_ETA, log_density
from ..volatility.forecasts import expected_path
from ..volatility.state import Margins, standardise
from .joint import Correlations, Joint, Path, take, unit_diagonal
from .parameters import Structure
from .target import Target, usable_shocks

_SURPRISE = 3.0  # standard deviations


class Core(Protocol):
    """A model of the covered assets' residuals, which are bars by assets with NaN for a gap."""

    def filter(self, residuals: Floats) -> Floats:
        """Start afresh and step through a sample; returns the diagonal of each bar's H."""
        ...

    def history(self, residuals: Floats) -> Iterator[Floats]:
        """Each bar's whole H in such a run."""
        ...

    def advance(self, residuals: Floats) -> Floats: ...
    def copy(self) -> Self: ...
    def now(self) -> tuple[Floats, Correlations]: ...
    def ahead(self, bars: int) -> list[tuple[Floats, Correlations]]: ...
    def long_run(self) -> Floats: ...
    def params(self, labels: list) -> dict[str, float]: ...
    def arrays(self) -> list[Floats]: ...
    def restore(self, arrays: Iterator[bytes]) -> None: ...
    @property
    def persistence(self) -> float: ...
    @property
    def size(self) -> int: ...


def usable_residuals(residuals: Floats, variance: Floats, missed: Flags | None = None) -> tuple[Floats, Flags]:
    """As `usable_shocks`, but a move that is large for its long-run `variance` stays: risk must answer to it."""
    usable, missed = usable_shocks(residuals, np.zeros(len(variance), dtype=bool) if missed is None else missed)
    return np.where(residuals**2 > _SURPRISE**2 * variance, residuals, usable), missed


def pooled_eta(shocks: Floats) -> float:
    """The joint t's shape, from each asset's shocks taken singly."""
    squares = shocks[~np.isnan(shocks)] ** 2
    options = {"bounds": (MIN_ETA, MAX_ETA), "method": "bounded", "options": {"xatol": 1e-10}}
    return float(scipy.optimize.minimize_scalar(lambda eta: -log_density(squares, eta).sum(), **options).x)  # pyright: ignore


class Structured(Joint):
    """An asset that is not covered keeps its margin's variance, and its shock is regressed on the covered ones'."""

    def __init__(self, margins: Margins, structure: Structure, core: Core, variance: Floats) -> None:
        """`variance` is the covered assets' long-run one. Call `filter` or `restore` next."""
        self.margins, self.core, self._variance = margins, core, variance
        self._covered = covered = np.array(structure.covered).reshape(len(margins.mean))
        self._missed = np.zeros(len(variance), dtype=bool)
        self._slopes, self._left = np.zeros((np.sum(~covered), len(variance))), np.eye(np.sum(~covered))
        margins.shapes = np.where(covered[:, None], [structure.eta, 0.0, 0.0], margins.shapes)

    def filter(self, residuals: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Run the core through the sample that the margins have been through. Returns what `step` does."""
        covered, variance = self._covered, variance.copy()
        usable, self._missed = usable_residuals(residuals[:, covered], self._variance)
        variance[:, covered] = self.core.filter(usable)
        self.margins.variance[covered] = self.core.now()[0]
        shocks = standardise(residuals, variance)
        if not covered.all():
            precision = np.linalg.inv(unit_diagonal(Target.estimate(shocks).matrix))[~covered]
            self._left = np.linalg.inv(precision[:, ~covered])
            self._slopes = -self._left @ precision[:, covered]
        return shocks, variance

    def step(self, returns: Floats) -> tuple[Floats, Floats]:
        covered, (residuals, variance) = self._covered, self.margins.advance(returns)
        if len(returns):
            usable, self._missed = usable_residuals(residuals[:, covered], self._variance, self._missed)
            variance[:, covered] = self.core.advance(usable)
        self.margins.variance[covered] = self.core.now()[0]
        return standardise(residuals, variance), variance

    def copy(self) -> Self:
        other = copy.copy(self)
        other.margins, other.core = self.margins.copy(), self.core.copy()
        return other

    def _linked(self, correlations: Correlations) -> Correlations:
        covered = self._covered
        if covered.all():
            return correlations

        @cache
        def matrix() -> Floats:
            own, whole = correlations.matrix(), np.empty((len(covered), len(covered)))
            whole[np.ix_(covered, covered)], cross = own, self._slopes @ own
            whole[np.ix_(~covered, covered)], whole[np.ix_(covered, ~covered)] = cross, cross.T
            whole[np.ix_(~covered, ~covered)] = cross @ self._slopes.T + self._left
            return unit_diagonal(whole)

        return Correlations(lambda vector: matrix() @ vector, matrix)

    def correlations(self) -> Correlations:
        return self._linked(self.core.now()[1])

    def ahead(self, bars: int) -> Path:
        (mean, variance), views = expected_path(self.margins, bars), self.core.ahead(bars)
        variance[:, self._covered] = [view[0] for view in views]
        return Path(mean, variance, [self._linked(view[1]) for view in views])

    def long_run(self) -> Floats:
        """Of the covered assets."""
        return self.core.long_run()

    def arrays(self) -> list[Floats]:
        return [1.0 * self._missed, self._slopes, self._left, *self.core.arrays()]

    def restore(self, arrays: Iterator[bytes]) -> None:
        self._missed = take(arrays, len(self._missed)) != 0
        self._slopes, self._left = take(arrays, *self._slopes.shape), take(arrays, *self._left.shape)
        self.core.restore(arrays)
        self.margins.variance[self._covered] = self.core.now()[0]
