"""The second stage's negative log-likelihood of all the assets together, with its analytic gradient.

Over the n assets that a bar has, let u = z sqrt(diag Q), v = Q^-1 u and d = u^T v, which is z^T R^-1 z. Its term is

    normal:       (ln det R + d) / 2, short of a constant
    Student's t:  (ln det R + (nu + n) ln(1 + d / (nu - 2))) / 2 - the log of the density's constant

Bars are taken a block at a time. Within a block the bar is the last index and the inner loop, so that the block's
matrices are inverted side by side, in vector instructions. Q is packed: entry (i, j) is at i (i + 1) / 2 + j.
"""

import math

import numpy as np

from ...arrays import Floats
from ...distributions import student_constant
from ...jit import kernel, part, strict_kernel
from ...sums import dot, sum_of_logs
from .panel import (
    ETA,
    Q_BY_A,
    Q_BY_B,
    Q_BY_G,
    STATE_ROWS,
    THETA_SIZE,
    A,
    B,
    G,
    Panel,
    Q,
    initial_state,
    step_asymmetry,
    step_state,
    write_derivatives,
)

# Bars in a block. Rows of a power of two in length would compete for the same cache lines.
_BLOCK_BARS = 72
_SHORT_BLOCK_BARS = 24
_MAX_ASSETS_IN_LONG_BLOCK = 50
_MIN_PIVOT_SHARE = 1e-14  # of an asset's variance that those before it leave; with less, Q is singular
_LOG_CONSTANT, _LOG_CONSTANT_BY_NU = range(2)


@part
def full_objective(panel: Panel, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
    """An `optimizer.Objective`, whose curvature is always the outer product of the scores. It fills `panel.scores`."""
    state = initial_state(panel, x)
    bars, assets = panel.shocks.shape
    entries = panel.initial.size
    a = panel.theta[A]
    b = panel.theta[B]
    eta = panel.theta[ETA]
    student_t = eta > 0.0
    asymmetric = panel.negatives.size > 0
    nu = 1.0 / eta if student_t else math.inf
    constants = np.zeros((assets + 1, 2))  # for each count of assets that a bar may have
    if student_t:
        for seen in range(assets + 1):
            log_constant, log_constant_by_nu, _ = student_constant(nu, seen)
            constants[seen, _LOG_CONSTANT] = log_constant
            constants[seen, _LOG_CONSTANT_BY_NU] = log_constant_by_nu

    block_bars = _BLOCK_BARS if assets <= _MAX_ASSETS_IN_LONG_BLOCK else _SHORT_BLOCK_BARS
    state_rows = STATE_ROWS if asymmetric else STATE_ROWS - 1
    states = np.empty((block_bars, state_rows, entries))
    matrices = np.empty((entries, block_bars))  # each bar's Q, and after the sweep minus its inverse
    u = np.empty((assets, block_bars))
    v = np.empty((assets, block_bars))
    diagonals = np.empty((assets, block_bars))
    value = 0.0
    information = np.zeros((THETA_SIZE, THETA_SIZE))
    by_entry = np.empty(entries)  # the derivative of one bar's term by each entry of Q

    for start in range(0, bars, block_bars):
        count = min(block_bars, bars - start)

        # Run the recursion through the block, and keep each bar's state.
        for k in range(count):
            for row in range(state_rows):
                _copy(state[row], states[k, row])
            step_state(state, panel.products[start + k], panel.target, a, b)
            if asymmetric:
                step_asymmetry(state, panel.negatives[start + k], panel.theta[G], b)

        _lay_out_bars_last(states, panel.shocks[start : start + count], matrices, u, diagonals)
        value += 0.5 * _sweep(matrices, diagonals)
        _solve(matrices, u, v)

        for k in range(count):
            shocks = panel.shocks[start + k]
            score = panel.scores[start + k]

            # The density's part of the term. `tail_weight` is twice its derivative by the distance.
            n = 0
            distance = 0.0
            tail_weight = 1.0
            for i in range(assets):
                n += not math.isnan(shocks[i])
                distance += u[i, k] * v[i, k]
            if student_t:
                tail_weight = (nu + n) / (nu - 2.0 + distance)
                log_tail = math.log1p(distance / (nu - 2.0))
                value += 0.5 * (nu + n) * log_tail - constants[n, _LOG_CONSTANT]
                by_nu = 0.5 * (log_tail - tail_weight * distance / (nu - 2.0)) - constants[n, _LOG_CONSTANT_BY_NU]
                score[ETA] = -nu * nu * by_nu
            else:
                value += 0.5 * distance

            # An entry off the diagonal stands for two. One on it also scales R and u. A gap's come to 0.
            entry = np.uint64(0)
            for i in range(assets):
                for j in range(i + 1):
                    slope = -matrices[entry, k] - tail_weight * v[i, k] * v[j, k]
                    by_entry[entry] = slope
                    if j == i:
                        by_entry[entry] = 0.5 * (slope + (tail_weight * v[i, k] * u[i, k] - 1.0) / diagonals[i, k])
                    entry += np.uint64(1)

            by_a = dot(by_entry, states[k, Q_BY_A])
            by_b = dot(by_entry, states[k, Q_BY_B])
            score[A] = by_a
            score[B] = by_b
            score[G] = dot(by_entry, states[k, Q_BY_G]) if asymmetric else 0.0
            for i in range(THETA_SIZE):
                for j in range(i + 1):
                    information[i, j] += score[i] * score[j]

    write_derivatives(panel.free, 1.0, panel.scores, information, gradient, curvature)
    return value


@strict_kernel
def _copy(source: Floats, destination: Floats) -> None:
    """A loop compiles much faster than an assignment to a slice."""
    for k in range(source.size):
        destination[k] = source[k]


@strict_kernel
def _lay_out_bars_last(states: Floats, shocks: Floats, matrices: Floats, u: Floats, diagonals: Floats) -> None:
    """Fill in each bar's Q, u and diagonal. A gap, or a bar past the last of `shocks`, gets the identity's row."""
    assets, block_bars = u.shape
    for i in range(assets):
        row = i * (i + 1) // 2
        for k in range(block_bars):
            seen = k < shocks.shape[0] and not math.isnan(shocks[k, i])
            for j in range(i):
                both_seen = seen and not math.isnan(shocks[k, j])
                matrices[row + j, k] = states[k, Q, row + j] if both_seen else 0.0
            diagonal = states[k, Q, row + i] if seen else 1.0
            matrices[row + i, k] = diagonal
            diagonals[i, k] = diagonal
            u[i, k] = shocks[k, i] * math.sqrt(diagonal) if seen else 0.0


@kernel
def _sweep(matrices: Floats, diagonals: Floats) -> float:
    """Turn each Q into minus its inverse. Returns the sum of ln det R, or infinity if a Q is singular.

    This is the sweep operator, on each pivot p in turn. With c the column p as it was, Q_ij loses c_i c_j / c_p, and
    then Q_ip becomes c_i / c_p and Q_pp becomes -1 / c_p. det R is the product of each c_p over the original Q_pp.
    """
    assets, block_bars = diagonals.shape
    log_determinant = 0.0
    column = np.empty((assets, block_bars))
    scaled = np.empty(block_bars)
    shares = np.empty(block_bars)
    for pivot in range(assets):
        for i in range(assets):
            later = max(i, pivot)
            _copy(matrices[later * (later + 1) // 2 + min(i, pivot)], column[i])
        for k in range(block_bars):
            shares[k] = column[pivot, k] / diagonals[pivot, k]
            if not shares[k] > _MIN_PIVOT_SHARE:
                return math.inf
        log_determinant += sum_of_logs(shares)
        for i in range(assets):
            row = i * (i + 1) // 2
            for k in range(block_bars):
                scaled[k] = (column[i, k] if i != pivot else -1.0) / column[pivot, k]
            if i != pivot:
                for j in range(i + 1):
                    entry = matrices[row + j]
                    column_j = column[j]
                    for k in range(block_bars):
                        entry[k] -= scaled[k] * column_j[k]
            later = max(i, pivot)
            _copy(scaled, matrices[later * (later + 1) // 2 + min(i, pivot)])
    return log_determinant


@kernel
def _solve(swept: Floats, u: Floats, v: Floats) -> None:
    """Fill in v = Q^-1 u, from the -Q^-1 that `_sweep` left."""
    assets = u.shape[0]
    for i in range(assets):
        v_i = v[i]
        for k in range(v_i.size):
            v_i[k] = 0.0
        for j in range(assets):
            later = max(i, j)
            entry = swept[later * (later + 1) // 2 + min(i, j)]
            u_j = u[j]
            for k in range(v_i.size):
                v_i[k] -= entry[k] * u_j[k]
