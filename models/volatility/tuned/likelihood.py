"""The loss, or negative log-likelihood, of the first-order recursion, with its exact gradient and Hessian.

    h = omega + (alpha + gamma I') e'^2 + beta h',  e = return - mu,  I = 1 when e < 0

After a gap, h = omega + persistence h', where persistence = alpha + gamma/2 + beta.

One pass forward gives h and its derivatives. One pass backward gives the weight that each step of the recursion has in
the total, which stands in for the recursions of second derivatives. All else is sums that vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...sums import dot
from ..coefficients import ALPHA, BETA, ETA, GAMMA, MU, OMEGA
from .densities import BY_E, BY_EE, BY_EH, BY_ETA_E, BY_ETA_H, BY_H, BY_HH, PARTIALS, normal_terms, student_terms

# The rows of a sample's `work`.
_RESIDUALS = 0
_VARIANCES = 1
_BY_NEXT_H = 2  # the derivative of the total loss by the next bar's h, through all later bars too
_SCRATCH = 3  # each step has its own use for this one
_WORK_ROWS = 4

# Where a sample's arrays lie in the one block that is allocated for them.
_RETURNS_ROW = 0
_SEEN_ROW = 1
_WORK_START = 2
_SLOPES_START = _WORK_START + _WORK_ROWS
_PARTIALS_START = _SLOPES_START + ETA  # h has a slope by each coefficient before ETA
_BLOCK_ROWS = _PARTIALS_START + PARTIALS


class Sample(NamedTuple):
    """Returns prepared for the likelihood, and the room that it works in. The last axis of a long array is the bars.

    Each evaluation overwrites that room and the free coefficients, so a sample serves one search at a time.
    """

    returns: Floats  # scaled to unit variance, 0 in a gap
    seen: Floats  # 1, or 0 in a gap
    observed: float  # the sum of `seen`
    coefficients: Floats  # the whole row
    free: Integers  # the columns that are estimated, in rising order
    work: Floats
    slopes: Floats  # of h, by each coefficient from MU to BETA
    partials: Floats  # as `densities` fills them


@kernel
def prepare(returns: Floats, scale: float, coefficients: Floats, free: Integers) -> Sample:
    """The sample of `returns` over `scale`. The row of `coefficients` supplies those that are not `free`."""
    block = np.empty((_BLOCK_ROWS, returns.size))
    scaled = block[_RETURNS_ROW]
    seen = block[_SEEN_ROW]
    observed = 0.0
    for t in range(returns.size):
        is_gap = math.isnan(returns[t])
        scaled[t] = 0.0 if is_gap else returns[t] / scale
        seen[t] = 0.0 if is_gap else 1.0
        observed += seen[t]
    work = block[_WORK_START:_SLOPES_START]
    slopes = block[_SLOPES_START:_PARTIALS_START]
    partials = block[_PARTIALS_START:]
    return Sample(scaled, seen, observed, coefficients.copy(), free, work, slopes, partials)


@part
def objective(sample: Sample, x: Floats, exact: bool, gradient: Floats, hessian: Floats) -> float:
    """`evaluate`, as a part, so that a cached kernel can pass it to `minimize`."""
    return evaluate(sample, x, exact, gradient, hessian)


@kernel
def evaluate(sample: Sample, x: Floats, exact: bool, gradient: Floats, hessian: Floats) -> float:
    """The loss at the free coefficients `x`. Fills in its `gradient` and its `hessian` by them.

    Unless `exact`, the Hessian has the expected information in place of the curvature in h, and leaves out the second
    derivatives of h itself.
    """
    coefficients = sample.coefficients
    free = sample.free
    slopes = sample.slopes
    partials = sample.partials
    seen = sample.seen
    for i in range(free.size):
        coefficients[free[i]] = x[i]
    e = sample.work[_RESIDUALS]
    h = sample.work[_VARIANCES]
    with_mean = free.size > 0 and free[0] == MU
    eta = coefficients[ETA]
    is_student_t = eta > 0.0

    # Each bar's loss, and its derivatives by that bar's own e and h.
    _forward(sample, with_mean)
    if is_student_t:
        loss, by_eta, by_eta_eta = student_terms(e, h, seen, eta, with_mean, partials)
    else:
        loss = normal_terms(e, h, seen, with_mean, partials)
        by_eta = 0.0
        by_eta_eta = 0.0

    # The Hessian is `half` plus its transpose, by columns of the row. So a cross term goes in once, on either side,
    # and a term on the diagonal goes in halved.
    half = np.zeros((ETA + 1, ETA + 1))
    half[ETA, ETA] = 0.5 * by_eta_eta
    by_hh = partials[BY_HH]
    if exact:
        _add_recursion_curvature(sample, with_mean, half)
    else:
        information = 0.5 / (1.0 + 3.0 * eta)  # about ln h, in one bar
        for t in range(e.size):
            by_hh[t] = information * seen[t] / (h[t] * h[t])

    # The chain rule through h.
    weighted_slope = sample.work[_SCRATCH]
    for i in range(free.size):
        column = free[i]
        if column == ETA:
            gradient[i] = by_eta
            continue
        slope = slopes[column]
        gradient[i] = dot(slope, partials[BY_H])
        for t in range(e.size):
            weighted_slope[t] = by_hh[t] * slope[t]
        for j in range(i + 1):
            share = 0.5 if j == i else 1.0
            half[column, free[j]] += dot(weighted_slope, slopes[free[j]]) * share
        if is_student_t:
            half[ETA, column] += dot(slope, partials[BY_ETA_H])
        if with_mean:
            half[MU, column] -= dot(slope, partials[BY_EH])

    # The chain rule through e, whose slope by mu is -1. Mu is the first coordinate.
    if with_mean:
        gradient[0] -= dot(seen, partials[BY_E])
        half[MU, MU] += 0.5 * dot(seen, partials[BY_EE])
        if is_student_t:
            half[ETA, MU] -= dot(seen, partials[BY_ETA_E])

    for i in range(free.size):
        for j in range(free.size):
            hessian[i, j] = half[free[i], free[j]] + half[free[j], free[i]]
    return loss


@kernel
def _forward(sample: Sample, with_mean: bool) -> None:
    """Fill in each bar's e, its h, and the slopes of h. That by mu is filled only `with_mean`."""
    coefficients = sample.coefficients
    returns = sample.returns
    seen = sample.seen
    slopes = sample.slopes
    mu = coefficients[MU]
    omega = coefficients[OMEGA]
    alpha = coefficients[ALPHA]
    gamma = coefficients[GAMMA]
    beta = coefficients[BETA]
    e = sample.work[_RESIDUALS]
    variances = sample.work[_VARIANCES]

    # The part of the next h that does not depend on this one. It has a loop of its own, so that each step of the
    # recursion waits on only one multiply-add.
    news = sample.work[_SCRATCH]
    square_total = 0.0
    fall_square_total = 0.0
    for t in range(returns.size):
        residual = (returns[t] - mu) * seen[t]
        e[t] = residual
        square = residual * residual
        fall_square = min(residual, 0.0) * residual
        news[t] = omega + alpha * square + gamma * fall_square
        square_total += square
        fall_square_total += fall_square

    # The first bar. Before it, e^2 and h are both the mean of e^2, and I e^2 is its own mean.
    omega_slopes = slopes[OMEGA]
    alpha_slopes = slopes[ALPHA]
    gamma_slopes = slopes[GAMMA]
    beta_slopes = slopes[BETA]
    h_by_omega = 1.0
    h_by_alpha = square_total / sample.observed
    h_by_gamma = fall_square_total / sample.observed
    h_by_beta = square_total / sample.observed
    persistence = alpha + 0.5 * gamma + beta
    h = omega + alpha * h_by_alpha + gamma * h_by_gamma + beta * h_by_beta

    for t in range(returns.size):
        variances[t] = h
        omega_slopes[t] = h_by_omega
        alpha_slopes[t] = h_by_alpha
        gamma_slopes[t] = h_by_gamma
        beta_slopes[t] = h_by_beta
        if seen[t]:
            square = e[t] * e[t]
            fall_square = min(e[t], 0.0) * e[t]
            h_by_omega = 1.0 + beta * h_by_omega
            h_by_beta = h + beta * h_by_beta
            h_by_alpha = square + beta * h_by_alpha
            h_by_gamma = fall_square + beta * h_by_gamma
            h = news[t] + beta * h
        else:
            h_by_omega = 1.0 + persistence * h_by_omega
            h_by_beta = h + persistence * h_by_beta
            h_by_alpha = h + persistence * h_by_alpha
            h_by_gamma = 0.5 * h + persistence * h_by_gamma
            h = omega + persistence * h

    if with_mean:
        mu_slopes = slopes[MU]
        h_by_mu = 0.0
        for t in range(returns.size):  # mu moves the first bar's h through the presample means
            h_by_mu -= 2.0 * ((alpha + beta) * e[t] + gamma * min(e[t], 0.0)) / sample.observed
        for t in range(returns.size):
            mu_slopes[t] = h_by_mu
            carried_share = beta if seen[t] else persistence
            h_by_mu = carried_share * h_by_mu - 2.0 * (alpha * e[t] + gamma * min(e[t], 0.0))


@kernel
def _add_recursion_curvature(sample: Sample, with_mean: bool, half: Floats) -> None:
    """Fill in the part of `half` (see `evaluate`) that comes from the second derivatives of h. It must be 0 there.

    That part is a sum over the steps of the recursion: each step's own second derivatives, times the derivative of the
    total loss by the h that the step gives.
    """
    coefficients = sample.coefficients
    seen = sample.seen
    slopes = sample.slopes
    by_h = sample.partials[BY_H]
    e = sample.work[_RESIDUALS]
    by_next_h = sample.work[_BY_NEXT_H]
    by_next_h_in_gaps = sample.work[_SCRATCH]
    alpha = coefficients[ALPHA]
    gamma = coefficients[GAMMA]
    beta = coefficients[BETA]
    persistence = alpha + 0.5 * gamma + beta

    # From the last bar back. At the end, `total_by_h` is the derivative by the first bar's h.
    total_by_h = 0.0
    for bars_back in range(e.size):
        t = np.uint64(e.size - 1 - bars_back)  # an unsigned index spares Numba's check for a negative one
        by_next_h[t] = total_by_h
        total_by_h = by_h[t] + (beta if seen[t] else persistence) * total_by_h

    # Beta multiplies h in every step. In a gap, so do alpha and gamma/2.
    has_gaps = sample.observed < e.size
    if has_gaps:
        for t in range(e.size):
            by_next_h_in_gaps[t] = by_next_h[t] * (1.0 - seen[t])
    for column in sample.free:
        if column != ETA:
            half[BETA, column] = dot(by_next_h, slopes[column])
            if has_gaps:
                half[ALPHA, column] = dot(by_next_h_in_gaps, slopes[column])
                half[GAMMA, column] = 0.5 * half[ALPHA, column]

    # Each e^2 moves with mu, and enters twice: in the next bar's h, and through the presample means in the first's.
    if with_mean:
        presample_weight = total_by_h / sample.observed
        for t in range(e.size):
            weight = by_next_h[t] + presample_weight
            half[MU, MU] += seen[t] * (weight * (alpha + (gamma if e[t] < 0.0 else 0.0)) + presample_weight * beta)
            half[MU, ALPHA] -= 2.0 * weight * e[t]
            half[MU, GAMMA] -= 2.0 * weight * min(e[t], 0.0)
            half[MU, BETA] -= 2.0 * presample_weight * e[t]
