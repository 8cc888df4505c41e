"""The normal and t likelihoods of many bars, with their first and second derivatives.

A bar's loss is minus its log-likelihood. `e` has each bar's residual, `h` its variance, and `seen` is 1 where it has a
return. In a gap both `seen` and `e` are 0, which makes its loss and every derivative 0 without a branch, so that the
loops vectorise.
"""

from ...arrays import Floats
from ...distributions import LOG_2PI, student_constant
from ...jit import kernel
from ...sums import sum_of_logs

# The rows of `partials`: derivatives of each bar's loss by its variance h, its residual e and the shape eta.
BY_H = 0
BY_HH = 1
BY_E = 2  # this row, and the others that involve e, are filled only `with_mean`
BY_EE = 3
BY_EH = 4
BY_ETA_H = 5  # these two are filled only for the t
BY_ETA_E = 6
_LOG_ARGUMENTS = 7  # room for the numbers whose logarithms are to be summed
PARTIALS = 8


@kernel
def normal_terms(e: Floats, h: Floats, seen: Floats, with_mean: bool, partials: Floats) -> float:
    """The total loss under the normal. Fills in `partials`, which is PARTIALS by bars.

    A bar's loss is (ln(2 pi) + ln h + e^2/h) / 2.
    """
    by_h = partials[BY_H]
    by_hh = partials[BY_HH]
    log_arguments = partials[_LOG_ARGUMENTS]
    total = 0.0
    for t in range(e.size):
        over_h = 1.0 / h[t]
        z_squared = e[t] * e[t] * over_h
        total += z_squared + seen[t] * LOG_2PI
        by_h[t] = 0.5 * (seen[t] - z_squared) * over_h
        by_hh[t] = (z_squared - 0.5 * seen[t]) * over_h * over_h
        log_arguments[t] = h[t] if seen[t] else 1.0

    if with_mean:
        by_e = partials[BY_E]
        by_ee = partials[BY_EE]
        by_eh = partials[BY_EH]
        for t in range(e.size):
            over_h = seen[t] / h[t]
            residual = e[t]
            by_e[t] = residual * over_h
            by_ee[t] = over_h
            by_eh[t] = -residual * over_h * over_h
    return 0.5 * (total + sum_of_logs(log_arguments))


@kernel
def student_terms(
    e: Floats, h: Floats, seen: Floats, eta: float, with_mean: bool, partials: Floats
) -> tuple[float, float, float]:
    """The total loss under the t, and its first two derivatives by eta = 1/nu. Fills in `partials`.

    With m = nu - 2, k = (nu + 1)/2, and c for the density's normalising constant, a bar's loss is

        -ln c + ln(h)/2 + k ln(1 + ratio),   ratio = e^2/(m h)

    Its derivatives are simplest in w = ratio/(1 + ratio).
    """
    nu = 1.0 / eta
    m = nu - 2.0
    k = 0.5 * (nu + 1.0)
    nu_by_eta = -nu * nu
    over_m = 1.0 / m

    by_h = partials[BY_H]
    by_hh = partials[BY_HH]
    by_eta_h = partials[BY_ETA_H]
    log_arguments = partials[_LOG_ARGUMENTS]
    observed = 0.0
    w_total = 0.0
    bend_total = 0.0  # of w (2 - w), which the second derivatives have where the first have w
    for t in range(e.size):
        over_h = 1.0 / h[t]
        ratio = e[t] * e[t] * over_h * over_m
        w = ratio / (1.0 + ratio)
        log_arguments[t] = 1.0 + ratio
        observed += seen[t]
        w_total += w
        bend_total += w * (2.0 - w)
        by_h[t] = (0.5 * seen[t] - k * w) * over_h
        by_hh[t] = (k * w * (2.0 - w) - 0.5 * seen[t]) * over_h * over_h
        by_eta_h[t] = nu_by_eta * w * (k * (1.0 - w) * over_m - 0.5) * over_h
    log_ratio_total = sum_of_logs(log_arguments)  # of ln(1 + ratio)
    for t in range(e.size):
        log_arguments[t] = h[t] if seen[t] else 1.0

    if with_mean:
        by_e = partials[BY_E]
        by_ee = partials[BY_EE]
        by_eh = partials[BY_EH]
        by_eta_e = partials[BY_ETA_E]
        for t in range(e.size):
            inverse = seen[t] / (m * h[t] + e[t] * e[t])
            by_e[t] = 2.0 * k * e[t] * inverse
            by_ee[t] = 2.0 * k * (1.0 - 2.0 * e[t] * e[t] * inverse) * inverse
            by_eh[t] = -by_e[t] * m * inverse
            by_eta_e[t] = nu_by_eta * (e[t] - by_e[t] * h[t]) * inverse

    log_c, log_c_by_nu, log_c_by_nu_nu = student_constant(nu, 1)
    by_nu = 0.5 * log_ratio_total - k * w_total * over_m - observed * log_c_by_nu
    by_nu_nu = (k * bend_total * over_m - w_total) * over_m - observed * log_c_by_nu_nu
    loss = 0.5 * sum_of_logs(log_arguments) + k * log_ratio_total - observed * log_c
    by_eta = nu_by_eta * by_nu
    by_eta_eta = nu_by_eta * nu_by_eta * by_nu_nu + 2.0 * nu * nu * nu * by_nu
    return loss, by_eta, by_eta_eta
