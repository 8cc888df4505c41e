"""The recursion that `dvech` and the BEKKs share, with its likelihood and gradient.

    H = W + op(A, e'e'^T) + op(B, H') + op(G, n'n'^T),  n = min(e, 0)

op(M, X) is M^T X M for a sandwich, and the product entry by entry otherwise. In a bar with gaps, e e^T is its
expectation given the returns that were seen; n is completed by the same regression, with half the variance left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..distributions import log_density, student_constant
from ..jit import strict_kernel
from ..optimizer import cholesky, invert

SHARES = (1.0, 1.0, 0.5)  # of H, in what A, B and G are expected to act on


class Recurrence(NamedTuple):
    intercept: Floats
    weights: Floats  # A, B and perhaps G
    sandwich: bool

    def apply(self, sources: Floats) -> Floats:
        """The sum of each weight's op on its source."""
        terms = self.weights.mT @ sources @ self.weights if self.sandwich else self.weights * sources
        total = terms.sum(axis=0)
        return 0.5 * (total + total.T)

    def pull(self, sources: Floats, slope: Floats) -> Floats:
        """The derivative by the weights of the sum of `slope` times `apply(sources)`."""
        return 2 * sources @ self.weights @ slope if self.sandwich else sources * slope

    def expected_sources(self, matrix: Floats) -> Floats:
        """What the weights are expected to act on after a bar of covariance `matrix`, for elliptical returns."""
        if len(self.weights) == 2:
            return np.array([matrix, matrix])
        scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        rho = np.clip(matrix / scale, -1.0, 1.0)
        return np.array([matrix, matrix, scale * (rho * np.arccos(-rho) + np.sqrt(1 - rho * rho)) / (2 * math.pi)])

    def transition(self) -> Floats:
        """For a sandwich, the linear map from one bar's flattened H to the next one's expectation."""
        return np.sum([share * np.kron(each.T, each.T) for share, each in zip(SHARES, self.weights, strict=False)], 0)

    def run(self, first: Floats, residuals: Floats) -> Floats:
        """H for each bar, from `first`, and for the bar after the last."""
        past = np.empty((len(residuals) + 1, *first.shape))
        past[0] = first
        _forward(self.intercept, self.weights, self.sandwich, np.ascontiguousarray(residuals), past)
        return past

    def losses(self, first: Floats, residuals: Floats, eta: float) -> Floats:
        """Each bar's negative log-likelihood."""
        return self.slopes(first, residuals, eta)[0]

    def slopes(self, first: Floats, residuals: Floats, eta: float) -> tuple[Floats, Floats, Floats, float]:
        """`losses`, and the derivatives of their sum by the intercept, the weights and eta."""
        past, terms = self.run(first, residuals), np.zeros((2, len(residuals)))
        by_intercept, by_weights = np.zeros(first.shape), np.zeros(self.weights.shape)
        _backward(self.weights, self.sandwich, residuals, past, eta, terms, by_intercept, by_weights)
        (losses, distances), sizes, by_eta = terms, (~np.isnan(residuals)).sum(axis=1), 0.0
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            distance = distances[sizes == size]
            losses[sizes == size] -= log_density(distance, eta, size)
            if eta:
                nu = 1 / eta
                ratio = distance / (nu - 2)
                by_nu = 0.5 * (np.log1p(ratio) - (nu + size) / (nu - 2) * ratio / (1 + ratio))
                by_eta -= nu * nu * float(np.sum(by_nu - student_constant(nu, size)[1]))
        return losses, by_intercept, by_weights, by_eta


@strict_kernel
def _add_product(left: Floats, right: Floats, flip: bool, weight: float, total: Floats) -> None:
    """Add `weight` times left right to `total`, with left transposed if `flip`."""
    n = total.shape[0]
    for i in range(n):
        for k in range(n):
            factor = weight * (left[k, i] if flip else left[i, k])
            for j in range(n):
                total[i, j] += factor * right[k, j]


@strict_kernel
def _precision(matrix: Floats, e: Floats, factor: Floats, inverse: Floats) -> float:
    """Invert the block that was seen, with zeros around it. Returns half its log determinant, or infinity."""
    n = e.size
    for i in range(n):
        for j in range(i + 1):
            inverse[i, j] = 1.0 * (i == j) if math.isnan(e[i] + e[j]) else matrix[i, j]
    if not cholesky(inverse, 0.0, factor):
        inverse.fill(0.0)
        return math.inf
    invert(factor, inverse)
    total = 0.0
    for i in range(n):
        total += math.log(factor[i, i])
        if math.isnan(e[i]):
            inverse[i, i] = 0.0
    return total


@strict_kernel
def _sources(matrix: Floats, e: Floats, inverse: Floats, unexplained: Floats, news: Floats, sources: Floats) -> None:
    """Fill in e and n, completed, as rows 0 and 2 of `news`; and what each weight acts on.

    With gaps, `inverse` is from `_precision`, and `unexplained` becomes I - H inverse.
    """
    n, gaps = e.size, False
    for i in range(n):
        gaps |= math.isnan(e[i])
        news[0, i] = 0.0 if math.isnan(e[i]) else e[i]
        news[2, i] = min(news[0, i], 0.0)
    sources.fill(0.0)
    if gaps:
        unexplained.fill(0.0)
        for i in range(n):
            if math.isnan(e[i]):
                unexplained[i, i] = 1.0
                for j in range(n):
                    slope = 0.0
                    for k in range(n):
                        slope += matrix[i, k] * inverse[k, j]
                    unexplained[i, j] -= slope
                    news[0, i] += slope * news[0, j]
                    news[2, i] += slope * news[2, j]
        _add_product(unexplained, matrix, False, 1.0, sources[0])
    for i in range(n):
        for j in range(n):
            sources[2, i, j] = news[2, i] * news[2, j] + 0.5 * sources[0, i, j]
            sources[0, i, j] += news[0, i] * news[0, j]
            sources[1, i, j] = matrix[i, j]


@strict_kernel
def _forward(intercept: Floats, weights: Floats, sandwich: bool, residuals: Floats, past: Floats) -> None:
    bars, n = residuals.shape
    room, sources, news = np.zeros((4, n, n)), np.zeros((3, n, n)), np.zeros((3, n))
    factor, inverse, unexplained, product = room[0], room[1], room[2], room[3]
    for t in range(bars):
        e, matrix, following, total = residuals[t], past[t], past[t + 1], 0.0
        for i in range(n):
            total += e[i]
        if math.isnan(total):
            _precision(matrix, e, factor, inverse)
        _sources(matrix, e, inverse, unexplained, news, sources)
        following.fill(0.0)
        for k in range(weights.shape[0]):
            if sandwich:
                product.fill(0.0)
                _add_product(sources[k], weights[k], False, 1.0, product)
                _add_product(weights[k], product, True, 1.0, following)
            else:
                for i in range(n):
                    for j in range(n):
                        following[i, j] += weights[k, i, j] * sources[k, i, j]
        for i in range(n):
            for j in range(i + 1):
                following[i, j] = following[j, i] = following[i, j] + intercept[i, j]


@strict_kernel
def _backward(
    weights: Floats,
    sandwich: bool,
    residuals: Floats,
    past: Floats,
    eta: float,
    terms: Floats,
    by_intercept: Floats,
    by_weights: Floats,
) -> None:
    """Carry the loss's derivative by H from the last bar to the first.

    `terms` takes each bar's half log determinant, and its squared Mahalanobis distance.
    """
    bars, n = residuals.shape
    room, sources, news, solved = np.zeros((7, n, n)), np.zeros((3, n, n)), np.zeros((3, n)), np.zeros((3, n))
    factor, inverse, unexplained, product = room[0], room[1], room[2], room[3]
    later, now, by_source = room[4], room[5], room[6]
    flipped = np.zeros(weights.shape)
    for k in range(weights.shape[0]):
        for i in range(n):
            for j in range(n):
                flipped[k, i, j] = weights[k, j, i]
    for t in range(bars - 1, -1, -1):
        e, matrix, seen = residuals[t], past[t], 0
        terms[0, t] = _precision(matrix, e, factor, inverse)
        _sources(matrix, e, inverse, unexplained, news, sources)
        solved.fill(0.0)
        for i in range(n):
            seen += not math.isnan(e[i])
            for j in range(n):
                solved[0, i] += inverse[i, j] * news[0, j]
                solved[2, i] += inverse[i, j] * news[2, j]
            terms[1, t] += solved[0, i] * news[0, i]
        pull = (1.0 + seen * eta) / (1.0 + eta * (terms[1, t] - 2.0))
        for i in range(n):
            for j in range(n):
                by_intercept[i, j] += later[i, j]
                now[i, j] = 0.5 * (inverse[i, j] - pull * solved[0, i] * solved[0, j])
        for k in range(weights.shape[0]):
            if sandwich:
                product.fill(0.0)
                _add_product(weights[k], later, False, 1.0, product)
                _add_product(sources[k], product, False, 2.0, by_weights[k])
                if k == 1 or seen < n:
                    by_source.fill(0.0)
                    _add_product(product, flipped[k], False, 1.0, by_source)
            else:
                for i in range(n):
                    for j in range(n):
                        by_weights[k, i, j] += sources[k, i, j] * later[i, j]
                        by_source[i, j] = weights[k, i, j] * later[i, j]
            if k == 1:
                for i in range(n):
                    for j in range(n):
                        now[i, j] += by_source[i, j]
            elif seen < n:  # completed news depends on H too
                product.fill(0.0)
                _add_product(unexplained, by_source, True, 1.0, product)
                _add_product(product, unexplained, False, 1.0 if k == 0 else 0.5, now)
                for i in range(n):
                    slope = 0.0
                    for j in range(n):
                        slope += product[i, j] * news[k, j]
                    for j in range(n):
                        now[i, j] += 2.0 * slope * solved[k, j]
        for i in range(n):
            for j in range(n):
                later[i, j] = 0.5 * (now[i, j] + now[j, i])
