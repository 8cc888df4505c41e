"""s^delta = omega + alpha (|e'| - gamma e')^delta + beta s'^delta.

The row holds gamma in SHIFT, and alpha times kappa = E(|z| - gamma z)^delta for a normal z, so that stationarity is a
linear constraint. The news is divided by kappa to match.
"""

import math

import numpy as np

from ...arrays import Floats, Integers
from ...distributions import polygamma
from ...jit import kernel, part, strict_kernel
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, OMEGA, SHIFT, at_least, at_most
from ..driver import News, step_through
from .recursion import Params, Recursion, positive

_MAX_GAMMA = 0.9999
_MIN_DELTA = 0.05
_MAX_DELTA = 4.0
_START_DELTA = 1.5

# Kappa is too costly to work out in every bar, so `run` appends it and its slopes to the row that the news reads.
_KAPPA = -3
_LOG_KAPPA_BY_GAMMA = -2
_LOG_KAPPA_BY_DELTA = -1
_APPENDED = 3


@strict_kernel
def _kappa(gamma: float, delta: float) -> tuple[float, float, float]:
    """Kappa, and the derivatives of its logarithm by gamma and by delta.

    kappa = ((1 + gamma)^delta + (1 - gamma)^delta)/2 E|z|^delta, and E|z|^delta = 2^(delta/2) Gamma((delta + 1)/2) /
    sqrt(pi).
    """
    fall_weight = (1.0 + gamma) ** delta
    rise_weight = (1.0 - gamma) ** delta
    both_weights = fall_weight + rise_weight
    normal_moment = 2.0 ** (0.5 * delta) * math.gamma(0.5 * delta + 0.5) / math.sqrt(math.pi)
    kappa = 0.5 * both_weights * normal_moment

    by_gamma = delta * (fall_weight / (1.0 + gamma) - rise_weight / (1.0 - gamma)) / both_weights
    digamma, _ = polygamma(0.5 * delta + 0.5)
    weights_by_delta = (fall_weight * math.log1p(gamma) + rise_weight * math.log1p(-gamma)) / both_weights
    moment_by_delta = 0.5 * (math.log(2.0) + digamma)
    return kappa, by_gamma, weights_by_delta + moment_by_delta


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    """u = (|e| - gamma e)^delta / kappa, whose expectation is x. There is no v."""
    if math.isnan(e):
        u_by_x = 1.0
        return x, 0.0, 0.0, 0.0, u_by_x, 0.0, 0.0, 0.0
    if e == 0.0:  # which has no logarithm
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    size = abs(e) - row[SHIFT] * e
    delta = row[DELTA]
    log_size = math.log(size)
    u = math.exp(delta * log_size) / row[_KAPPA]
    u_by_e = delta * u / e
    u_by_gamma = -u * (delta * e / size + row[_LOG_KAPPA_BY_GAMMA])
    u_by_delta = u * (log_size - row[_LOG_KAPPA_BY_DELTA])
    return u, 0.0, u_by_e, 0.0, 0.0, 0.0, u_by_gamma, u_by_delta


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    """`step_through`, with this file's news, on rows that end with what `_kappa` gives."""
    extended = np.empty((rows.shape[0], rows.shape[1] + _APPENDED))
    for series in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            extended[series, column] = rows[series, column]
        kappa, by_gamma, by_delta = _kappa(rows[series, SHIFT], rows[series, DELTA])
        extended[series, _KAPPA] = kappa
        extended[series, _LOG_KAPPA_BY_GAMMA] = by_gamma
        extended[series, _LOG_KAPPA_BY_DELTA] = by_delta
    step_through(_news, extended, terms, inputs, shocks, tapes)


def aparch(name: VolatilityName) -> Recursion:
    """One lag of each, with gamma and delta free."""
    symmetric = positive(run, {DELTA: _START_DELTA}, p=1, o=0, q=1)
    bounds = [
        at_least(-_MAX_GAMMA, SHIFT),
        at_most(_MAX_GAMMA, SHIFT),
        at_least(_MIN_DELTA, DELTA),
        at_most(_MAX_DELTA, DELTA),
    ]
    return symmetric._replace(
        free={"omega": OMEGA, "alpha": ALPHA, "gamma": SHIFT, "beta": BETA, "delta": DELTA},
        constraints=symmetric.constraints + bounds,
        publish=_publish,
    )


def _publish(params: Params, row: Floats) -> Params:
    """Alpha as the literature has it, without kappa."""
    kappa, _, _ = _kappa(row[SHIFT], row[DELTA])
    return params | {"alpha": row[ALPHA] / kappa}
