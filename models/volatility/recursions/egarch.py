"""ln h = omega + alpha (|z'| - sqrt(2/pi)) + gamma z' + beta ln h'.

Two guards keep the filter from running away. The alphas may not sum to less than 0, where a large z would lower the
variance and so make the next z larger; and z is capped, since it enters h through an exponential.
"""

import math

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, MAX_PERSISTENCE, Constraint, columns
from ..driver import News, step_through
from .recursion import Recursion, lagged

_MEAN_SIZE = math.sqrt(2 / math.pi)
_MAX_Z = 20.0


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    if math.isnan(e):
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    z, sign = e / s, math.copysign(1.0, e)
    if abs(z) > _MAX_Z:
        return _MAX_Z - _MEAN_SIZE, sign * _MAX_Z, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    return abs(z) - _MEAN_SIZE, z, sign / s, 1.0 / s, -0.5 * abs(z), -0.5 * z, 0.0, 0.0


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    step_through(_news, rows, terms, inputs, shocks, tapes)


def egarch(name: VolatilityName) -> Recursion:
    betas = columns(BETA, name.q)
    constraints: list[Constraint] = [(dict.fromkeys(columns(ALPHA, name.p), 1.0), 0.0)]
    constraints += [(dict.fromkeys(betas, -1.0), -MAX_PERSISTENCE), *(({beta: 1.0}, 0.0) for beta in betas)]
    return lagged(run, {DELTA: 0.0}, name.p, name.o, name.q)._replace(constraints=constraints)
