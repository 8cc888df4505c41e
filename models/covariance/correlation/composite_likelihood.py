"""The second stage's negative log-likelihood averaged over neighbouring pairs of assets, with its analytic gradient.

For a pair with shocks y and z and correlation rho, let d = (y^2 + z^2 - 2 rho y z) / (1 - rho^2). Its term is

    normal:       (ln(1 - rho^2) + d) / 2, short of a constant
    Student's t:  (ln(1 - rho^2) + (nu + 2) ln(1 + d / (nu - 2))) / 2 - the log of the density's constant

A pair with a gap has no term. Pair p is of the assets p and p + 1, called its left and its right.
"""

import math

import numpy as np

from ...arrays import Floats
from ...distributions import student_constant
from ...jit import part
from ...linear_algebra import small_dot
from ...sums import dot, sum_of_logs
from .panel import (
    ETA,
    Q_BY_A,
    Q_BY_B,
    Q_BY_G,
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

_MIN_DETERMINANT = 1e-12
_INFORMATION_IN_ETA = 4.0  # of one pair: exact at the normal, and near enough beyond it


@part
def composite_objective(panel: Panel, x: Floats, exact: bool, gradient: Floats, curvature: Floats) -> float:
    """An `optimizer.Objective`, whose curvature is always the outer product of the pairs' scores.

    It fills `panel.scores` with each bar's sum over the pairs. Pairs are the inner loop, so that it vectorises.
    """
    state = initial_state(panel, x)
    a = panel.theta[A]
    b = panel.theta[B]
    eta = panel.theta[ETA]
    bars, assets = panel.shocks.shape
    pairs = assets - 1
    student_t = eta > 0.0
    asymmetric = panel.negatives.size > 0
    nu = 1.0 / eta if student_t else math.inf
    log_constant, log_constant_by_nu, _ = student_constant(nu, 2) if student_t else (0.0, 0.0, 0.0)

    # One bar's figures for each pair.
    workspace = np.zeros((8, pairs))
    counted = workspace[0]  # 1 if the pair has both shocks, or else 0
    determinants = workspace[1]  # 1 - rho^2
    distances = workspace[2]
    tails = workspace[3]  # 1 + d / (nu - 2)
    by_a = workspace[4]  # the derivatives of the pair's term
    by_b = workspace[5]
    by_rho = workspace[6]
    by_g = workspace[7]

    # Views of the state that are indexed by the pair: its two diagonal entries of Q, and the one across them.
    q_by_g = state[Q_BY_G]
    left = state[Q]
    left_by_a = state[Q_BY_A]
    left_by_b = state[Q_BY_B]
    right = left[1:]
    right_by_a = left_by_a[1:]
    right_by_b = left_by_b[1:]
    cross = left[assets:]
    cross_by_a = left_by_a[assets:]
    cross_by_b = left_by_b[assets:]

    value = 0.0
    information = np.zeros((THETA_SIZE, THETA_SIZE))
    for t in range(bars):
        left_shocks = panel.shocks[t]
        right_shocks = panel.shocks[t, 1:]
        for p in range(pairs):
            both_seen = not math.isnan(left_shocks[p] + right_shocks[p])
            y = left_shocks[p] if both_seen else 0.0
            z = right_shocks[p] if both_seen else 0.0
            over_left = 1.0 / left[p]
            over_right = 1.0 / right[p]
            scale = math.sqrt(over_left * over_right) if both_seen else 0.0
            rho = cross[p] * scale
            determinant = max(1.0 - rho * rho, _MIN_DETERMINANT)
            determinants[p] = determinant
            distance = (y * y + z * z - 2.0 * rho * y * z) / determinant
            distances[p] = distance
            tail_weight = (1.0 + 2.0 * eta) / (1.0 + eta * (distance - 2.0))  # 1 under the normal
            slope = (tail_weight * (rho * distance - y * z) - rho) / determinant
            by_rho[p] = slope
            # d rho = d cross / sqrt(left right) - rho (d left / left + d right / right) / 2
            rho_by_a = cross_by_a[p] * scale - 0.5 * rho * (left_by_a[p] * over_left + right_by_a[p] * over_right)
            by_a[p] = slope * rho_by_a
            rho_by_b = cross_by_b[p] * scale - 0.5 * rho * (left_by_b[p] * over_left + right_by_b[p] * over_right)
            by_b[p] = slope * rho_by_b
            counted[p] = 1.0 if both_seen else 0.0
        value += 0.5 * sum_of_logs(determinants)
        panel.scores[t, A] = dot(counted, by_a)
        panel.scores[t, B] = dot(counted, by_b)
        information[A, A] += dot(by_a, by_a)
        information[B, A] += dot(by_b, by_a)
        information[B, B] += dot(by_b, by_b)

        if asymmetric:
            for p in range(pairs):
                unscaled = q_by_g[assets + p] - 0.5 * cross[p] * (q_by_g[p] / left[p] + q_by_g[p + 1] / right[p])
                by_g[p] = counted[p] * by_rho[p] * unscaled / math.sqrt(left[p] * right[p])
            panel.scores[t, G] = small_dot(counted, by_g)
            information[G, A] += small_dot(by_g, by_a)
            information[G, B] += small_dot(by_g, by_b)
            information[G, G] += small_dot(by_g, by_g)

        if student_t:
            shares = 0.0  # the sum of d / (nu - 2 + d)
            for p in range(pairs):
                tails[p] = 1.0 + distances[p] / (nu - 2.0)
                shares += 1.0 - 1.0 / tails[p]
            log_tails = sum_of_logs(tails)
            count = dot(counted, counted)
            value += 0.5 * (nu + 2.0) * log_tails - count * log_constant
            by_nu = 0.5 * (log_tails - shares * (nu + 2.0) / (nu - 2.0)) - count * log_constant_by_nu
            panel.scores[t, ETA] = -nu * nu * by_nu
            information[ETA, ETA] += _INFORMATION_IN_ETA * count
        else:
            value += 0.5 * dot(counted, distances)

        step_state(state, panel.products[t], panel.target, a, b)
        if asymmetric:
            step_asymmetry(state, panel.negatives[t], panel.theta[G], b)

    write_derivatives(panel.free, 1.0 / pairs, panel.scores, information, gradient, curvature)
    return value / pairs
