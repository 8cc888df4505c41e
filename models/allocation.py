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

Bounds = tuple[ArrayLike, ArrayLike]  # the least and the most for each weight, as numbers or by asset

# `volatility_target` scales holdings that are given, so it has no weights to find.
_WEIGHT_OBJECTIVES = [objective for objective in OBJECTIVES if objective != "volatility_target"]

_RIDGE = 1e-10  # the share added to each variance, since a covariance matrix may be only semi-definite
_SUM_ROUNDING = 1e-12  # by how much a sum of weights may miss 1 through rounding alone

# In the terms of the DAQP solver.
_SOLVER_INFINITY = 1e30
_INEQUALITY = 0
_EQUALITY = 5
_FIRST_SUCCESS_STATUS = 1

# Risk parity: the range searched for the logarithm of the barrier's weight, and when coordinate descent stops.
_MIN_LOG_BARRIER = -40
_MAX_LOG_BARRIER = 10
_MAX_SWEEPS = 2000
_SETTLED_MOVE = 1e-13


class Frontier(NamedTuple):
    """Efficient portfolios, from the least variance upward. `weights` is points by assets, and each row sums to 1."""

    expected_return: Floats
    volatility: Floats
    weights: Floats


class Solution(NamedTuple):
    """Of a quadratic programme. M x + linear + the constraints' rows, weighted by the `multipliers`, is zero."""

    x: Floats
    multipliers: Floats  # by constraint: positive on an upper bound, and negative on a lower


class _Problem(NamedTuple):
    """A covariance matrix and bounds that have been checked. Some weights within the bounds sum to 1."""

    matrix: Floats  # symmetric, and scaled to a mean variance of 1 so that the solver's tolerances suit any units
    variance_scale: float  # the caller's covariance is this times `matrix`
    lower: Floats  # by asset, and finite: no bound is _SOLVER_INFINITY
    upper: Floats

    @property
    def assets(self) -> int:
        return len(self.matrix)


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
    choose("objective", objective, _WEIGHT_OBJECTIVES)
    problem = _checked_problem(covariance, bounds)
    if objective == "minimum_variance":
        return _minimum_variance(problem)
    if objective == "risk_parity":
        return _risk_parity(problem)
    return _maximum_sharpe(problem, _checked_returns(expected_returns, problem.assets))


def efficient_frontier(
    covariance: ArrayLike, expected_returns: ArrayLike, *, points: int = 20, bounds: Bounds = (0.0, math.inf)
) -> Frontier:
    """The least variance for evenly spaced expected returns, up to the most that `bounds` allow.

    If they set no limit, it ends at the best single asset's return. Raises ValueError if there is no answer.
    """
    problem = _checked_problem(covariance, bounds)
    returns = _checked_returns(expected_returns, problem.assets)
    safest = _minimum_variance(problem)
    lowest_return = safest @ returns
    highest_return = _highest_return(problem, returns)
    if highest_return is None:
        highest_return = max(lowest_return, returns.max())
    span = highest_return - lowest_return

    weights = np.tile(safest, (points, 1))
    if span > 1e-9 * np.abs(returns).max():
        # The end stops just short of the highest return, which rounding could put out of reach.
        targets = np.linspace(lowest_return, highest_return - 1e-9 * span, points)
        for point in range(1, points):
            above_target = (returns - targets[point]) / span
            weights[point] = _minimum_variance(problem, orthogonal_to=above_target)

    variances = problem.variance_scale * np.einsum("pi,ij,pj->p", weights, problem.matrix, weights)
    return Frontier(weights @ returns, np.sqrt(variances), weights)


def _checked_problem(covariance: ArrayLike, bounds: Bounds) -> _Problem:
    """Raises ValueError for what is not a covariance matrix, or for bounds that no weights can meet."""
    matrix = as_floats(covariance, "covariance", 2)
    rows, columns = matrix.shape
    variances = np.diag(matrix)
    is_square = rows > 0 and rows == columns
    if not (is_square and variances.min() > 0):
        raise ValueError("covariance must be square, with a positive diagonal")
    scale = float(variances.mean())
    if not np.allclose(matrix / scale, matrix.T / scale):
        raise ValueError("covariance must be symmetric, without NaN")

    least, most = bounds
    lower = _bound_by_asset(least, rows)
    upper = _bound_by_asset(most, rows)
    are_ordered = (lower <= upper).all()
    if not (are_ordered and lower.sum() <= 1 + _SUM_ROUNDING and upper.sum() >= 1 - _SUM_ROUNDING):
        raise ValueError("no weights within the bounds sum to 1")

    definite = matrix + _RIDGE * np.diag(variances)
    return _Problem(definite / scale, scale, lower, upper)


def _bound_by_asset(bound: ArrayLike, assets: int) -> Floats:
    by_asset = np.broadcast_to(np.asarray(bound, float), assets)
    return np.clip(by_asset, -_SOLVER_INFINITY, _SOLVER_INFINITY)


def _checked_returns(expected_returns: ArrayLike | None, assets: int) -> Floats:
    """Raises ValueError unless there is a number for each asset."""
    if expected_returns is not None:
        returns = as_floats(expected_returns, "expected_returns", 1)
        if len(returns) == assets and not np.isnan(returns).any():
            return returns
    raise ValueError(f"expected_returns needs a number for each of the {assets} assets")


def _scaled_to_one(returns: Floats) -> Floats:
    """`returns` over the largest of their sizes, to suit a solver's tolerances."""
    largest = np.abs(returns).max()
    return returns / largest if largest else returns


def _highest_return(problem: _Problem, returns: Floats) -> float | None:
    """The highest expected return of any weights within the bounds; None if they set no limit to it."""
    solution = scipy.optimize.linprog(
        -_scaled_to_one(returns),
        A_eq=np.ones((1, problem.assets)),
        b_eq=[1],
        bounds=np.column_stack([problem.lower, problem.upper]),
    )
    return solution.x @ returns if solution.success else None


def solve_quadratic(
    matrix: Floats, rows: Floats, lower: Floats, upper: Floats, linear: Floats | None = None
) -> Solution | None:
    """The x that minimises x^T M x / 2 + linear . x with lower <= rows x <= upper; None if the solver finds none.

    If there are more bounds than `rows`, the extra ones come first, and are on x itself.
    """
    kinds = np.where(lower == upper, _EQUALITY, _INEQUALITY).astype(np.intc)
    linear = np.zeros(len(matrix)) if linear is None else linear
    lower, upper = np.clip([lower, upper], -_SOLVER_INFINITY, _SOLVER_INFINITY)
    x, _, status, details = daqp.solve(matrix, linear, rows, upper, lower, kinds, primal_tol=1e-10)
    return Solution(x, details["lam"]) if status >= _FIRST_SUCCESS_STATUS else None


def _minimum_variance(problem: _Problem, orthogonal_to: Floats | None = None) -> Floats:
    """The weights of least variance; if `orthogonal_to` is given, among those whose dot product with it is 0."""
    rows: list[Floats] = [np.ones(problem.assets)]
    totals = [1.0]
    if orthogonal_to is not None:
        rows.append(orthogonal_to)
        totals.append(0.0)
    lower = np.concatenate([problem.lower, totals])
    upper = np.concatenate([problem.upper, totals])
    solution = solve_quadratic(problem.matrix, np.array(rows), lower, upper)
    if solution is None:
        raise ValueError("no weights were found; the covariance matrix may not be positive semi-definite")
    return np.clip(solution.x, problem.lower, problem.upper)


def _maximum_sharpe(problem: _Problem, returns: Floats) -> Floats:
    """The weights w with the highest Sharpe ratio.

    With y = w / (w . returns), that is the y of least variance at y . returns = 1. Since w = y / sum(y), the bounds
    become y - lower sum(y) >= 0 and upper sum(y) - y >= 0.
    """
    identity = np.eye(problem.assets)
    floors = (identity - problem.lower[:, None])[problem.lower > -_SOLVER_INFINITY]
    caps = (problem.upper[:, None] - identity)[problem.upper < _SOLVER_INFINITY]
    positive_sum = np.ones(problem.assets)
    inequalities = np.vstack([positive_sum, floors, caps])
    inequalities = inequalities[inequalities.any(axis=1)]  # a lone asset's bound of 1 gives a row of zeros

    rows = np.vstack([_scaled_to_one(returns), inequalities])
    lower = np.concatenate([[1.0], np.zeros(len(inequalities))])
    upper = np.concatenate([[1.0], np.full(len(inequalities), _SOLVER_INFINITY)])
    solution = solve_quadratic(problem.matrix, rows, lower, upper)
    y = None if solution is None else solution.x
    # Where y sums to 0, the ratio keeps rising with leverage and has no best.
    if y is None or not y.sum() > 1e-8 * np.abs(y).sum():
        raise ValueError("no fully invested portfolio within the bounds has a best, positive Sharpe ratio")
    return np.clip(y / y.sum(), problem.lower, problem.upper)


def _risk_parity(problem: _Problem) -> Floats:
    """Minimise w^T M w / 2 - c sum(ln w) within the bounds, at the barrier weight c that makes the weights sum to 1.

    The assets that are not on a bound then contribute equally to the variance (Richard and Roncalli).
    """
    lower = np.maximum(problem.lower, 0.0)
    equal_weights = np.full(problem.assets, 1 / problem.assets)
    weights = np.clip(equal_weights, lower, problem.upper)

    def solve_at(log_barrier: float) -> float:
        """Move `weights` to the minimum for this ln c. Returns their sum less 1, which rises with c."""
        _coordinate_descent(problem.matrix, math.exp(log_barrier), lower, problem.upper, weights)
        return weights.sum() - 1

    has_root = solve_at(_MIN_LOG_BARRIER) < -_SUM_ROUNDING and solve_at(_MAX_LOG_BARRIER) > _SUM_ROUNDING
    if has_root:
        root = scipy.optimize.brentq(solve_at, _MIN_LOG_BARRIER, _MAX_LOG_BARRIER, xtol=1e-12)
        solve_at(root)  # pyright: ignore[reportArgumentType]
    elif solve_at(_MIN_LOG_BARRIER) < -_SUM_ROUNDING:
        # The lower bounds sum to less than 1, so the only answer left is the other end: all on their upper bounds.
        solve_at(_MAX_LOG_BARRIER)
    if abs(weights.sum() - 1) > 1e-6:
        raise ValueError("no risk-parity weights within the bounds sum to 1")
    return weights


@kernel
def _coordinate_descent(matrix: Floats, barrier: float, lower: Floats, upper: Floats, weights: Floats) -> None:
    """Minimise w^T M w / 2 - barrier sum(ln w) within the bounds, one weight at a time, in place.

    With the rest held, the best w_i is the positive root of M_ii w_i^2 + others w_i - barrier = 0, where `others` is
    the covariance of asset i with the rest of the portfolio.
    """
    for _ in range(_MAX_SWEEPS):
        largest_move = 0.0
        for i in range(weights.size):
            others = dot(matrix[i], weights) - matrix[i, i] * weights[i]
            root = math.sqrt(others * others + 4.0 * matrix[i, i] * barrier)
            # Of the two forms of the solution, take the one that does not subtract nearly equal numbers.
            best = 2.0 * barrier / (root + others) if others > 0.0 else (root - others) / (2.0 * matrix[i, i])
            bounded = min(max(best, lower[i]), upper[i])
            largest_move = max(largest_move, abs(bounded - weights[i]))
            weights[i] = bounded
        if largest_move < _SETTLED_MOVE:
            break
