"""The second stage's negative log-likelihood in (a, b, eta, g): in full, or averaged over neighbouring pairs.

Both give the analytic gradient, and the outer product of the scores as curvature. A missing shock leaves the density,
and enters Q through its expected products, exactly as it does when a state steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..distributions import student_constant
from ..jit import kernel, part, strict_kernel
from ..optimizer import small_dot
from ..sums import dot, sum_of_logs

A, B, ETA, G = range(4)


class Panel(NamedTuple):
    """The data of the second stage. Q has one entry for each column of `products`."""

    shocks: Floats  # bars by assets, NaN for a gap
    products: Floats  # of the drivers, bars by entries
    negatives: Floats  # those of n, less Nbar; no bars unless the model is asymmetric
    target: Floats  # Qbar's entries
    first: Floats  # Q's entries for the first bar
    theta: Floats  # (a, b, eta, g); those in `free` are overwritten
    free: Integers
    scores: Floats  # bars by theta: an objective fills in each bar's gradient


def entries(assets: int, full: bool) -> tuple[Integers, Integers]:
    """Which entries of Q a likelihood follows: the lower triangle, or the diagonal and then the one beside it."""
    if full:
        return np.tril_indices(assets)
    places = np.arange(assets)
    return np.concatenate([places, places[1:]]), np.concatenate([places, places[:-1]])


@strict_kernel
def _begin(panel: Panel, x: Floats) -> Floats:
    """Set the parameters, and return the first Q with its derivatives by a, b and g."""
    for i in range(x.size):
        panel.theta[panel.free[i]] = x[i]
    state = np.zeros((4, panel.first.size))
    for k in range(panel.first.size):
        state[0, k] = panel.first[k]
    return state


@kernel
def _step(state: Floats, products: Floats, target: Floats, a: float, b: float) -> None:
    q, by_a, by_b = state[0], state[1], state[2]
    for k in range(q.size):
        by_a[k] = products[k] - target[k] + b * by_a[k]
        by_b[k] = q[k] - target[k] + b * by_b[k]
        q[k] = (1.0 - a - b) * target[k] + a * products[k] + b * q[k]


@strict_kernel
def _step_asymmetry(state: Floats, negatives: Floats, g: float, b: float) -> None:
    for k in range(negatives.size):
        state[0, k] += g * negatives[k]
        state[3, k] = negatives[k] + b * state[3, k]


@strict_kernel
def _finish(free: Integers, weight: float, scores: Floats, outer: Floats, gradient: Floats, curvature: Floats) -> None:
    for i in range(free.size):
        gradient[i] = 0.0
        for t in range(scores.shape[0]):
            gradient[i] += weight * scores[t, free[i]]
        for j in range(free.size):
            curvature[i, j] = weight * outer[max(free[i], free[j]), min(free[i], free[j])]


@part
def full_objective(panel: Panel, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
    """With u = z sqrt(diag Q) over the observed assets, a bar's term is (ln det R + g(u^T Q^-1 u))/2.

    Bars are taken a block at a time and are the inner loop, so that their matrices are inverted side by side.
    """
    state, (bars, assets) = _begin(panel, x), panel.shocks.shape
    a, b, eta = panel.theta[A], panel.theta[B], panel.theta[ETA]
    nu, constants = 1.0 / eta if eta > 0.0 else math.inf, np.zeros((assets + 1, 2))
    for size in range(assets + 1 if eta > 0.0 else 0):
        constants[size, 0], constants[size, 1], _ = student_constant(nu, size)
    width = 72 if assets <= 50 else 24  # rows of a power of two in length would compete for the same cache lines
    parts = 4 if panel.negatives.size else 3
    states, matrices = np.empty((width, parts, panel.first.size)), np.empty((panel.first.size, width))
    u, v, diagonals = np.empty((assets, width)), np.empty((assets, width)), np.empty((assets, width))
    value, outer, slopes = 0.0, np.zeros((4, 4)), np.empty(panel.first.size)
    for start in range(0, bars, width):
        count = min(width, bars - start)
        for k in range(count):
            for p in range(parts):
                _copy(state[p], states[k, p])
            _step(state, panel.products[start + k], panel.target, a, b)
            if panel.negatives.size:
                _step_asymmetry(state, panel.negatives[start + k], panel.theta[G], b)
        _gather(states, panel.shocks[start : start + count], matrices, u, diagonals)
        value += 0.5 * _sweep(matrices, diagonals)
        _solve(matrices, u, v)
        for k in range(count):
            shocks, score, n, distance, pull = panel.shocks[start + k], panel.scores[start + k], 0, 0.0, 1.0
            for i in range(assets):
                n += not math.isnan(shocks[i])
                distance += u[i, k] * v[i, k]
            if eta > 0.0:
                pull, tail = (nu + n) / (nu - 2.0 + distance), math.log1p(distance / (nu - 2.0))
                value += 0.5 * (nu + n) * tail - constants[n, 0]
                score[ETA] = -nu * nu * (0.5 * (tail - pull * distance / (nu - 2.0)) - constants[n, 1])
            else:
                value += 0.5 * distance
            at = np.uint64(0)
            for i in range(assets):  # the term's slope by each entry of Q; 0 in a gap's row and column
                for j in range(i + 1):
                    slopes[at] = own = -matrices[at, k] - pull * v[i, k] * v[j, k]
                    if j == i:
                        slopes[at] = 0.5 * (own + (pull * v[i, k] * u[i, k] - 1.0) / diagonals[i, k])
                    at += np.uint64(1)
            score[A], score[B] = dot(slopes, states[k, 1]), dot(slopes, states[k, 2])
            score[G] = dot(slopes, states[k, 3]) if parts > 3 else 0.0
            for i in range(4):
                for j in range(i + 1):
                    outer[i, j] += score[i] * score[j]
    _finish(panel.free, 1.0, panel.scores, outer, gradient, curvature)
    return value


@strict_kernel
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target[k] = source[k]


@strict_kernel
def _gather(states: Floats, shocks: Floats, matrices: Floats, u: Floats, diagonals: Floats) -> None:
    """Lay out each bar's Q, its diagonal and u, bars last. A gap, or a bar past the end, gets the identity's row."""
    for i in range(u.shape[0]):
        row = i * (i + 1) // 2
        for k in range(u.shape[1]):
            seen = k < shocks.shape[0] and not math.isnan(shocks[k, i])
            for j in range(i):
                matrices[row + j, k] = states[k, 0, row + j] if seen and not math.isnan(shocks[k, j]) else 0.0
            matrices[row + i, k] = diagonals[i, k] = states[k, 0, row + i] if seen else 1.0
            u[i, k] = shocks[k, i] * math.sqrt(diagonals[i, k]) if seen else 0.0


@kernel
def _sweep(matrices: Floats, diagonals: Floats) -> float:
    """Turn each Q into minus its inverse by the sweep operator. Returns the sum of ln det R; infinity if singular."""
    (assets, width), total = diagonals.shape, 0.0
    column, scaled, shares = np.empty((assets, width)), np.empty(width), np.empty(width)
    for p in range(assets):
        for i in range(assets):
            _copy(matrices[max(i, p) * (max(i, p) + 1) // 2 + min(i, p)], column[i])
        for k in range(width):
            shares[k] = column[p, k] / diagonals[p, k]
            if not shares[k] > 1e-14:
                return math.inf
        total += sum_of_logs(shares)
        for i in range(assets):
            row = i * (i + 1) // 2
            for k in range(width):
                scaled[k] = (column[i, k] if i != p else -1.0) / column[p, k]
            for j in range(i + 1 if i != p else 0):
                entry, other = matrices[row + j], column[j]
                for k in range(width):
                    entry[k] -= scaled[k] * other[k]
            _copy(scaled, matrices[max(i, p) * (max(i, p) + 1) // 2 + min(i, p)])
    return total


@kernel
def _solve(swept: Floats, u: Floats, v: Floats) -> None:
    """v = Q^-1 u."""
    for i in range(u.shape[0]):
        total = v[i]
        for k in range(total.size):
            total[k] = 0.0
        for j in range(u.shape[0]):
            entry, other = swept[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)], u[j]
            for k in range(total.size):
                total[k] -= entry[k] * other[k]


@part
def composite_objective(panel: Panel, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
    """The mean over pairs of the two-asset likelihood. Pairs are the inner loop, so it vectorises."""
    state = _begin(panel, x)
    a, b, eta = panel.theta[A], panel.theta[B], panel.theta[ETA]
    bars, assets = panel.shocks.shape
    pairs = assets - 1
    nu = 1.0 / eta if eta > 0.0 else math.inf
    constant, constant_slope, _ = student_constant(nu, 2) if eta > 0.0 else (0.0, 0.0, 0.0)
    room = np.zeros((8, pairs))
    counts, gaps, distances, tails, of_a, of_b = room[0], room[1], room[2], room[3], room[4], room[5]
    slopes, of_g, q_g = room[6], room[7], state[3]
    q, q_a, q_b = state[0], state[1], state[2]
    next_q, next_a, next_b = q[1:], q_a[1:], q_b[1:]
    cross, cross_a, cross_b = q[assets:], q_a[assets:], q_b[assets:]
    value, outer = 0.0, np.zeros((4, 4))
    for t in range(bars):
        left, right = panel.shocks[t], panel.shocks[t, 1:]
        for p in range(pairs):
            both = not math.isnan(left[p] + right[p])
            y, z = (left[p], right[p]) if both else (0.0, 0.0)
            over_left, over_right = 1.0 / q[p], 1.0 / next_q[p]
            root = math.sqrt(over_left * over_right) if both else 0.0
            rho = cross[p] * root
            gaps[p] = gap = max(1.0 - rho * rho, 1e-12)
            distances[p] = distance = (y * y + z * z - 2.0 * rho * y * z) / gap
            pull = (1.0 + 2.0 * eta) / (1.0 + eta * (distance - 2.0))
            slopes[p] = slope = (pull * (rho * distance - y * z) - rho) / gap
            of_a[p] = slope * (cross_a[p] * root - 0.5 * rho * (q_a[p] * over_left + next_a[p] * over_right))
            of_b[p] = slope * (cross_b[p] * root - 0.5 * rho * (q_b[p] * over_left + next_b[p] * over_right))
            counts[p] = 1.0 if both else 0.0
        value += 0.5 * sum_of_logs(gaps)
        panel.scores[t, A] = dot(counts, of_a)
        panel.scores[t, B] = dot(counts, of_b)
        outer[A, A] += dot(of_a, of_a)
        outer[B, A] += dot(of_b, of_a)
        outer[B, B] += dot(of_b, of_b)
        if panel.negatives.size:
            for p in range(pairs):
                by_cross = q_g[assets + p] - 0.5 * cross[p] * (q_g[p] / q[p] + q_g[p + 1] / next_q[p])
                of_g[p] = counts[p] * slopes[p] * by_cross / math.sqrt(q[p] * next_q[p])
            panel.scores[t, G] = small_dot(counts, of_g)
            outer[G, A] += small_dot(of_g, of_a)
            outer[G, B] += small_dot(of_g, of_b)
            outer[G, G] += small_dot(of_g, of_g)
        if eta > 0.0:
            shares = 0.0
            for p in range(pairs):
                tails[p] = 1.0 + distances[p] / (nu - 2.0)
                shares += 1.0 - 1.0 / tails[p]
            tail, count = sum_of_logs(tails), dot(counts, counts)
            value += 0.5 * (nu + 2.0) * tail - count * constant
            by_nu = 0.5 * (tail - shares * (nu + 2.0) / (nu - 2.0)) - count * constant_slope
            panel.scores[t, ETA] = -nu * nu * by_nu
            outer[ETA, ETA] += 4.0 * count  # the information in eta: 4 a pair at the normal, and near that beyond
        else:
            value += 0.5 * dot(counts, distances)
        _step(state, panel.products[t], panel.target, a, b)
        if panel.negatives.size:
            _step_asymmetry(state, panel.negatives[t], panel.theta[G], b)
    _finish(panel.free, 1.0 / pairs, panel.scores, outer, gradient, curvature)
    return value / pairs
