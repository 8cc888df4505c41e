"""The normal and Student t distributions, both with unit variance.

The t's shape is held as eta = 1/nu, in which the likelihood is nearly quadratic and 0 stands for the normal.
"""

import math

import numpy as np
from scipy import special

from .arrays import Floats
from .jit import kernel, strict_kernel
from .sums import sum_of_logs

MIN_ETA, MAX_ETA, START_ETA = 1 / 500, 1 / 2.05, 1 / 8
LOG_2PI = math.log(2 * math.pi)

# Rows of the partial derivatives of a bar's negative log-likelihood, by variance h, residual e and shape eta.
BY_H, BY_HH, BY_E, BY_EE, BY_EH, BY_ETA_H, BY_ETA_E, _SCRATCH = range(8)
PARTIALS = 8


def unit_tail(probability: float, eta: Floats) -> tuple[Floats, Floats]:
    """VaR and ES, both positive, of a unit-variance variable with each shape in `eta`."""
    heavy = eta > 0
    nu = 1 / np.where(heavy, eta, START_ETA)
    t = special.stdtrit(nu, probability)
    density = (1 + t * t / nu) ** (-(nu + 1) / 2) / (np.sqrt(nu) * special.beta(0.5, nu / 2))
    scale = np.sqrt((nu - 2) / nu)
    z = special.ndtri(probability)
    t_shortfall = scale * density * (nu + t * t) / ((nu - 1) * probability)
    normal_shortfall = math.exp(-0.5 * (z * z + LOG_2PI)) / probability
    return -np.where(heavy, scale * t, z), np.where(heavy, t_shortfall, normal_shortfall)


def log_density(distance: Floats | float, eta: float, dimensions: int = 1) -> Floats:
    """The log density at a squared Mahalanobis `distance`, short of the covariance's determinant."""
    if eta == 0:
        return np.multiply(-0.5, distance + dimensions * LOG_2PI)
    nu = 1 / eta
    return student_constant(nu, dimensions)[0] - 0.5 * (nu + dimensions) * np.log1p(distance / (nu - 2))


@strict_kernel
def _polygamma(x: float) -> tuple[float, float]:
    """Digamma and trigamma, by recurrence up to 12 and the asymptotic series from there."""
    first = second = 0.0
    while x < 12.0:
        first -= 1.0 / x
        second += 1.0 / (x * x)
        x += 1.0
    u = 1.0 / (x * x)
    first += math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    second += 0.5 * u + (1.0 + u * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u * (1 / 30 - u * 5 / 66))))) / x
    return first, second


@strict_kernel
def student_constant(nu: float, dimensions: int) -> tuple[float, float, float]:
    """The log of the t density's normalising constant, and its first two derivatives by nu."""
    half, m = 0.5 * dimensions, nu - 2.0
    upper, lower = _polygamma(0.5 * nu + half), _polygamma(0.5 * nu)
    value = math.lgamma(0.5 * nu + half) - math.lgamma(0.5 * nu) - half * math.log(math.pi * m)
    return value, 0.5 * (upper[0] - lower[0]) - half / m, 0.25 * (upper[1] - lower[1]) + half / (m * m)


@kernel
def normal_terms(e: Floats, h: Floats, seen: Floats, with_mean: bool, partials: Floats) -> float:
    """The negative log-likelihood of the bars where `seen` is 1 (`e` is 0 elsewhere); fills `partials`."""
    by_h, by_hh, logs = partials[BY_H], partials[BY_HH], partials[_SCRATCH]
    total = 0.0
    for t in range(e.size):
        inverse = 1.0 / h[t]
        u = e[t] * e[t] * inverse
        total += u + seen[t] * LOG_2PI
        by_h[t] = 0.5 * (seen[t] - u) * inverse
        by_hh[t] = (u - 0.5 * seen[t]) * inverse * inverse
        logs[t] = h[t] if seen[t] else 1.0
    if with_mean:
        by_e, by_ee, by_eh = partials[BY_E], partials[BY_EE], partials[BY_EH]
        for t in range(e.size):
            inverse = seen[t] / h[t]
            by_e[t], by_ee[t], by_eh[t] = e[t] * inverse, inverse, -e[t] * inverse * inverse
    return 0.5 * (total + sum_of_logs(logs))


@kernel
def student_terms(
    e: Floats, h: Floats, seen: Floats, eta: float, with_mean: bool, partials: Floats
) -> tuple[float, float, float]:
    """As `normal_terms`, and also returns the first two derivatives by eta.

    A bar's term is -c(nu) + ln(h)/2 + k ln(1 + e^2/(m h)), with m = nu - 2 and k = (nu + 1)/2.
    """
    nu = 1.0 / eta
    m, k, chain = nu - 2.0, 0.5 * (nu + 1.0), -nu * nu
    over_m = 1.0 / m
    by_h, by_hh, by_eta_h, logs = partials[BY_H], partials[BY_HH], partials[BY_ETA_H], partials[_SCRATCH]
    count = shares = curved = 0.0
    for t in range(e.size):
        inverse = 1.0 / h[t]
        ratio = e[t] * e[t] * inverse * over_m
        w = ratio / (1.0 + ratio)
        logs[t] = 1.0 + ratio
        count += seen[t]
        shares += w
        curved += w * (2.0 - w)
        by_h[t] = (0.5 * seen[t] - k * w) * inverse
        by_hh[t] = (k * w * (2.0 - w) - 0.5 * seen[t]) * inverse * inverse
        by_eta_h[t] = chain * w * (k * (1.0 - w) * over_m - 0.5) * inverse
    tails = sum_of_logs(logs)
    for t in range(e.size):
        logs[t] = h[t] if seen[t] else 1.0
    if with_mean:
        by_e, by_ee, by_eh, by_eta_e = partials[BY_E], partials[BY_EE], partials[BY_EH], partials[BY_ETA_E]
        for t in range(e.size):
            inverse = seen[t] / (m * h[t] + e[t] * e[t])
            by_e[t] = 2.0 * k * e[t] * inverse
            by_ee[t] = 2.0 * k * (1.0 - 2.0 * e[t] * e[t] * inverse) * inverse
            by_eh[t] = -by_e[t] * m * inverse
            by_eta_e[t] = chain * (e[t] - by_e[t] * h[t]) * inverse
    constant, slope, bend = student_constant(nu, 1)
    by_nu = 0.5 * tails - k * shares * over_m - count * slope
    by_nu_nu = (k * curved * over_m - shares) * over_m - count * bend
    value = 0.5 * sum_of_logs(logs) + k * tails - count * constant
    return value, chain * by_nu, chain * chain * by_nu_nu + 2.0 * nu * nu * nu * by_nu
