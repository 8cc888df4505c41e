"""How `dvech` and each BEKK build a recurrence from a vector x of free parameters.

Each weight comes from a matrix F, its root. A full BEKK is a sandwich, and its weight is F itself. The other models
multiply entry by entry, and their weight is F F^T, which keeps H positive semi-definite:

    bekk-scalar     F is a column that repeats one number
    bekk-diagonal   F is a column
    dvech           F is symmetric

The intercept is F F^T too, for a symmetric F. A triangular one would make some asset come first.
"""

import math

import numpy as np

from ...arrays import Floats, Integers
from ..names import CovarianceName, count_parameters
from ..newton import Evaluation
from ..square_root import symmetric_root
from .recurrence import Recurrence

_INTERCEPT_FLOOR = 1e-10  # added to the diagonal, so that H always has an inverse
_MIN_START_EIGENVALUE = 1e-5  # of an intercept to search from: the gradient by its root vanishes at zero


class Form:
    """One model's layout of x, for one sample. It never changes.

    x holds each weight's root, and then the intercept's. A targeted model has no free intercept: it takes the one that
    makes `moments`, the residuals' correlations, the long-run H. Anything in x beyond `size` is ignored.
    """

    def __init__(self, name: CovarianceName, moments: Floats) -> None:
        assets = len(moments)
        self.name = name
        self.moments = moments
        self.size = count_parameters(name, assets)
        self.sandwich = name.family in ("bekk", "bekk-asymmetric")
        one_root = _root_indices(name.family, assets)
        root_size = int(one_root.max()) + 1
        weight_count = 3 if name.family == "bekk-asymmetric" else 2
        self.weights_size = weight_count * root_size  # how much of x is the weights'
        # Where each entry of the roots is in x. Entries that must be equal share an index.
        self.root_indices = np.array([one_root + k * root_size for k in range(weight_count)])
        self._intercept_indices = _symmetric_indices(assets) + self.weights_size

    def roots(self, x: Floats) -> Floats:
        """A stack of each weight's F."""
        return x[self.root_indices]

    def vector(self, roots: Floats, intercept: Floats) -> Floats:
        """The x that has these `roots` and, unless the model is targeted, this `intercept`."""
        x = np.zeros(self.size)
        x[self.root_indices] = roots
        if not self.name.targeted:
            x[self._intercept_indices] = symmetric_root(intercept, _MIN_START_EIGENVALUE)
        return x

    def recurrence(self, x: Floats) -> Recurrence:
        """The matrices that x stands for."""
        roots = self.roots(x)
        weights = roots if self.sandwich else roots @ roots.mT
        if self.name.targeted:
            without_intercept = Recurrence(np.zeros(self.moments.shape), weights, self.sandwich)
            intercept = self.moments - without_intercept.apply(without_intercept.expected_sources(self.moments))
        else:
            root = x[self._intercept_indices]
            intercept = root @ root.T + _INTERCEPT_FLOOR * np.eye(len(root))
        return Recurrence(intercept, weights, self.sandwich)

    def gradient(self, x: Floats, recurrence: Recurrence, by_intercept: Floats, by_weights: Floats) -> Floats:
        """The chain rule through `recurrence(x)`: derivatives by its matrices, as a gradient by x."""
        if self.name.targeted:  # the intercept then depends on the weights
            by_weights = by_weights - recurrence.by_weights(recurrence.expected_sources(self.moments), by_intercept)
        by_roots = by_weights if self.sandwich else 2 * by_weights @ self.roots(x)
        gradient = _sums_by_index(self.root_indices, by_roots, len(x))
        if not self.name.targeted:
            by_root = 2 * by_intercept @ x[self._intercept_indices]
            gradient += _sums_by_index(self._intercept_indices, by_root, len(x))
        return gradient

    def barrier(self, x: Floats) -> Evaluation:
        """A smooth function that is finite just where the model is stationary and has a definite intercept."""
        try:
            return self._targeted_barrier(x) if self.name.targeted else self._stationarity_barrier(x)
        except np.linalg.LinAlgError:
            return Evaluation(math.inf, np.zeros(len(x)))

    def _targeted_barrier(self, x: Floats) -> Evaluation:
        """The trace of the intercept's inverse. Raises LinAlgError unless the intercept is positive definite."""
        recurrence = self.recurrence(x)
        np.linalg.cholesky(recurrence.intercept)
        inverse = np.linalg.inv(recurrence.intercept)
        by_intercept = -inverse @ inverse
        by_weights = np.zeros(recurrence.weights.shape)
        return Evaluation(np.trace(inverse), self.gradient(x, recurrence, by_intercept, by_weights))

    def _stationarity_barrier(self, x: Floats) -> Evaluation:
        """The trace of the long-run H under an intercept of I. Raises LinAlgError unless that is positive definite."""
        recurrence = self.recurrence(x)
        identity = np.eye(len(self.moments))
        # `adjoint` is the derivative of the trace by anything that is added to every bar's H.
        if self.sandwich:
            system = np.eye(identity.size) - recurrence.transition()
            long_run = np.linalg.solve(system, identity.ravel()).reshape(identity.shape)
            adjoint = np.linalg.solve(system.T, identity.ravel()).reshape(identity.shape)
        else:
            long_run = np.linalg.inv(identity * (1 - recurrence.weights.sum(axis=0)))
            adjoint = long_run
        np.linalg.cholesky(long_run)
        by_intercept = np.zeros(identity.shape)
        by_weights = recurrence.by_weights(recurrence.linear_sources(long_run), adjoint)
        return Evaluation(np.trace(long_run), self.gradient(x, recurrence, by_intercept, by_weights))


def _root_indices(family: str, assets: int) -> Integers:
    """An array in the shape of one weight's root, which numbers its free entries from 0."""
    if family == "bekk-scalar":
        return np.zeros((assets, 1), np.int64)
    if family == "bekk-diagonal":
        return np.arange(assets).reshape(assets, 1)
    if family == "dvech":
        return _symmetric_indices(assets)
    return np.arange(assets * assets).reshape(assets, assets)


def _symmetric_indices(assets: int) -> Integers:
    """A symmetric array that numbers its lower triangle, row after row."""
    lower = np.tri(assets, dtype=bool)
    numbers = np.arange(lower.sum())
    indices = np.zeros((assets, assets), np.int64)
    indices[lower] = numbers
    indices.T[lower] = numbers
    return indices


def _sums_by_index(indices: Integers, values: Floats, size: int) -> Floats:
    """A vector of that `size`, with each of `values` added in at its index."""
    return np.bincount(indices.ravel(), values.ravel(), size).astype(np.float64, copy=False)
