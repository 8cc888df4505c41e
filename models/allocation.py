"""Portfolio weights from a covariance matrix."""

import math
from typing import NamedTuple

import daqp
import numpy as np
import scipy  # loads a subpackage on first use
from numpy.typing import ArrayLike

from .arrays import Floats, as_floats
from .jit import kernel
from .names import OBJECTIVES, choose
from .sums import dot

Bounds = tuple[ArrayLike, ArrayLike]
_FAR = 1e30  # the solver's infinity


class Frontier(NamedTuple):
    """Efficient portfolios, from the least variance upward. `weights` is points by assets."""

    expected_return: Floats
    volatility: Floats
    weights: Floats


def target_weights(
    covariance: ArrayLike,
    objective: str = "minimum_variance",
    *,
    expected_returns: ArrayLike | None = None,
    bounds: Bounds = (0.0, math.inf),
) -> Floats:
    """Weights that sum to 1, for `minimum_variance`, `risk_parity` or `maximum_sharpe`.

    `bounds` are the least and the most for each weight, as numbers or by asset; by default, long only.
    `expected_returns`, for `maximum_sharpe`, are in excess of cash. Raises ValueError if there is no answer.
    """
    choose("objective", objective, OBJECTIVES[:3])
    matrix, _, lower, upper = _checked(covariance, bounds)
    if objective == "minimum_variance":
        return _least_variance(matrix, lower, upper)
    if objective == "risk_parity":
        return _risk_parity(matrix, np.maximum(lower, 0.0), upper)
    return _maximum_sharpe(matrix, _returns(expected_returns, len(matrix)), lower, upper)


def efficient_frontier(
    covariance: ArrayLike, expected_returns: ArrayLike, *, points: int = 20, bounds: Bounds = (0.0, math.inf)
) -> Frontier:
    """The least variance for evenly spaced expected returns, up to the most that `bounds` allow.

    If they set no limit, it ends at the best single asset's return.
    """
    matrix, unit, lower, upper = _checked(covariance, bounds)
    returns = _returns(expected_returns, len(matrix))
    safest, box = _least_variance(matrix, lower, upper), np.column_stack([lower, upper])
    best = scipy.optimize.linprog(
        -returns / (np.abs(returns).max() or 1), A_eq=np.ones((1, len(box))), b_eq=[1], bounds=box
    )
    first = safest @ returns
    last = best.x @ returns if best.success else max(first, returns.max())
    weights = np.tile(safest, (points, 1))
    if last - first > 1e-9 * np.abs(returns).max():
        for point, wanted in list(enumerate(np.linspace(first, last - 1e-9 * (last - first), points)))[1:]:
            weights[point] = _least_variance(matrix, lower, upper, (returns - wanted) / (last - first))
    return Frontier(weights @ returns, np.sqrt(unit * np.einsum("pi,ij,pj->p", weights, matrix, weights)), weights)


def _checked(covariance: ArrayLike, bounds: Bounds) -> tuple[Floats, float, Floats, Floats]:
    """The matrix scaled to a mean variance of 1, that scale, and the bounds."""
    matrix = as_floats(covariance, "covariance", 2)
    if not (matrix.size and matrix.shape == matrix.T.shape and np.diag(matrix).min() > 0):
        raise ValueError("covariance must be square, with a positive diagonal")
    unit = float(np.diag(matrix).mean())
    if not np.allclose(matrix / unit, matrix.T / unit):
        raise ValueError("covariance must be symmetric, without NaN")
    lower, upper = (np.clip(np.broadcast_to(np.asarray(each, float), len(matrix)), -_FAR, _FAR) for each in bounds)
    if not ((lower <= upper).all() and lower.sum() <= 1 + 1e-12 and upper.sum() >= 1 - 1e-12):
        raise ValueError("no weights within the bounds sum to 1")
    return (matrix + 1e-10 * np.diag(np.diag(matrix))) / unit, unit, lower, upper  # it may be only semi-definite


def _returns(expected_returns: ArrayLike | None, assets: int) -> Floats:
    returns = np.zeros(0) if expected_returns is None else as_floats(expected_returns, "expected_returns", 1)
    if len(returns) != assets or np.isnan(returns).any():
        raise ValueError(f"expected_returns needs a number for each of the {assets} assets")
    return returns


def _solve(matrix: Floats, rows: Floats, lower: Floats, upper: Floats, failure: str) -> Floats:
    """Minimise x^T M x. Bounds beyond the number of `rows` come first, and are on x itself."""
    sense = np.where(lower == upper, 5, 0).astype(np.intc)
    x, _, status, _ = daqp.solve(matrix, np.zeros(len(matrix)), rows, upper, lower, sense, primal_tol=1e-10)
    if status < 1:
        raise ValueError(failure)
    return x


def _least_variance(matrix: Floats, lower: Floats, upper: Floats, neutral: Floats | None = None) -> Floats:
    """`neutral` is a vector that the weights must be orthogonal to."""
    rows = np.array([np.ones(len(matrix))] + ([] if neutral is None else [neutral]))
    sums = [1.0, 0.0][: len(rows)]
    failure = "no weights were found; the covariance matrix may not be positive semi-definite"
    return np.clip(_solve(matrix, rows, np.r_[lower, sums], np.r_[upper, sums], failure), lower, upper)


def _maximum_sharpe(matrix: Floats, returns: Floats, lower: Floats, upper: Floats) -> Floats:
    """With y = w / (w . returns), it is the least variance at y . returns = 1, and the bounds scale with sum(y)."""
    eye, failure = (
        np.eye(len(matrix)),
        "no fully invested portfolio within the bounds has a best, positive Sharpe ratio",
    )
    floors, caps = (eye - lower[:, None])[lower > -_FAR], (upper[:, None] - eye)[upper < _FAR]
    rows = np.vstack([returns / (np.abs(returns).max() or 1), np.ones(len(matrix)), floors, caps])
    rows = rows[rows.any(axis=1) | (np.arange(len(rows)) == 0)]
    y = _solve(matrix, rows, np.r_[1.0, np.zeros(len(rows) - 1)], np.r_[1.0, np.full(len(rows) - 1, _FAR)], failure)
    if not y.sum() > 1e-8 * np.abs(y).sum():
        raise ValueError(failure)
    return np.clip(y / y.sum(), lower, upper)


def _risk_parity(matrix: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimise w^T M w / 2 - c sum(ln w) within the bounds, at the c that makes the weights sum to 1.

    The assets that are not on a bound then contribute equally to the variance (Richard and Roncalli).
    """
    weights = np.clip(np.full(len(matrix), 1 / len(matrix)), lower, upper)

    def excess(log_c: float) -> float:
        _descend(matrix, math.exp(log_c), lower, upper, weights)
        return weights.sum() - 1

    if excess(-40) < -1e-12 and excess(10) > 1e-12:
        excess(scipy.optimize.brentq(excess, -40, 10, xtol=1e-12))  # pyright: ignore[reportArgumentType]
    elif excess(-40) < -1e-12:
        excess(10)
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError("no risk-parity weights within the bounds sum to 1")
    return weights


@kernel
def _descend(matrix: Floats, c: float, lower: Floats, upper: Floats, weights: Floats) -> None:
    for _ in range(2000):
        moved = 0.0
        for i in range(weights.size):
            rest = dot(matrix[i], weights) - matrix[i, i] * weights[i]
            root = math.sqrt(rest * rest + 4.0 * matrix[i, i] * c)
            free = 2.0 * c / (root + rest) if rest > 0.0 else (root - rest) / (2.0 * matrix[i, i])
            new = min(max(free, lower[i]), upper[i])
            moved, weights[i] = max(moved, abs(new - weights[i])), new
        if moved < 1e-13:
            break
