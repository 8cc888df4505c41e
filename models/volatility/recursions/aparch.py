"""s^delta = omega + alpha (|e'| - gamma e')^delta + beta s'^delta.

The row holds gamma in SHIFT, and alpha times kappa = E(|z| - gamma z)^delta for a normal z, so that stationarity is a
linear constraint.
"""

import math

import numpy as np

from ...arrays import Floats, Integers
from ...distributions import polygamma
from ...jit import kernel, part, strict_kernel
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, OMEGA, SHIFT
from ..driver import News, step_through
from .recursion import Recursion, positive

_MAX_GAMMA, _MIN_DELTA, _MAX_DELTA = 0.9999, 0.05, 4.0


@strict_kernel
def _kappa(gamma: float, delta: float) -> tuple[float, float, float]:
    """With the derivatives of its logarithm by gamma and delta."""
    up, down = (1.0 + gamma) ** delta, (1.0 - gamma) ** delta
    by_gamma = delta * (up / (1.0 + gamma) - down / (1.0 - gamma)) / (up + down)
    by_delta = (up * math.log1p(gamma) + down * math.log1p(-gamma)) / (up + down)
    by_delta += 0.5 * (math.log(2.0) + polygamma(0.5 * delta + 0.5)[0])
    normal = 2.0 ** (0.5 * delta) * math.gamma(0.5 * delta + 0.5) / math.sqrt(math.pi)
    return 0.5 * (up + down) * normal, by_gamma, by_delta


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    """The row ends with what `_kappa` gives."""
    if math.isnan(e):
        return x, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0
    if e == 0.0:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    size, delta = abs(e) - row[SHIFT] * e, row[DELTA]
    log_size = math.log(size)
    u = math.exp(delta * log_size) / row[-3]
    return u, 0.0, delta * u / e, 0.0, 0.0, 0.0, -u * (delta * e / size + row[-2]), u * (log_size - row[-1])


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    longer = np.empty((rows.shape[0], rows.shape[1] + 3))
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            longer[i, j] = rows[i, j]
        longer[i, -3], longer[i, -2], longer[i, -1] = _kappa(rows[i, SHIFT], rows[i, DELTA])
    step_through(_news, longer, terms, inputs, shocks, tapes)


def aparch(name: VolatilityName) -> Recursion:
    base = positive(run, {DELTA: 1.5}, 1, 0, 1)
    bounds = [
        ({SHIFT: 1}, -_MAX_GAMMA),
        ({SHIFT: -1}, -_MAX_GAMMA),
        ({DELTA: 1}, _MIN_DELTA),
        ({DELTA: -1}, -_MAX_DELTA),
    ]
    return base._replace(
        free={"omega": OMEGA, "alpha": ALPHA, "gamma": SHIFT, "beta": BETA, "delta": DELTA},
        constraints=[*base.constraints, *bounds],
        publish=lambda params, row: params | {"alpha": row[ALPHA] / _kappa(row[SHIFT], row[DELTA])[0]},
    )
