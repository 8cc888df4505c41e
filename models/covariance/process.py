"""The correlation process that `ewma`, `ccc`, `dcc` and `adcc` share.

    Q = (1 - a - b) Qbar + a u' u'^T + b Q' + g (n' n'^T - Nbar),  R = Q scaled to a unit diagonal

`dcc` is driven by the shocks, u = z, and `ccc` is the same with a = b = 0. `ewma` is driven by the residuals, u = e,
with a + b = 1. Only `adcc` has g, and n = min(z, 0). Q is kept as its lower triangle, row after row.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..jit import kernel
from ..volatility.state import standardise
from .parameters import Dynamics
from .target import Target, usable_shocks

_LONG_RUN = 64


def pack(matrix: Floats) -> Floats:
    return matrix[np.tri(len(matrix), dtype=bool)]


def unpack(packed: Floats, assets: int) -> Floats:
    matrix, lower = np.empty((assets, assets)), np.tri(assets, dtype=bool)
    matrix[lower] = matrix.T[lower] = packed
    return matrix


class Correlation:
    """Q and what moves it. Without a `target`, as before a first fit, gaps are filled from Q itself."""

    def __init__(self, dynamics: Dynamics, target: Target | None, q: Floats, negative: Floats | None = None) -> None:
        """`negative` is Nbar."""
        self.dynamics, self.target, self.q, self.negative = dynamics, target, q, negative
        self.a, self.b, self.g, self.on_residuals = dynamics.a, dynamics.b, dynamics.g, dynamics.family == "ewma"
        self.assets = math.isqrt(2 * len(q))
        self.missed = np.zeros(self.assets, dtype=bool)
        self._diagonal = np.cumsum(np.arange(1, self.assets + 1)) - 1
        self._long_run = np.zeros(len(q)) if self.on_residuals or target is None else pack(target.matrix)
        self._intercept = (1 - self.a - self.b) * self._long_run
        if negative is not None:
            self._intercept -= self.g * pack(negative)

    def arrays(self) -> list[Floats]:
        """Q, which assets missed the last bar, Qbar and Nbar; the last two are empty if there are none."""
        moments = (self.target and self.target.matrix, self.negative)
        return [self.q, 1.0 * self.missed, *(np.zeros(0) if each is None else pack(each) for each in moments)]

    def select(self, assets: Integers) -> "Correlation":
        """The same process for just those assets."""
        block = np.ix_(assets, assets)
        target, negative = self.target and Target(self.target.matrix[block]), self.negative
        q = pack(unpack(self.q, self.assets)[block])
        other = Correlation(self.dynamics, target, q, None if negative is None else negative[block])
        other.missed = self.missed[assets]
        return other

    def advance(self, drivers: Floats) -> None:
        """Step through u, bars by assets, with NaN for a gap."""
        gaps, done = [], 0
        if len(drivers) and _any_gap(drivers, self.missed):
            drivers, self.missed = usable_shocks(drivers, self.missed)
            gaps = np.flatnonzero(np.isnan(drivers).any(axis=1)).tolist()
        if self.g:
            return self._advance_asymmetric(drivers)
        if self.a == 0:
            return
        for t in gaps:
            self._run(drivers[done:t])
            filled, missing, left = self._complete(drivers[t])
            _advance(self.q, self._intercept, self.a, self.b, filled[None])
            _add_block(self.q, missing, self.a * left)
            done = t + 1
        self._run(drivers[done:])

    def _run(self, drivers: Floats) -> None:
        """Bars without a gap. A long run of many assets is one matrix product, over the bars that still count."""
        if len(drivers) < _LONG_RUN or self.assets < _LONG_RUN:
            return _advance(self.q, self._intercept, self.a, self.b, drivers)
        weights = self.b ** np.arange(len(drivers))[::-1]
        first = int(np.argmax(weights > 1e-20))
        weighted = drivers[first:] * np.sqrt(self.a * weights[first:, None])
        self.q[:] = self.b * weights[0] * self.q + weights.sum() * self._intercept + pack(weighted.T @ weighted)

    def _advance_asymmetric(self, drivers: Floats) -> None:
        nothing = np.zeros(len(self.q))
        for u in drivers:
            n, missing, left = np.minimum(u, 0.0), None, None
            if np.isnan(u).any():
                n, (u, missing, left) = self._complete(n)[0], self._complete(u)
            _advance(self.q, self._intercept, self.a, self.b, u[None])
            _advance(self.q, nothing, self.g, 1.0, n[None])
            if missing is not None and left is not None:
                _add_block(self.q, missing, (self.a + 0.5 * self.g) * left)

    def _complete(self, driver: Floats) -> tuple[Floats, Integers, Floats]:
        # A recent estimate rests on some thirty bars, so the more assets there are, the less it is trusted.
        ridge = self.assets / (self.assets + 1000)
        target = self.target or Target((1 - ridge) * self.matrix() + ridge * np.eye(self.assets))
        if not self.on_residuals:
            return target.complete(driver)
        variance = self.q[self._diagonal] / np.diag(target.matrix)
        filled, missing, left = target.complete(standardise(driver, variance))
        scale = np.sqrt(variance)
        return np.where(np.isnan(driver), filled * scale, driver), missing, left * np.outer(*[scale[missing]] * 2)

    def _left(self, ahead: float) -> float:
        """The share of today's R in the one expected `ahead` bars later."""
        return 1.0 if self.on_residuals or self.a == self.g == 0 else self.dynamics.persistence**ahead

    def matrix(self, ahead: float = 0) -> Floats:
        """R, or the R expected `ahead` bars later."""
        if (left := self._left(ahead)) == 1:
            return self._scaled(self.q)
        return left * self._scaled(self.q) + (1 - left) * self._scaled(self._long_run)

    def _scaled(self, q: Floats) -> Floats:
        diagonal = q[self._diagonal]
        scale = np.where(diagonal > 1e-300, diagonal, np.inf) ** -0.5  # 0 for an asset that Q has not seen move
        matrix = np.clip(unpack(q, self.assets) * np.outer(scale, scale), -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def times(self, vector: Floats, ahead: int = 0) -> Floats:
        """R times `vector`, without building R; or the R expected `ahead` bars later, on its way to the long run."""
        product = _correlate(self.q, vector)
        if ahead == 0 or (left := self._left(ahead)) == 1:
            return product
        return left * product + (1 - left) * _correlate(self._long_run, vector)

    def copy(self) -> "Correlation":
        other = copy.copy(self)
        other.q = self.q.copy()
        return other

    def times_after(self, driver: Floats) -> Callable[[Floats], Floats]:
        """What `times` would be after one more bar. Without a gap, that Q is never built."""
        if self.a and not self.g and not _any_gap(driver[None], self.missed):
            return lambda vector: _correlate_after(self.q, self._intercept, self.a, self.b, driver, vector)
        other = self.copy()
        other.advance(driver[None])
        return other.times


@kernel
def _any_gap(drivers: Floats, missed: Flags) -> bool:
    found = False
    for i in range(missed.size):
        found |= missed[i]
    for t in range(drivers.shape[0]):
        for i in range(missed.size):
            found |= math.isnan(drivers[t, i])
    return found


@kernel
def _advance(q: Floats, intercept: Floats, a: float, b: float, drivers: Floats) -> None:
    for t in range(drivers.shape[0]):
        u, start = drivers[t], 0
        for i in range(u.size):
            row, constant, weight = q[start : start + i + 1], intercept[start : start + i + 1], a * u[i]
            for j in range(row.size):
                row[j] = constant[j] + weight * u[j] + b * row[j]
            start += i + 1


@kernel
def _add_block(q: Floats, places: Integers, block: Floats) -> None:
    for i in range(places.size):
        start = places[i] * (places[i] + 1) // 2
        for j in range(i + 1):
            q[start + places[j]] += block[i, j]


@kernel
def _correlate(q: Floats, vector: Floats) -> Floats:
    n = vector.size
    scale, scaled, result = np.zeros(n), np.zeros(n), np.zeros(n)
    start = 0
    for i in range(n):
        if q[start + i] > 1e-300:
            scale[i] = 1.0 / math.sqrt(q[start + i])
        scaled[i] = own = scale[i] * vector[i]
        row, total = q[start : start + i], 0.0
        for j in range(row.size):
            total += row[j] * scaled[j]
            result[j] += row[j] * own
        result[i] = total
        start += i + 1
    for i in range(n):
        result[i] = vector[i] + scale[i] * result[i]
    return result


@kernel
def _correlate_after(q: Floats, intercept: Floats, a: float, b: float, u: Floats, vector: Floats) -> Floats:
    n = vector.size
    scale, scaled, result = np.zeros(n), np.zeros(n), np.zeros(n)
    start = 0
    for i in range(n):
        weight = a * u[i]
        diagonal = intercept[start + i] + weight * u[i] + b * q[start + i]
        if diagonal > 1e-300:
            scale[i] = 1.0 / math.sqrt(diagonal)
        scaled[i] = own = scale[i] * vector[i]
        row, constant, total = q[start : start + i], intercept[start : start + i], 0.0
        for j in range(row.size):
            entry = constant[j] + weight * u[j] + b * row[j]
            total += entry * scaled[j]
            result[j] += entry * own
        result[i] = total
        start += i + 1
    for i in range(n):
        result[i] = vector[i] + scale[i] * result[i]
    return result
