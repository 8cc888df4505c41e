"""The second stage of a covariance fit: the correlation process, given the margins."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..distributions import MAX_ETA, MIN_ETA, START_ETA
from ..jit import kernel
from ..names import ModelName
from ..optimizer import MAX_ITERATIONS, minimize
from ..outcomes import MIN_RETURNS
from ..volatility.state import standardise
from .likelihood import ETA, A, B, Panel, composite_objective, entries, full_objective
from .process import Correlation, pack
from .target import Target, usable_shocks

MAX_FULL_ASSETS = 10  # beyond this, `auto` takes the composite likelihood
_SAME_ASSET = 0.9999  # the correlation
_STARTS = [(0.02, 0.95), (0.03, 0.6), (0.004, 0.992)]
_CONSTRAINTS = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [-1, -1, 0, 1e-6 - 1], [0, 0, 1, MIN_ETA], [0, 0, -1, -MAX_ETA]], dtype=np.float64
)
_NEVER_EXACT = MAX_ITERATIONS + 1


class Dynamics(NamedTuple):
    """The parameters of a correlation process. `eta` is the joint t's 1/nu, or 0 for the normal."""

    family: str
    a: float
    b: float
    eta: float

    @property
    def params(self) -> dict[str, float]:
        named = {"ewma": {"lambda": self.b}, "ccc": {}, "dcc": {"a": self.a, "b": self.b}}[self.family]
        return {**named, "nu": 1 / self.eta} if self.eta else named


def ewma_dynamics(decay: float) -> Dynamics:
    return Dynamics("ewma", 1 - decay, decay, 0.0)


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

    def start(self, dynamics: Dynamics) -> tuple[Correlation, Floats]:
        """The process before the first bar, and what drives it."""
        on_residuals = dynamics.family == "ewma"
        process = Correlation(dynamics.a, dynamics.b, on_residuals, self.target, pack(self._first(dynamics)))
        return process, self.residuals if on_residuals else self.shocks

    def filter(self, dynamics: Dynamics) -> Correlation:
        """The process after the last bar."""
        process, drivers = self.start(dynamics)
        process.advance(drivers)
        return process

    def panel(self, dynamics: Dynamics, free: list[int], full: bool) -> Panel:
        rows, columns = entries(self.usable.shape[1], full)
        products = self.usable[:, rows] * self.usable[:, columns]
        for t in np.flatnonzero(np.isnan(self.usable).any(axis=1)):
            filled, missing, left = self.target.complete(self.usable[t])
            places = np.full(len(filled), -1)
            places[missing] = np.arange(len(missing))
            i, j = places[rows], places[columns]
            products[t] = filled[rows] * filled[columns] + np.where((i >= 0) & (j >= 0), left[i, j], 0.0)
        if dynamics.family == "ewma":
            volatility = np.sqrt(np.nan_to_num(self.variance))
            products *= volatility[:, rows] * volatility[:, columns]
        target, first = self.target.matrix[rows, columns], self._first(dynamics)[rows, columns]
        theta = np.array(dynamics[1:], dtype=np.float64)
        return Panel(self.usable, np.ascontiguousarray(products), target, first, theta, np.array(free, dtype=np.int64))

    def estimate(
        self, name: ModelName, heavy: bool, likelihood: str, start: Dynamics | None = None, among: Flags | None = None
    ) -> tuple[Dynamics, bool]:
        """The best parameters for the assets `among`, and whether the search converged.

        An asset that repeats another is left out, since it would make the likelihood unbounded.
        """
        among = np.ones(self.usable.shape[1], dtype=bool) if among is None else among
        scale = np.sqrt(np.diag(self.target.matrix))
        repeats = np.tril(np.abs(self.target.matrix) > _SAME_ASSET * np.outer(scale, scale), -1)
        keep = among & ~repeats[:, among].any(axis=1)
        part = self if keep.all() else Residuals(self.residuals.compress(keep, 1), self.variance.compress(keep, 1))
        return part._search(name, heavy, likelihood, start)

    def _search(self, name: ModelName, heavy: bool, likelihood: str, start: Dynamics | None) -> tuple[Dynamics, bool]:
        assets = self.usable.shape[1]
        fixed = ewma_dynamics(name.decay) if name.family == "ewma" else Dynamics(name.family, 0.0, 0.0, 0.0)
        # An EWMA matrix of many assets is singular, and has no full likelihood.
        auto = assets <= MAX_FULL_ASSETS and name.family != "ewma"
        full = assets == 1 or likelihood == "full" or (likelihood == "auto" and auto)
        seen = ~np.isnan(self.usable)
        shared = np.sum(seen.sum(axis=1) > 1 if full else (seen[:, 1:] & seen[:, :-1]).any(axis=1))
        moving = name.family == "dcc" and bool(shared >= MIN_RETURNS)  # with fewer, a and b would follow noise
        free = [A, B] * moving + [ETA] * heavy
        if not free:
            return fixed, True
        panel = self.panel(fixed, free, full)
        constraints = np.ascontiguousarray(_CONSTRAINTS[_CONSTRAINTS[:, free].any(axis=1)][:, [*free, -1]])
        starts = [(a, b, START_ETA) for a, b in _STARTS[: None if moving else 1]]
        warm = start is not None and start.family == name.family and bool(start.eta) == heavy
        best, least, converged = np.zeros(len(free)), math.inf, False
        for attempt, theta in enumerate(([start[1:]] if start and warm else []) + starts):
            x = np.array(theta, dtype=np.float64)[free]
            search = _search_full if full else _search_composite
            value, settled = search(panel, x, constraints, best, least if converged else math.inf)
            if attempt == 0 or value < least - 1e-7 or (settled and not converged and value < least + 1e-4):
                best, least, converged = x, value, settled
            if warm and attempt == 0 and converged and not (moving and best[0] < 1e-4):
                break
        panel.theta[free] = np.maximum(best, 0.0)
        return Dynamics(name.family, *panel.theta.tolist()), converged


@kernel
def _search_full(panel: Panel, x: Floats, constraints: Floats, known: Floats, least: float) -> tuple[float, bool]:
    return minimize(full_objective, panel, x, constraints, _NEVER_EXACT, known, least)


@kernel
def _search_composite(panel: Panel, x: Floats, constraints: Floats, known: Floats, least: float) -> tuple[float, bool]:
    return minimize(composite_objective, panel, x, constraints, _NEVER_EXACT, known, least)
