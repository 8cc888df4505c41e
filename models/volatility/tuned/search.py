"""The whole search in one compiled call."""

import math

import numpy as np

from ...arrays import Floats, Integers
from ...jit import kernel, part
from ...optimizer import best_of, minimize
from ..coefficients import ALPHA, BETA, GAMMA, MIN_OMEGA, MU, OMEGA
from .likelihood import Sample, objective, prepare

_INFORMATION_STEPS = 2  # that a descent from afar takes before it trusts the exact Hessian


@kernel
def search(
    returns: Floats,
    location: float,
    scale: float,
    free: Integers,
    constraints: Floats,
    start_rows: Floats,
    usual_count: int,
    warm_row: Floats,
) -> tuple[Floats, float, bool]:
    """Maximise the likelihood. Returns the row, the log-likelihood and whether the search converged.

    `returns` begin with an observed one, and are searched over `scale`. `location` is where mu starts, and `warm_row`
    is a row to start from, or empty. Those two and the results are in the units of `returns`. The other arguments are
    the model's own, for returns of unit variance.
    """
    sample = prepare(returns, scale, start_rows[0], free)
    is_warm = warm_row.size > 0
    first_cold = int(is_warm)

    starts = np.zeros((first_cold + start_rows.shape[0], free.size))
    news_weights = np.zeros(free.size)  # these give alpha + gamma/2
    for i in range(free.size):
        column = free[i]
        if column == ALPHA:
            news_weights[i] = 1.0
        elif column == GAMMA:
            news_weights[i] = 0.5
        for k in range(start_rows.shape[0]):
            starts[first_cold + k, i] = location / scale if column == MU else start_rows[k, column]
        if is_warm:
            warm = warm_row[column]
            if column == OMEGA:
                starts[0, i] = max(warm / scale**2, MIN_OMEGA)
            else:
                starts[0, i] = warm / (scale if column == MU else 1.0)

    x, loss, converged = best_of(_descend, (sample, constraints), starts, is_warm, usual_count, news_weights)

    row = start_rows[0].copy()
    for i in range(free.size):
        row[free[i]] = x[i]
    # A step onto a bound can round past it.
    row[ALPHA] = max(row[ALPHA], 0.0)
    row[BETA] = max(row[BETA], 0.0)
    row[GAMMA] = max(row[GAMMA], 0.0 - row[ALPHA])
    # Back to the units of the returns.
    row[MU] *= scale
    row[OMEGA] *= scale * scale
    loglik = -loss - sample.observed * math.log(scale)
    return row, loglik, converged


@part
def _descend(
    problem: tuple[Sample, Floats], x: Floats, from_afar: bool, known: Floats, known_value: float
) -> tuple[float, bool]:
    """One descent from `x`, in place, as `best_of` wants it."""
    sample, constraints = problem
    exact_from = _INFORMATION_STEPS if from_afar else 0
    return minimize(objective, sample, x, constraints, exact_from, known, known_value)
