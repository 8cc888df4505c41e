"""The negative log-likelihood of the first-order recursion, with its exact gradient and Hessian.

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

_E, _H, _LATER, _ROW = range(4)


class Sample(NamedTuple):
    """Returns prepared for the likelihood, and the room that it works in."""

    returns: Floats  # scaled to unit variance, 0 in a gap
    seen: Floats  # 1, or 0 in a gap
    observed: float
    coefficients: Floats  # the whole row; those in `free` are overwritten
    free: Integers
    work: Floats
    slopes: Floats  # of h, by each coefficient
    partials: Floats


@kernel
def prepare(returns: Floats, scale: float, coefficients: Floats, free: Integers) -> Sample:
    size = returns.size
    room = np.empty((6 + ETA + PARTIALS, size))
    scaled, seen = room[0], room[1]
    count = 0.0
    for t in range(size):
        gap = math.isnan(returns[t])
        scaled[t], seen[t] = (0.0, 0.0) if gap else (returns[t] / scale, 1.0)
        count += seen[t]
    return Sample(scaled, seen, count, coefficients.copy(), free, room[2:6], room[6 : 6 + ETA], room[6 + ETA :])


@part
def objective(sample: Sample, x: Floats, exact: bool, gradient: Floats, hessian: Floats) -> float:
    return evaluate(sample, x, exact, gradient, hessian)


@kernel
def evaluate(sample: Sample, x: Floats, exact: bool, gradient: Floats, hessian: Floats) -> float:
    """The value at the free coefficients `x`; fills the derivatives by them."""
    coefficients, free, slopes, partials = sample.coefficients, sample.free, sample.slopes, sample.partials
    for i in range(free.size):
        coefficients[free[i]] = x[i]
    e, h, row = sample.work[_E], sample.work[_H], sample.work[_ROW]
    with_mean = free.size > 0 and free[0] == MU
    _forward(sample, with_mean)
    if coefficients[ETA] > 0.0:
        value, by_eta, by_eta_eta = student_terms(e, h, sample.seen, coefficients[ETA], with_mean, partials)
    else:
        value, by_eta, by_eta_eta = normal_terms(e, h, sample.seen, with_mean, partials), 0.0, 0.0

    half = np.zeros((ETA + 1, ETA + 1))  # the Hessian is this plus its transpose
    half[ETA, ETA] = 0.5 * by_eta_eta
    by_hh, seen = partials[BY_HH], sample.seen
    if exact:
        _add_recursion_curvature(sample, with_mean, half)
    else:
        information = 0.5 / (1.0 + 3.0 * coefficients[ETA])
        for t in range(e.size):
            by_hh[t] = information * seen[t] / (h[t] * h[t])
    for i in range(free.size):
        p = free[i]
        if p == ETA:
            gradient[i] = by_eta
            continue
        slope = slopes[p]
        gradient[i] = dot(slope, partials[BY_H])
        for t in range(e.size):
            row[t] = by_hh[t] * slope[t]
        for j in range(i + 1):
            half[p, free[j]] += dot(row, slopes[free[j]]) * (0.5 if j == i else 1.0)
        if coefficients[ETA] > 0.0:
            half[ETA, p] += dot(slope, partials[BY_ETA_H])
        if with_mean:
            half[MU, p] -= dot(slope, partials[BY_EH])
    if with_mean:
        gradient[0] -= dot(seen, partials[BY_E])
        half[MU, MU] += 0.5 * dot(seen, partials[BY_EE])
        if coefficients[ETA] > 0.0:
            half[ETA, MU] -= dot(seen, partials[BY_ETA_E])
    for i in range(free.size):
        for j in range(free.size):
            hessian[i, j] = half[free[i], free[j]] + half[free[j], free[i]]
    return value


@kernel
def _forward(sample: Sample, with_mean: bool) -> None:
    """Fill in e, h and the derivatives of h."""
    c, returns, seen, slopes = sample.coefficients, sample.returns, sample.seen, sample.slopes
    mu, omega, alpha, gamma, beta = c[MU], c[OMEGA], c[ALPHA], c[GAMMA], c[BETA]
    e, variances, news = sample.work[_E], sample.work[_H], sample.work[_ROW]
    squares = falls = 0.0
    for t in range(returns.size):
        e[t] = residual = (returns[t] - mu) * seen[t]
        square, fall = residual * residual, min(residual, 0.0) * residual
        news[t] = omega + alpha * square + gamma * fall  # here, so that each step below waits on one multiply-add
        squares += square
        falls += fall
    of_omega, of_alpha, of_gamma, of_beta = slopes[OMEGA], slopes[ALPHA], slopes[GAMMA], slopes[BETA]
    by_omega, by_alpha, by_gamma, by_beta = (
        1.0,
        squares / sample.observed,
        falls / sample.observed,
        squares / sample.observed,
    )
    persistence = alpha + 0.5 * gamma + beta
    h = omega + alpha * by_alpha + gamma * by_gamma + beta * by_beta
    for t in range(returns.size):
        variances[t], of_omega[t], of_alpha[t], of_gamma[t], of_beta[t] = h, by_omega, by_alpha, by_gamma, by_beta
        if seen[t]:
            square, fall = e[t] * e[t], min(e[t], 0.0) * e[t]
            by_omega, by_beta = 1.0 + beta * by_omega, h + beta * by_beta
            by_alpha, by_gamma = square + beta * by_alpha, fall + beta * by_gamma
            h = news[t] + beta * h
        else:
            by_omega, by_beta = 1.0 + persistence * by_omega, h + persistence * by_beta
            by_alpha, by_gamma = h + persistence * by_alpha, 0.5 * h + persistence * by_gamma
            h = omega + persistence * h
    if with_mean:
        of_mu = slopes[MU]
        by_mu = 0.0
        for t in range(returns.size):
            by_mu -= 2.0 * ((alpha + beta) * e[t] + gamma * min(e[t], 0.0)) / sample.observed
        for t in range(returns.size):
            of_mu[t] = by_mu
            by_mu = (beta if seen[t] else persistence) * by_mu - 2.0 * (alpha * e[t] + gamma * min(e[t], 0.0))


@kernel
def _add_recursion_curvature(sample: Sample, with_mean: bool, half: Floats) -> None:
    """Fill in the Hessian's part that comes from the second derivatives of h."""
    c, seen, slopes, by_h = sample.coefficients, sample.seen, sample.slopes, sample.partials[BY_H]
    e, later, row = sample.work[_E], sample.work[_LATER], sample.work[_ROW]
    alpha, gamma, beta = c[ALPHA], c[GAMMA], c[BETA]
    persistence = alpha + 0.5 * gamma + beta
    weight = 0.0  # the derivative of the total by the next bar's h, through all later bars too
    for back in range(e.size):
        t = np.uint64(e.size - 1 - back)
        later[t] = weight
        weight = by_h[t] + (beta if seen[t] else persistence) * weight
    gaps = sample.observed < e.size
    if gaps:
        for t in range(e.size):
            row[t] = later[t] * (1.0 - seen[t])
    for p in sample.free:
        if p != ETA:
            half[BETA, p] = dot(later, slopes[p])
            if gaps:
                half[ALPHA, p] = dot(row, slopes[p])
                half[GAMMA, p] = 0.5 * half[ALPHA, p]
    if with_mean:
        presample = weight / sample.observed
        for t in range(e.size):
            both = later[t] + presample
            half[MU, MU] += seen[t] * (both * (alpha + (gamma if e[t] < 0.0 else 0.0)) + presample * beta)
            half[MU, ALPHA] -= 2.0 * both * e[t]
            half[MU, GAMMA] -= 2.0 * both * min(e[t], 0.0)
            half[MU, BETA] -= 2.0 * presample * e[t]
