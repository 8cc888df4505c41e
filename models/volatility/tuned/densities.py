"""The normal and t likelihoods of many bars, with their first and second derivatives."""

from ...arrays import Floats
from ...distributions import LOG_2PI, student_constant
from ...jit import kernel
from ...sums import sum_of_logs

# Rows of the partial derivatives of a bar's negative log-likelihood, by variance h, residual e and shape eta.
BY_H, BY_HH, BY_E, BY_EE, BY_EH, BY_ETA_H, BY_ETA_E, _SCRATCH = range(8)
PARTIALS = 8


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
