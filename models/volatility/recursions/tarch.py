"""s = omega + (alpha + gamma I') |e'| + beta s'. I = 1 when e < 0."""

import math

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...names import VolatilityName
from ..coefficients import DELTA
from ..driver import News, step_through
from .recursion import Recursion, positive

_MEAN_ABS_Z = math.sqrt(2 / math.pi)  # for a normal z


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    """u = |e| and v = max(-e, 0)."""
    if math.isnan(e):
        u_by_x = _MEAN_ABS_Z
        v_by_x = 0.5 * _MEAN_ABS_Z
        return u_by_x * x, v_by_x * x, 0.0, 0.0, u_by_x, v_by_x, 0.0, 0.0
    u = abs(e)
    v = max(-e, 0.0)
    u_by_e = math.copysign(1.0, e)
    v_by_e = -1.0 if e < 0.0 else 0.0
    return u, v, u_by_e, v_by_e, 0.0, 0.0, 0.0, 0.0


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    """`step_through`, with this file's news."""
    step_through(_news, rows, terms, inputs, shocks, tapes)


def tarch(name: VolatilityName) -> Recursion:
    """Positive, and stationary for a normal z."""
    return positive(run, {DELTA: 1.0}, p=name.p, o=name.o, q=name.q, news=_MEAN_ABS_Z)
