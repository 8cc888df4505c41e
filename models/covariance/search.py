"""The second stage of a covariance fit: the correlation process, given the margins."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Flags, Floats, Integers
from ..distributions import MAX_ETA, MIN_ETA, START_ETA
from ..inference import Surface
from ..jit import kernel, strict_kernel
from ..optimizer import MAX_ITERATIONS, minimize
from ..outcomes import MIN_RETURNS
from ..volatility.state import standardise
from .likelihood import ETA, A, B, G, Panel, composite_objective, entries, full_objective
from .names import CovarianceName
from .parameters import Dynamics, ewma_dynamics
from .process import Correlation, pack
from .target import Target, usable_shocks

MAX_FULL_ASSETS = 10  # beyond this, `auto` takes the composite likelihood
_SCOUTED_ASSETS = 50  # of many, so many try the cold starts, and all then go on from the best
_SAME_ASSET = 0.9999  # the correlation
_STARTS = [(0.02, 0.95), (0.03, 0.6), (0.004, 0.992)]
_MAX_PERSISTENCE = 1 - 1e-6
_CONSTRAINTS = np.array(  # on (a, b, eta, g); g's weight in the first depends on the data
    [
        [-1, -1, 0, 0, -_MAX_PERSISTENCE],
        [1, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 1, 0, MIN_ETA],
        [0, 0, -1, 0, -MAX_ETA],
        [0, 0, 0, 1, 0],
    ]
)
_NEVER_EXACT = MAX_ITERATIONS + 1


class Residuals:
    """What the margins leave (bars by assets, NaN for a gap), and all that the second stage derives from it."""

    def __init__(self, residuals: Floats, variance: Floats) -> None:
        self.residuals, self.variance = residuals, variance
        self.shocks = standardise(residuals, variance)
        self.usable = usable_shocks(self.shocks, np.zeros(residuals.shape[1], dtype=bool))[0]
        self.target = Target.estimate(self.shocks)

    def _first(self, dynamics: Dynamics) -> Floats:
        """Q before the first bar: Qbar, or for `ewma` the residuals' second moments."""
        if dynamics.family != "ewma":
            return self.target.matrix
        seen = ~np.isnan(self.residuals)
        if seen.all():
            return self.residuals.T @ self.residuals / len(seen)
        squares = np.nansum(self.residuals**2, axis=0) / np.maximum(seen.sum(axis=0), 1)
        scale = np.sqrt(squares / np.diag(self.target.matrix))
        return self.target.matrix * np.outer(scale, scale)

    @cached_property
    def _negative(self) -> tuple[Floats, float]:
        """Nbar, and the least delta for which delta Qbar - Nbar is positive semi-definite."""
        falls, total = np.minimum(self.usable, 0.0), np.zeros(self.target.matrix.shape)
        for t in np.flatnonzero(np.isnan(falls).any(axis=1)):
            falls[t], missing, left = self.target.complete(falls[t])
            total[np.ix_(missing, missing)] += 0.5 * left
        negative = (total + falls.T @ falls) / len(falls)
        return negative, max(float(eigvalsh(negative, self.target.matrix)[-1]), 1e-3)

    def start(self, dynamics: Dynamics) -> tuple[Correlation, Floats]:
        """The process before the first bar, and what drives it."""
        negative = None
        if dynamics.g:  # on other bars or assets than g was fitted to, Nbar may need scaling down to fit under Qbar
            negative, delta = self._negative
            negative = negative * min(1.0, (1 - dynamics.a - dynamics.b) / (dynamics.g * delta))
        process = Correlation(dynamics, self.target, pack(self._first(dynamics)), negative)
        return process, self.residuals if process.on_residuals else self.shocks

    def filter(self, dynamics: Dynamics) -> Correlation:
        """The process after the last bar."""
        process, drivers = self.start(dynamics)
        process.advance(drivers)
        return process

    def _products(self, series: Floats, share: float, rows: Integers, columns: Integers) -> Floats:
        """Each bar's expected products: a gap is filled by regression, with that `share` of the variance left."""
        products = _pair_products(series, rows, columns)
        for t in np.flatnonzero(np.isnan(series).any(axis=1)):
            filled, missing, left = self.target.complete(series[t])
            places = np.full(len(filled), -1)
            places[missing] = np.arange(len(missing))
            i, j = places[rows], places[columns]
            products[t] = filled[rows] * filled[columns] + np.where((i >= 0) & (j >= 0), share * left[i, j], 0.0)
        return products

    def panel(self, dynamics: Dynamics, free: list[int], full: bool) -> Panel:
        rows, columns = entries(self.usable.shape[1], full)
        products, negatives = self._products(self.usable, 1.0, rows, columns), np.zeros((0, 0))
        if dynamics.family == "ewma":
            volatility = np.sqrt(np.nan_to_num(self.variance))
            products *= volatility[:, rows] * volatility[:, columns]
        if dynamics.family == "adcc":
            negatives = self._products(np.minimum(self.usable, 0.0), 0.5, rows, columns)
            negatives -= self._negative[0][rows, columns]
        target, first = self.target.matrix[rows, columns], self._first(dynamics)[rows, columns]
        places, scores = np.array(free, dtype=np.int64), np.zeros((len(products), 4))
        return Panel(self.usable, products, negatives, target, first, dynamics.theta, places, scores)

    def _distinct(self, among: Flags | None) -> "Residuals":
        """Without any asset that repeats another, since it would make the likelihood unbounded."""
        among = np.ones(self.usable.shape[1], dtype=bool) if among is None else among
        scale = np.sqrt(np.diag(self.target.matrix))
        repeats = np.tril(np.abs(self.target.matrix) > _SAME_ASSET * np.outer(scale, scale), -1)
        keep = among & ~repeats[:, among].any(axis=1)
        return self if keep.all() else Residuals(self.residuals.compress(keep, 1), self.variance.compress(keep, 1))

    def estimate(
        self,
        name: CovarianceName,
        heavy: bool,
        likelihood: str,
        start: Dynamics | None = None,
        among: Flags | None = None,
    ) -> tuple[Dynamics, bool]:
        """The best parameters for the assets `among`, and whether the search converged."""
        fixed = ewma_dynamics(name.decay) if name.family == "ewma" else Dynamics(cast(Any, name.family), 0.0, 0.0, 0.0)
        return self._distinct(among)._search(fixed, heavy, likelihood, start)

    def _problem(self, family: str, heavy: bool, likelihood: str) -> tuple[bool, list[int], Floats]:
        """Whether the likelihood is the full one, what is estimated, and the constraints on that."""
        assets = self.usable.shape[1]
        # An EWMA matrix of many assets is singular, and has no full likelihood.
        auto = assets <= MAX_FULL_ASSETS and family != "ewma"
        full = assets == 1 or likelihood == "full" or (likelihood == "auto" and auto)
        seen = ~np.isnan(self.usable)
        shared = np.sum(seen.sum(axis=1) > 1 if full else (seen[:, 1:] & seen[:, :-1]).any(axis=1))
        moving = family in ("dcc", "adcc") and bool(shared >= MIN_RETURNS)  # with fewer, a and b would follow noise
        free, constraints = [A, B] * moving + [ETA] * heavy + [G] * (moving and family == "adcc"), _CONSTRAINTS.copy()
        if G in free:
            constraints[0, G] = -self._negative[1]
        return full, free, np.ascontiguousarray(constraints[constraints[:, free].any(axis=1)][:, [*free, -1]])

    def _search(self, fixed: Dynamics, heavy: bool, likelihood: str, start: Dynamics | None) -> tuple[Dynamics, bool]:
        full, free, constraints = self._problem(fixed.family, heavy, likelihood)
        if not free:
            return fixed, True
        panel, moving = self.panel(fixed, free, full), A in free
        if start is None and moving and not full and (stride := self.usable.shape[1] // _SCOUTED_ASSETS) > 2:
            few = Residuals(self.residuals[:, ::stride].copy(), self.variance[:, ::stride].copy())
            start = few._search(fixed, heavy, likelihood, None)[0]
        starts = [np.array([a, b, START_ETA, a]) for a, b in _STARTS[: None if moving else 1]]
        if G in free:
            starts.append(self._search(Dynamics("dcc", 0.0, 0.0, 0.0), heavy, likelihood, None)[0].theta)
        warm = start is not None and start.family == fixed.family and bool(start.eta) == heavy
        best, least, converged = np.zeros(len(free)), math.inf, False
        for attempt, theta in enumerate(([start.theta] if start and warm else []) + starts):
            if G in free:
                theta[G] = min(theta[G], 0.9 * max(_MAX_PERSISTENCE - theta[A] - theta[B], 0.0) / self._negative[1])
            x = theta[free]
            search = _search_full if full else _search_composite
            value, settled = search(panel, x, constraints, best, least if converged else math.inf)
            if attempt == 0 or value < least - 1e-7 or (settled and not converged and value < least + 1e-4):
                best, least, converged = x, value, settled
            if warm and attempt == 0 and converged and not (moving and best[0] + best[-1] * (G in free) < 1e-4):
                break
        panel.theta[free] = np.maximum(best, 0.0)
        return Dynamics(fixed.family, *panel.theta.tolist()), converged

    def surface(self, dynamics: Dynamics, likelihood: str) -> tuple[Surface, bool]:
        """The likelihood that was maximised, and whether it is the full one."""
        part = self._distinct(None)
        full, free, constraints = part._problem(dynamics.family, bool(dynamics.eta), likelihood)
        panel, names = part.panel(dynamics, free, full), [("a", "b", "nu", "g")[place] for place in free]

        def scores(x: Floats) -> Floats:
            pinned = np.column_stack([np.eye(len(x)), x])  # the search evaluates x and stops: nothing new to compile
            (_search_full if full else _search_composite)(panel, x.copy(), np.vstack([pinned, -pinned]), x, math.inf)
            return -panel.scores[:, free]

        def publish(x: Floats) -> dict[str, float]:
            return {name: 1 / value if name == "nu" else value for name, value in zip(names, x.tolist(), strict=True)}

        return Surface(dynamics.theta[free], names, constraints, scores, publish), full


@strict_kernel
def _pair_products(series: Floats, rows: Integers, columns: Integers) -> Floats:
    products = np.empty((series.shape[0], rows.size))
    for t in range(series.shape[0]):
        for k in range(rows.size):
            products[t, k] = series[t, np.uint64(rows[k])] * series[t, np.uint64(columns[k])]
    return products


@kernel
def _search_full(panel: Panel, x: Floats, constraints: Floats, known: Floats, least: float) -> tuple[float, bool]:
    return minimize(full_objective, panel, x, constraints, _NEVER_EXACT, known, least)


@kernel
def _search_composite(panel: Panel, x: Floats, constraints: Floats, known: Floats, least: float) -> tuple[float, bool]:
    return minimize(composite_objective, panel, x, constraints, _NEVER_EXACT, known, least)
