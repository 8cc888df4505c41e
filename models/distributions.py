"""The normal, t, Hansen's skew-t and the generalised error distribution, each with zero mean and unit variance.

A shape is three numbers: eta = 1/nu of a t, its skew, and 1/nu of a GED. All zero is the normal. The likelihood is
much nearer to quadratic in 1/nu than in nu.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from .arrays import Floats
from .jit import strict_kernel

MIN_ETA, MAX_ETA, START_ETA = 1 / 500, 1 / 2.05, 1 / 8
LOG_2PI = math.log(2 * math.pi)
Shape = tuple[float, float, float]


def densities(z: Floats, shape: Shape) -> tuple[Floats, Floats, dict[int, Floats]]:
    """The log density at each `z`, its derivative by z, and those by the places in `shape` that apply."""
    eta, skew, ged = shape
    if eta:
        density, by_z, by_eta, by_skew = _skew_t_densities(z, 1 / eta, skew)
        return density, by_z, {0: by_eta, 1: by_skew}
    if ged:
        return _ged_densities(z, ged)
    return -0.5 * (z * z + LOG_2PI), -z, {}


@strict_kernel
def _skew_t_densities(z: Floats, nu: float, skew: float) -> tuple[Floats, Floats, Floats, Floats]:
    """b z + a is a unit t, stretched by 1 - skew on the left and by 1 + skew on the right."""
    m, (constant, constant_by_nu, _) = nu - 2, student_constant(nu, 1)
    a_by_skew = 4 * math.exp(constant) * m / (nu - 1)
    a = skew * a_by_skew
    b = math.sqrt(1 + 3 * skew**2 - a * a)
    a_by_nu = a * (constant_by_nu + 1 / m - 1 / (nu - 1))
    b_by_nu, b_by_skew = -a * a_by_nu / b, (3 * skew - a * a_by_skew) / b
    peak, peak_by_nu, peak_by_skew = math.log(b) + constant, b_by_nu / b + constant_by_nu, b_by_skew / b
    density, by_z, by_eta, by_skew = np.empty(z.size), np.empty(z.size), np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        density[t] = math.log(1 + ((b * z[t] + a) / (1 + math.copysign(1.0, b * z[t] + a) * skew)) ** 2 / m)
    for t in range(z.size):  # apart from the logarithms, this vectorises
        side, tail = math.copysign(1.0, b * z[t] + a), density[t]
        y = (b * z[t] + a) / (1 + side * skew)
        by_y = -(nu + 1) * y / (m + y * y)
        pull = by_y / (1 + side * skew)
        density[t], by_z[t] = peak - 0.5 * (nu + 1) * tail, pull * b
        by_eta[t] = -nu * nu * (peak_by_nu - 0.5 * (tail + by_y * y / m) + pull * (b_by_nu * z[t] + a_by_nu))
        by_skew[t] = peak_by_skew + pull * (b_by_skew * z[t] + a_by_skew - y * side)
    return density, by_z, by_eta, by_skew


def _ged_densities(z: Floats, g: float) -> tuple[Floats, Floats, dict[int, Floats]]:
    """The density is proportional to exp(-|z/k|^nu), with g = 1/nu."""
    log_k, log_k_by_g = math.log(_ged_scale(g)), 0.5 * (special.digamma(g) - 3 * special.digamma(3 * g))
    z = np.where(z == 0, 1e-300, z)
    logs = np.log(np.abs(z)) - log_k
    power = np.exp(logs / g)
    by_g = power * (logs / g + log_k_by_g) / g - 1 / g - special.digamma(g) - log_k_by_g
    return -math.log(2 * g) - math.lgamma(g) - log_k - power, -power / (g * z), {2: by_g}


def _ged_scale(g: float) -> float:
    return math.exp(0.5 * (math.lgamma(g) - math.lgamma(3 * g)))


def lower_tail(probability: Floats, shape: Shape) -> tuple[Floats, Floats]:
    """The quantile q of each probability, and the partial mean E[z; z < q]."""
    eta, skew, ged = shape
    if ged:
        k, level = _ged_scale(ged), special.gammainccinv(ged, 2 * np.minimum(probability, 1 - probability))
        half_mean = 0.5 * k * math.exp(math.lgamma(2 * ged) - math.lgamma(ged))
        return np.sign(probability - 0.5) * k * level**ged, -half_mean * special.gammaincc(2 * ged, level)
    if not eta:
        z = special.ndtri(probability)
        return z, -np.exp(-0.5 * (z * z + LOG_2PI))
    return student_tail(probability, eta, skew)


def student_tail(probability: Floats, eta: Floats | float, skew: Floats | float) -> tuple[Floats, Floats]:
    """As `lower_tail`, for a t or skew-t. The arguments broadcast."""
    nu, left = 1 / eta, probability < (1 - skew) / 2
    height = (nu - 2) / (nu - 1) / (np.sqrt(nu - 2) * special.beta(0.5, nu / 2))
    a = 4 * skew * height
    b, stretch = np.sqrt(1 + 3 * skew**2 - a * a), np.where(left, 1 - skew, 1 + skew)
    t = special.stdtrit(nu, np.where(left, probability, probability + skew) / stretch)
    below = np.where(left, 0.0, a) - stretch**2 * height * (1 + t * t / nu) ** ((1 - nu) / 2)
    return (stretch * t * np.sqrt(1 - 2 * eta) - a) / b, (below - a * probability) / b


@lru_cache(maxsize=4096)
def strata(count: int, shape: Shape) -> Floats:
    """One value from each of `count` equally likely slices of the distribution, brought to its mean and variance."""
    z = lower_tail((np.arange(count) + 0.5) / count, shape)[0]
    return (z - z.mean()) / z.std()


def log_density(distance: Floats | float, eta: float, dimensions: int = 1) -> Floats:
    """The log density at a squared Mahalanobis `distance`, short of the covariance's determinant."""
    if eta == 0:
        return np.multiply(-0.5, distance + dimensions * LOG_2PI)
    nu = 1 / eta
    return student_constant(nu, dimensions)[0] - 0.5 * (nu + dimensions) * np.log1p(distance / (nu - 2))


@strict_kernel
def polygamma(x: float) -> tuple[float, float]:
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
    upper, lower = polygamma(0.5 * nu + half), polygamma(0.5 * nu)
    value = math.lgamma(0.5 * nu + half) - math.lgamma(0.5 * nu) - half * math.log(math.pi * m)
    return value, 0.5 * (upper[0] - lower[0]) - half / m, 0.25 * (upper[1] - lower[1]) + half / (m * m)
