"""h = omega + (alpha + gamma I') e'^2 + beta h', and the models that restrict it. I = 1 when e < 0."""

import math

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, MIN_OMEGA, OMEGA, SHIFT
from ..driver import News, step_through
from .recursion import Recursion, positive

_SQUARE = {DELTA: 2.0}


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    """SHIFT, which moves the least news away from e = 0, serves `qgarch`."""
    shift = row[SHIFT]
    if math.isnan(e):
        return x + shift * shift, 0.5 * x, 0.0, 0.0, 1.0, 0.5, 2.0 * shift, 0.0
    away, fall = e - shift, min(e, 0.0)
    return away * away, fall * fall, 2.0 * away, 2.0 * fall, 0.0, 0.0, -2.0 * away, 0.0


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    step_through(_news, rows, terms, inputs, shocks, tapes)


def gjr(name: VolatilityName) -> Recursion:
    return positive(run, _SQUARE, name.p, name.o, name.q)


def garch(name: VolatilityName) -> Recursion:
    return positive(run, _SQUARE, name.p, 0, name.q)


def arch(name: VolatilityName) -> Recursion:
    return positive(run, _SQUARE, name.p, 0, 0)


def constant(name: VolatilityName) -> Recursion:
    return positive(run, _SQUARE, 0, 0, 0)


def igarch(name: VolatilityName) -> Recursion:
    return garch(name)._replace(
        free={"omega": OMEGA, "alpha": ALPHA},
        constraints=[({OMEGA: 1}, MIN_OMEGA), ({ALPHA: 1}, 0.0), ({ALPHA: -1}, -1.0)],
        integrated=True,
        publish=lambda params, row: params | {"beta": row[BETA]},
    )


def ewma(name: VolatilityName) -> Recursion:
    decay = name.decay
    return igarch(name)._replace(
        free={} if decay else {"lambda": ALPHA},
        constraints=[({ALPHA: 1}, 0.0), ({ALPHA: -1}, -0.99)],
        fixed=_SQUARE | ({ALPHA: 1 - decay, BETA: decay} if decay else {}),
        integrated=not decay,
        publish=lambda params, row: {"lambda": row[BETA]},
    )


def window(name: VolatilityName) -> Recursion:
    return Recursion(run, [(ALPHA, ALPHA, lag + 1) for lag in range(name.p)], {}, [], _SQUARE | {ALPHA: 1 / name.p})
