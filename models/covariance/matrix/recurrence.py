"""The recursion that `dvech` and the BEKKs share, and where it is expected to lead.

    H = W + op(A, e'e'^T) + op(B, H') + op(G, n'n'^T),  n = min(e, 0)

op(M, X) is M^T X M for a sandwich, and the product entry by entry otherwise. M is called a weight, and X its source.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..reaction import Reaction
from .passes import forward_pass

_SOURCE_SHARES = (1.0, 1.0, 0.5)  # each source as a multiple of H, in the linear approximation to its expectation
_MAX_LONG_RUN_STEPS = 500
_EXPLOSIVE_VARIANCE = 1e12


def with_presample(residuals: Floats) -> Floats:
    """`residuals` after a bar of gaps, whose H and e e^T stand for the time before the sample. It is in C order."""
    padded = np.full((len(residuals) + 1, residuals.shape[1]), np.nan)
    padded[1:] = residuals
    return padded


class Recurrence(NamedTuple):
    """The matrices of the recursion. Each is assets by assets."""

    intercept: Floats  # W
    weights: Floats  # a stack of A, B and perhaps G
    sandwich: bool

    def run(self, first: Floats, residuals: Floats) -> Floats:
        """The H of each bar of `residuals`, of which `first` is the first; and then that of the bar after them."""
        covariances = np.empty((len(residuals) + 1, *first.shape))
        covariances[0] = first
        forward_pass(self.intercept, self.weights, self.sandwich, np.ascontiguousarray(residuals), covariances)
        return covariances

    def apply(self, sources: Floats) -> Floats:
        """The sum of each weight's op on its source: H without W."""
        terms = self.weights.mT @ sources @ self.weights if self.sandwich else self.weights * sources
        total = terms.sum(axis=0)
        return 0.5 * (total + total.T)

    def by_weights(self, sources: Floats, by_result: Floats) -> Floats:
        """The chain rule through `apply(sources)`: a derivative by its result, as one by the weights."""
        if self.sandwich:
            return 2 * sources @ self.weights @ by_result
        return sources * by_result

    def expected_sources(self, covariance: Floats) -> Floats:
        """The expectation of each source in a bar of that H, for elliptical returns."""
        if len(self.weights) == 2:
            return np.array([covariance, covariance])
        scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        rho = np.clip(covariance / scale, -1.0, 1.0)
        falls = scale * (rho * np.arccos(-rho) + np.sqrt(1 - rho * rho)) / (2 * math.pi)
        return np.array([covariance, covariance, falls])

    def linear_sources(self, covariance: Floats) -> Floats:
        """As `expected_sources`, but with n n^T counted as H/2, which is exact only on the diagonal."""
        return np.multiply.outer(_SOURCE_SHARES[: len(self.weights)], covariance)

    def expected_next(self, covariance: Floats) -> Floats:
        """The expectation of H after a bar of that H."""
        return self.intercept + self.apply(self.expected_sources(covariance))

    def reaction(self, covariance: Floats, books: Floats, eta: float) -> Reaction:
        """Of the `books` (books by assets), in a bar of that H."""
        variance = np.sum(books @ covariance * books, axis=1, keepdims=True)
        books = books / np.sqrt(np.where(variance > 0, variance, np.inf))
        moves = books @ covariance  # the residuals that are expected with a shock of 1 to each book

        def added_by(weight: Floats, residuals: Floats) -> Floats:
            """x^T op(M, e e^T) x, for each book x and its own row e."""
            if self.sandwich:
                return np.sum(residuals @ weight * books, axis=1) ** 2
            return np.sum((books * residuals) @ weight * (books * residuals), axis=1)

        rise = fall = added_by(self.weights[0], moves)
        if len(self.weights) == 3:
            rise = rise + added_by(self.weights[2], np.minimum(moves, 0.0))
            fall = fall + added_by(self.weights[2], np.maximum(moves, 0.0))

        # The rest of the news comes from shocks that are uncorrelated with the book's, but as large as it under a t.
        sources = self.expected_sources(covariance)
        persistence = np.sum(books @ self.apply(sources) * books, axis=1)
        sources[1] = 0.0
        all_news = np.sum(books @ self.apply(sources) * books, axis=1)
        own = (rise + fall) / 2
        size = own + np.maximum(all_news - own, 0.0) * eta / (1 - eta)
        return Reaction.of(size, (fall - rise) / 2, np.minimum(persistence, 1.0))

    def transition(self) -> Floats:
        """For a sandwich, the matrix that takes a flattened H to `apply(linear_sources(H))`."""
        shares = _SOURCE_SHARES[: len(self.weights)]
        terms = [share * np.kron(weight.T, weight.T) for share, weight in zip(shares, self.weights, strict=True)]
        return np.sum(terms, axis=0)

    @property
    def persistence(self) -> float:
        """The spectral radius of the linear map from one bar's H to the expectation of the next."""
        if self.sandwich:
            return float(np.abs(np.linalg.eigvals(self.transition())).max())
        return float(self.weights.sum(axis=0).max())

    def long_run(self, guess: Floats, units: Floats) -> Floats:
        """`units` times the H that `expected_next` leaves as it is; infinite if none is found from the `guess`."""
        if not self.sandwich:
            return units * self.intercept / (1 - self.weights.sum(axis=0))
        inverse = np.linalg.inv(np.eye(self.intercept.size) - self.transition())
        covariance = guess
        for _ in range(_MAX_LONG_RUN_STEPS):  # one step is exact, but for the asymmetric term
            drift = self.expected_next(covariance) - covariance
            move = (inverse @ drift.ravel()).reshape(covariance.shape)
            covariance = covariance + 0.5 * (move + move.T)
            variance = np.diag(covariance)
            in_range = variance.min() > 0 and variance.max() < _EXPLOSIVE_VARIANCE
            if not in_range:
                break
            if np.abs(move).max() < 1e-9 * covariance.max():
                return units * covariance
        return np.full(units.shape, np.inf)
