"""Damped Newton minimisation under linear constraints, compiled together with its objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Flags, Floats
from .jit import part, strict_kernel

# Called as objective(data, x, exact, gradient, curvature): fills the last two and returns the value. The curvature is
# the Hessian if `exact`, and otherwise an information matrix, which is cheaper and a better guide from afar.
Objective = Callable[[Any, Floats, bool, Floats, Floats], float]
# Called as descend(data, x, from_afar, known, known_value): runs `minimize` from x, and returns what that returns.
Descent = Callable[[Any, Floats, bool, Floats, float], tuple[float, bool]]

MAX_ITERATIONS = 200
CONVERGED_GAIN = 1e-10  # log-likelihood left to gain: the estimate is within 1.5e-5 standard errors
ROUNDING_GAIN = 1e-6  # a line search that fails with less than this to gain has met rounding error
_TIGHT = 1e-12
_SECANTS = 4


@part
def minimize(
    objective: Objective, data: Any, x: Floats, constraints: Floats, exact_from: int, known: Floats, known_value: float
) -> tuple[float, bool]:
    """Move `x`, which must be feasible, to a local minimum. Returns the value there and whether it converged.

    A row (a, b) of `constraints` requires a . x >= b. Iterations before `exact_from` use the information matrix,
    corrected by the latest secants. Converged means that no feasible step promises more than CONVERGED_GAIN.
    `known` is a minimum found from another start, if `known_value` is finite. The search returns it early when a step
    heads for it and promises to reach its value but no lower.
    """
    n = x.size
    gradient, curvature = np.zeros(n), np.zeros((n, n))
    trial, trial_gradient, direction = np.zeros(n), np.zeros(n), np.zeros(n)
    moves, changes = np.zeros((_SECANTS, n)), np.zeros((_SECANTS, n))
    value, gain, length, iteration, tries = math.inf, 0.0, 0.0, 0, 0
    while iteration < MAX_ITERATIONS and tries < 40:
        for i in range(n):
            trial[i] = x[i] + length * direction[i]
        if 0.98 * gain < value - known_value < 2.0 * gain and _distance(trial, known) < 0.5 * _distance(x, known):
            for i in range(n):
                x[i] = known[i]
            return known_value, True
        trial_value = objective(data, trial, iteration >= exact_from, trial_gradient, curvature)
        if not (math.isfinite(trial_value) and trial_value <= value - 1e-4 * length * gain + 1e-14 * abs(value)):
            if iteration == 0 or (gain < ROUNDING_GAIN and length < 0.1):
                return value, iteration > 0
            length, tries = 0.3 * length, tries + 1
            continue
        for i in range(n):
            moves[iteration % _SECANTS, i] = trial[i] - x[i]
            changes[iteration % _SECANTS, i] = trial_gradient[i] - gradient[i]
            x[i], gradient[i] = trial[i], trial_gradient[i]
        if 1 < iteration < exact_from:
            for past in range(max(1, iteration + 1 - _SECANTS), iteration + 1):
                _apply_secant(curvature, moves[past % _SECANTS], changes[past % _SECANTS])
        value, iteration, tries = trial_value, iteration + 1, 0
        gain, length = _feasible_direction(x, gradient, curvature, constraints, direction)
        if not gain > CONVERGED_GAIN:
            return value, gain <= CONVERGED_GAIN
    return value, False


@part
def best_of(
    descend: Descent, data: Any, starts: Floats, warm: bool, usual: int, weights: Floats
) -> tuple[Floats, float, bool]:
    """The best minimum from the rows of `starts`, its value and whether it converged.

    If `warm`, the first row is an earlier answer. The search ends after that one, or after the `usual` ones that
    follow, unless there is cause for doubt: a descent failed, two disagreed, or `weights` . x is nearly 0.
    """
    best, least, converged, doubtful = starts[0].copy(), math.inf, False, False
    for place in range(starts.shape[0]):
        x, attempt = starts[place].copy(), place - warm
        value, settled = descend(data, x, 0 <= attempt < usual, best, least if converged else math.inf)
        doubtful |= not settled or (least < math.inf and abs(value - least) > 1e-4)
        if value < least - 1e-7 or (settled and not converged and value < least + 1e-4):
            best, least, converged = x, value, settled
        doubtful |= small_dot(weights, weights) > 0.0 and small_dot(weights, best) < 1e-3
        if attempt in (-1, usual - 1) and not doubtful:
            break
    return best, least, converged


@strict_kernel
def small_dot(left: Floats, right: Floats) -> float:
    """The sum of products over the length of `left`, for a few terms."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@strict_kernel
def _distance(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += (left[i] - right[i]) ** 2
    return math.sqrt(total)


@strict_kernel
def _apply_secant(curvature: Floats, move: Floats, change: Floats) -> None:
    """The BFGS update, damped as Powell's is so that the matrix stays positive definite."""
    n = move.size
    predicted, wanted = np.zeros(n), np.zeros(n)
    for i in range(n):
        predicted[i] = small_dot(curvature[i], move)
    assumed, seen = small_dot(move, predicted), small_dot(move, change)
    if not assumed > 0.0:
        return
    trust = 1.0 if seen >= 0.1 * assumed else 0.9 * assumed / (assumed - seen)
    for i in range(n):
        wanted[i] = trust * change[i] + (1.0 - trust) * predicted[i]
    seen = small_dot(move, wanted)
    for i in range(n):
        for j in range(n):
            curvature[i, j] += wanted[i] * wanted[j] / seen - predicted[i] * predicted[j] / assumed


@strict_kernel
def _feasible_direction(
    x: Floats, gradient: Floats, curvature: Floats, constraints: Floats, direction: Floats
) -> tuple[float, float]:
    """Fill in the Newton direction; return its promised gain and the longest feasible step, at most 1.

    It starts along all the constraints that are tight, and lets go of each one that the direction would then leave.
    """
    count, n = constraints.shape[0], x.size
    slack, held, candidate = np.zeros(count), np.zeros(count, np.bool_), np.zeros(n)
    for k in range(count):
        slack[k] = small_dot(x, constraints[k]) - constraints[k, n]
        held[k] = slack[k] <= _TIGHT
    gain = _newton_along(gradient, curvature, constraints, held, direction)
    for k in range(count):
        if held[k]:
            held[k] = False
            candidate_gain = _newton_along(gradient, curvature, constraints, held, candidate)
            for other in range(count):
                if slack[other] <= _TIGHT and not held[other] and not small_dot(candidate, constraints[other]) > 0.0:
                    held[k] = True
            if not held[k]:
                gain = candidate_gain
                for i in range(n):
                    direction[i] = candidate[i]
    length = 1.0
    for k in range(count):
        rate = small_dot(direction, constraints[k])
        if slack[k] > _TIGHT and slack[k] + length * rate < 0.0:
            length = -slack[k] / rate
    return gain, length


@strict_kernel
def _newton_along(gradient: Floats, curvature: Floats, constraints: Floats, held: Flags, direction: Floats) -> float:
    """Newton's direction within the held constraints, and its gain. Damped until it is one of descent."""
    n = gradient.size
    basis = null_space(constraints, held)
    m = basis.shape[0]
    reduced, factor, step, row = np.zeros((m, m)), np.zeros((m, m)), np.zeros(m), np.zeros(n)
    for i in range(m):
        for j in range(n):
            row[j] = small_dot(curvature[j], basis[i])
        for j in range(i + 1):
            reduced[i, j] = small_dot(row, basis[j])
    damping = 0.0
    while not cholesky(reduced, damping, factor):
        damping = max(1e-6, 4.0 * damping)
        if damping > 1e30:
            return math.nan
    if damping > 0.0:
        cholesky(reduced, 2.0 * damping, factor)  # barely definite would give a step without bound
    for i in range(m):
        step[i] = -(small_dot(gradient, basis[i]) + small_dot(step[:i], factor[i])) / factor[i, i]
    gain = 0.5 * small_dot(step, step)
    for j in range(n):
        direction[j] = 0.0
    for i in range(m - 1, -1, -1):
        step[i] /= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]
        for j in range(n):
            direction[j] += step[i] * basis[i, j]
    return gain


@strict_kernel
def null_space(constraints: Floats, held: Flags) -> Floats:
    """Orthonormal rows that span the moves along the held constraints, by Gram-Schmidt."""
    count, n = constraints.shape[0], constraints.shape[1] - 1
    basis = np.zeros((n + 1, n))
    found = normals = 0
    for k in range(count + n):
        if k < count and not held[k]:
            continue
        vector = basis[found]
        for j in range(n):
            vector[j] = constraints[k, j] if k < count else 1.0 * (j == k - count)
        for i in range(found):
            overlap = small_dot(vector, basis[i])
            for j in range(n):
                vector[j] -= overlap * basis[i, j]
        norm = math.sqrt(small_dot(vector, vector))
        if norm > 1e-6:
            for j in range(n):
                vector[j] /= norm
            found += 1
            normals += k < count
    return basis[normals:found]


@strict_kernel
def cholesky(matrix: Floats, damping: float, factor: Floats) -> bool:
    """Factor the lower triangle of `matrix`, its diagonal raised by the share `damping`. False if not definite."""
    for i in range(matrix.shape[0]):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                rest += damping * (abs(matrix[i, i]) + 1e-6)
                if not rest > 1e-14 * abs(matrix[i, i]):
                    return False
                factor[i, i] = math.sqrt(rest)
    return True


@strict_kernel
def invert(factor: Floats, inverse: Floats) -> None:
    """The inverse of L L^T from L, last row first."""
    n = factor.shape[0]
    for i in range(n - 1, -1, -1):
        for j in range(i, -1, -1):
            rest = 1.0 / factor[j, j] if j == i else 0.0
            for k in range(j + 1, n):
                rest -= factor[k, j] * inverse[i, k]
            inverse[i, j] = inverse[j, i] = rest / factor[j, j]
