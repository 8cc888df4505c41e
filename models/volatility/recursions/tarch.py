"""s = omega + (alpha + gamma I') |e'| + beta s'."""

import math

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...names import VolatilityName
from ..coefficients import DELTA
from ..driver import News, step_through
from .recursion import Recursion, positive

_MEAN_SIZE = math.sqrt(2 / math.pi)  # of a normal z


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    if math.isnan(e):
        return _MEAN_SIZE * x, 0.5 * _MEAN_SIZE * x, 0.0, 0.0, _MEAN_SIZE, 0.5 * _MEAN_SIZE, 0.0, 0.0
    return abs(e), max(-e, 0.0), math.copysign(1.0, e), -1.0 * (e < 0.0), 0.0, 0.0, 0.0, 0.0


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    step_through(_news, rows, terms, inputs, shocks, tapes)


def tarch(name: VolatilityName) -> Recursion:
    return positive(run, {DELTA: 1.0}, name.p, name.o, name.q, _MEAN_SIZE)
