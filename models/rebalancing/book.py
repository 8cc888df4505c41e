"""A book as a rebalancer sees it. Every amount is a share of the book's value."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

ROUNDING = 1e-9  # by how much a weight, or a sum of them, may miss its mark through rounding alone


class FixedHoldings(NamedTuple):
    """The return, taken together, of what is held and is not to be traded."""

    covariances: Floats  # with that of each asset that can be
    variance: float
    expected_return: float


class Book(NamedTuple):
    """Arrays are by the assets that can be traded. Those to be sold off have bounds of 0 and 0."""

    present: Floats  # the weights before any trade
    lower: Floats
    upper: Floats
    budget: float  # what the weights sum to when the book is fully invested
    covariance: Floats
    expected_returns: Floats
    fixed: FixedHoldings

    def volatility(self, weights: Floats) -> float:
        """Of the whole book, with the fixed holdings."""
        variance = weights @ self.covariance @ weights + 2 * weights @ self.fixed.covariances + self.fixed.variance
        return math.sqrt(max(variance, 0.0))

    def expected_return(self, weights: Floats) -> float:
        return float(weights @ self.expected_returns) + self.fixed.expected_return


def purchases(trades: Floats) -> float:
    return float(np.maximum(trades, 0.0).sum())


def sales(trades: Floats) -> float:
    return purchases(-trades)


def turnover(trades: Floats) -> float:
    """One-way: the larger of what is bought and what is sold."""
    return max(purchases(trades), sales(trades))
