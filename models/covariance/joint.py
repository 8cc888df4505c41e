"""The covariance forecast H = D R D, advanced one bar at a time: what every model offers, and the kind with margins."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..volatility.forecasts import expected_path, long_run_variance
from ..volatility.state import Margins, standardise
from .parameters import from_bytes
from .process import Correlation

_MAX_PREVIEW_GAPS = 30  # with more, filling them would cost far more than the rest of a revaluation


class Correlations(NamedTuple):
    """One bar's R: what multiplies a vector by it, and what builds it."""

    times: Callable[[Floats], Floats]
    matrix: Callable[[], Floats]

    @classmethod
    def of(cls, variance: Floats, times: Callable[[Floats], Floats], matrix: Callable[[], Floats]) -> "Correlations":
        """From H's diagonal, and the same two for H."""
        scale = np.where(variance > 0, variance, np.inf) ** -0.5
        return cls(lambda vector: scale * times(scale * vector), lambda: unit_diagonal(matrix()))


class Path(NamedTuple):
    """What is expected of each coming bar. The arrays are bars by assets."""

    mean: Floats
    variance: Floats
    correlations: list[Correlations]


def unit_diagonal(matrix: Floats) -> Floats:
    scale = np.where(np.diag(matrix) > 0, np.diag(matrix), np.inf) ** -0.5
    correlation = np.clip(0.5 * (matrix + matrix.T) * np.outer(scale, scale), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def with_variance(correlation: Floats, variance: Floats) -> Floats:
    volatility = np.sqrt(variance)
    matrix = correlation * np.outer(volatility, volatility)
    np.fill_diagonal(matrix, variance)
    return matrix


def long_run_variances(margins: Margins) -> Floats:
    parts = zip(margins.members, margins.variance, margins.memories(), strict=True)
    return np.array([long_run_variance(Margins([member], np.array([h]), [memory])) for member, h, memory in parts])


def backfilled(variance: Floats) -> Floats:
    """With each series' first variance in the bars before it."""
    first = variance[np.argmin(np.isnan(variance), axis=0), np.arange(variance.shape[1])]
    return np.where(np.isnan(variance), first, variance)


def take(arrays: Iterator[bytes], *shape: int) -> Floats:
    """The next stored array. Raises ValueError if there is none of that shape."""
    return from_bytes(next(arrays, b"missing"), *shape)


class Joint(ABC):
    """It works on trusted arrays. `margins` has each asset's mean and variance, which may be NaN for unknown."""

    margins: Margins

    @abstractmethod
    def step(self, returns: Floats) -> tuple[Floats, Floats]:
        """Step through `returns` (bars by assets); returns each bar's shocks, and the variance that it was given."""

    @abstractmethod
    def copy(self) -> Self: ...

    @abstractmethod
    def correlations(self) -> Correlations:
        """The next bar's, good until the next step."""

    @abstractmethod
    def ahead(self, bars: int) -> Path: ...

    @abstractmethod
    def long_run(self) -> Floats:
        """The H that forecasts tend to."""

    @abstractmethod
    def arrays(self) -> list[Floats]:
        """All the state beyond the margins'."""

    def advance(self, returns: Floats) -> Floats:
        """`step`, for the shocks alone."""
        return self.step(returns)[0]

    def preview(self, returns: Floats) -> tuple[Margins, Callable[[Floats], Floats]]:
        """The margins after one more bar, and what multiplies a vector by R then. Nothing here changes."""
        other = self.copy()
        other.step(returns[None])
        return other.margins, other.correlations().times

    def covariance(self) -> Floats:
        return with_variance(self.correlations().matrix(), self.margins.variance)

    def times(self, weights: Floats) -> Floats:
        """H times `weights`, without building H. An asset of unknown variance counts for nothing."""
        volatility = np.sqrt(np.fmax(self.margins.variance, 0.0))
        return volatility * self.correlations().times(volatility * weights)


class Correlated(Joint):
    """Univariate margins, and their correlation process."""

    def __init__(self, margins: Margins, correlation: Correlation) -> None:
        self.margins, self.correlation = margins, correlation

    def step(self, returns: Floats) -> tuple[Floats, Floats]:
        residuals, variance = self.margins.advance(returns)
        shocks = standardise(residuals, variance)
        self.correlation.advance(residuals if self.correlation.on_residuals else shocks)
        return shocks, variance

    def copy(self) -> "Correlated":
        return Correlated(self.margins.copy(), self.correlation.copy())

    def correlations(self) -> Correlations:
        return Correlations(self.correlation.times, self.correlation.matrix)

    def ahead(self, bars: int) -> Path:
        times, matrix = self.correlation.times, self.correlation.matrix
        later = [Correlations(partial(times, ahead=k), partial(matrix, ahead=k)) for k in range(bars)]
        return Path(*expected_path(self.margins, bars), later)

    def long_run(self) -> Floats:
        return with_variance(self.correlation.matrix(np.inf), long_run_variances(self.margins))

    def arrays(self) -> list[Floats]:
        return self.correlation.arrays()

    def preview(self, returns: Floats) -> tuple[Margins, Callable[[Floats], Floats]]:
        margins, correlation = self.margins.copy(), self.correlation
        (residuals,), (variance,) = margins.advance(returns[None])
        if np.count_nonzero(np.isnan(returns) | correlation.missed) > _MAX_PREVIEW_GAPS:
            return margins, correlation.times
        return margins, correlation.times_after(
            residuals if correlation.on_residuals else standardise(residuals, variance)
        )
