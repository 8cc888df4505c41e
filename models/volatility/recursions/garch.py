"""h = omega + (alpha + gamma I') e'^2 + beta h', and the models that restrict it. I = 1 when e < 0."""

import math

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, MIN_OMEGA, OMEGA, SHIFT, at_least, at_most
from ..driver import News, step_through
from .recursion import Params, Recursion, Term, positive

_IN_VARIANCE = {DELTA: 2.0}  # x is h
_MAX_EWMA_ALPHA = 0.99  # with a decay of 0, one zero return would leave no variance


@part
def _news(row: Floats, e: float, x: float, s: float) -> News:
    """u = (e - shift)^2 and v = min(e, 0)^2. The shift is 0 but for `qgarch`."""
    shift = row[SHIFT]
    if math.isnan(e):
        u = x + shift * shift
        v = 0.5 * x
        u_by_x = 1.0
        v_by_x = 0.5
        u_by_shift = 2.0 * shift
        return u, v, 0.0, 0.0, u_by_x, v_by_x, u_by_shift, 0.0
    shifted = e - shift
    fall = min(e, 0.0)
    u = shifted * shifted
    v = fall * fall
    u_by_e = 2.0 * shifted
    v_by_e = 2.0 * fall
    u_by_shift = -2.0 * shifted
    return u, v, u_by_e, v_by_e, 0.0, 0.0, u_by_shift, 0.0


@kernel
def run(rows: Floats, terms: Integers, inputs: Floats, shocks: bool, tapes: Floats) -> None:
    """`step_through`, with this file's news."""
    step_through(_news, rows, terms, inputs, shocks, tapes)


def gjr(name: VolatilityName) -> Recursion:
    """h = omega + (alpha + gamma I') e'^2 + beta h'."""
    return positive(run, _IN_VARIANCE, p=name.p, o=name.o, q=name.q)


def garch(name: VolatilityName) -> Recursion:
    """h = omega + alpha e'^2 + beta h'."""
    return positive(run, _IN_VARIANCE, p=name.p, o=0, q=name.q)


def arch(name: VolatilityName) -> Recursion:
    """h = omega + alpha e'^2."""
    return positive(run, _IN_VARIANCE, p=name.p, o=0, q=0)


def constant(name: VolatilityName) -> Recursion:
    """h = omega."""
    return positive(run, _IN_VARIANCE, p=0, o=0, q=0)


def igarch(name: VolatilityName) -> Recursion:
    """h = omega + alpha e'^2 + (1 - alpha) h'."""
    return garch(name)._replace(
        free={"omega": OMEGA, "alpha": ALPHA},
        constraints=[at_least(MIN_OMEGA, OMEGA), at_least(0.0, ALPHA), at_most(1.0, ALPHA)],
        integrated=True,
        publish=_publish_with_beta,
    )


def ewma(name: VolatilityName) -> Recursion:
    """h = (1 - lambda) e'^2 + lambda h'. The row holds lambda as beta; where it is estimated, alpha is what moves."""
    recursion = garch(name)._replace(publish=_publish_decay)
    if name.decay is None:
        constraints = [at_least(0.0, ALPHA), at_most(_MAX_EWMA_ALPHA, ALPHA)]
        return recursion._replace(free={"lambda": ALPHA}, constraints=constraints, integrated=True)
    fixed = _IN_VARIANCE | {ALPHA: 1 - name.decay, BETA: name.decay}
    return recursion._replace(free={}, constraints=[], fixed=fixed)


def window(name: VolatilityName) -> Recursion:
    """h is the mean of the last n e^2: n terms that share an alpha of 1/n."""
    bars = name.p
    terms = [Term(column=ALPHA, kind=ALPHA, lag=lag) for lag in range(1, bars + 1)]
    return Recursion(run, terms, free={}, constraints=[], fixed=_IN_VARIANCE | {ALPHA: 1 / bars})


def _publish_with_beta(params: Params, row: Floats) -> Params:
    return params | {"beta": row[BETA]}


def _publish_decay(params: Params, row: Floats) -> Params:
    return {"lambda": row[BETA]}
