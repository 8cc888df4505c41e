"""How `dvech` and each BEKK build a recurrence from a vector of free parameters, on returns of unit variance.

Whatever must be positive semi-definite is F F^T. F is symmetric, not triangular, so no asset comes first.
"""

import math

import numpy as np

from ..arrays import Floats, Integers
from .names import CovarianceName, count_parameters
from .recurrence import SHARES, Recurrence

FLOOR = 1e-10  # on the intercept's diagonal, so that H always has an inverse


def root(matrix: Floats, least: float) -> Floats:
    """The symmetric square root, with eigenvalues raised to `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, least))[..., None, :]) @ vectors.mT


def _symmetric(assets: int) -> Integers:
    places, lower = np.zeros((assets, assets), np.int64), np.tri(assets, dtype=bool)
    places[lower] = places.T[lower] = np.arange(lower.sum())
    return places


class Form:
    """The vector holds each weight's F (a sandwich's own matrix), and then the intercept's unless it is targeted."""

    def __init__(self, name: CovarianceName, moments: Floats) -> None:
        self.name, self.moments, n = name, moments, len(moments)
        self.size, self.sandwich = count_parameters(name, n), name.family in ("bekk", "bekk-asymmetric")
        one = {
            "bekk-scalar": np.zeros((n, 1), np.int64),
            "bekk-diagonal": np.arange(n)[:, None],
            "dvech": _symmetric(n),
        }.get(name.family, np.arange(n * n).reshape(n, n))
        self.places = one + (one.max() + 1) * np.arange(2 + (name.family == "bekk-asymmetric"))[:, None, None]
        self.intercept_places = _symmetric(n) + self.places.max() + 1

    def vector(self, factors: Floats, intercept: Floats) -> Floats:
        x = np.zeros(self.size)
        x[self.places] = factors
        if not self.name.targeted:
            x[self.intercept_places] = root(intercept, 1e-5)
        return x

    def recurrence(self, x: Floats) -> Recurrence:
        factors = x[self.places]
        bare = Recurrence(self.moments, factors if self.sandwich else factors @ factors.mT, self.sandwich)
        if self.name.targeted:
            return bare._replace(intercept=self.moments - bare.apply(bare.expected_sources(self.moments)))
        factor = x[self.intercept_places]
        return bare._replace(intercept=factor @ factor.T + FLOOR * np.eye(len(factor)))

    def pull(self, x: Floats, recurrence: Recurrence, by_intercept: Floats, by_weights: Floats) -> Floats:
        """Derivatives by the recurrence's matrices, as derivatives by `x`."""
        if self.name.targeted:
            by_weights = by_weights - recurrence.pull(recurrence.expected_sources(self.moments), by_intercept)
        by_factors = by_weights if self.sandwich else 2 * by_weights @ x[self.places]
        gradient = np.bincount(self.places.ravel(), by_factors.ravel(), len(x)).astype(np.float64)
        if not self.name.targeted:
            by_factor = 2 * by_intercept @ x[self.intercept_places]
            gradient += np.bincount(self.intercept_places.ravel(), by_factor.ravel(), len(x))
        return gradient

    def barrier(self, x: Floats) -> tuple[float, Floats]:
        """A smooth function that is finite just where the model is stationary, with a definite intercept; its gradient.

        It is the trace of a targeted intercept's inverse, or else of the long-run H under an intercept of I.
        """
        recurrence, unit = self.recurrence(x), np.eye(len(self.moments))
        weights = recurrence.weights
        try:
            if self.name.targeted:
                np.linalg.cholesky(recurrence.intercept)
                inverse = np.linalg.inv(recurrence.intercept)
                return np.trace(inverse), self.pull(x, recurrence, -inverse @ inverse, 0 * weights)
            if self.sandwich:
                system = np.eye(unit.size) - recurrence.transition()
                level, slope = (np.linalg.solve(each, unit.ravel()).reshape(unit.shape) for each in (system, system.T))
            else:
                level = slope = np.linalg.inv(unit * (1 - weights.sum(axis=0)))
            np.linalg.cholesky(level)
        except np.linalg.LinAlgError:
            return math.inf, np.zeros(len(x))
        sources = np.multiply.outer(SHARES[: len(weights)], level)
        return np.trace(level), self.pull(x, recurrence, 0 * unit, recurrence.pull(sources, slope))
