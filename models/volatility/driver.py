"""Running any recursion along a tape, and differentiating the run.

A tape has a line for each bar: first the lags that the recursion starts from, and last the forecast for the next bar.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Integers
from ..jit import kernel, part
from .coefficients import ALPHA, BETA, DELTA, GAMMA, IN_MEAN, MU, OMEGA, SHIFT

# A line's columns. The first five are what the coefficients in LAGGED multiply; the last six are slopes of the news.
U, V, X, DEVIATION, E, S, MEAN, U_E, V_E, U_X, V_X, U_SHIFT, U_DELTA = range(13)
MEMORY, COLUMNS = 5, 13
_MAX_LOG_VARIANCE = 40.0

# Called as news(row, e, x, s): gives u, v and their six slopes, or with NaN for e their expectations.
News = tuple[float, float, float, float, float, float, float, float]


@part
def step_through(
    news: Callable[[Floats, float, float, float], News],
    rows: Floats,
    terms: Integers,
    inputs: Floats,
    shocks: bool,
    tapes: Floats,
) -> None:
    """Fill each asset's tape from its `inputs`: returns with NaN for a gap or, if `shocks`, values of z.

    A line of `terms` has a coefficient's column in the row, the tape's column that it multiplies, and the lag.
    """
    bars = inputs.shape[1]
    for i in range(rows.shape[0]):
        row, tape = rows[i], tapes[i]
        power, lags = row[DELTA], tape.shape[0] - bars - 1
        for t in range(bars + 1):
            at, x, drift = lags + t, row[OMEGA], 0.0
            for k in range(terms.shape[0]):
                term = row[terms[k, 0]] * tape[at - terms[k, 2], terms[k, 1]]
                if terms[k, 1] <= X:
                    x += term
                else:
                    drift += term
            if power == 0.0:
                x = min(max(x, -_MAX_LOG_VARIANCE), _MAX_LOG_VARIANCE)
                s = math.exp(0.5 * x)
            else:
                s = math.sqrt(x) if power == 2.0 else x if power == 1.0 else x ** (1.0 / power)
            drift += row[IN_MEAN] * s
            tape[at, X], tape[at, S], tape[at, MEAN] = x, s, row[MU] + drift
            if t < bars:
                e = inputs[i, t] * s if shocks else inputs[i, t] - tape[at, MEAN]
                found = news(row, e, x, s)
                tape[at, E] = 0.0 if math.isnan(inputs[i, t]) else e
                tape[at, DEVIATION], tape[at, U], tape[at, V] = drift + tape[at, E], found[0], found[1]
                for k in range(6):
                    tape[at, U_E + k] = found[2 + k]


@kernel
def differentiate(
    row: Floats, terms: Integers, directions: Floats, returns: Floats, tape: Floats, slopes: Floats
) -> None:
    """Fill in the slopes of the tape's first five columns, and of ln s in place of s, along each direction.

    `directions` is columns of the row by directions, and `slopes` is lines by six by directions.
    """
    count, lags, power = directions.shape[1], tape.shape[0] - returns.size - 1, row[DELTA]
    with_power = np.any(directions[DELTA])
    for t in range(returns.size):
        at, gap = lags + t, math.isnan(returns[t])
        by_x = 0.5 if power == 0.0 else 1.0 / (power * tape[at, X])
        by_power = -math.log(tape[at, S]) / power if with_power else 0.0
        for j in range(count):
            slopes[at, X, j], slopes[at, DEVIATION, j] = directions[OMEGA, j], 0.0
        for k in range(terms.shape[0]):
            column, source, past = terms[k, 0], terms[k, 1], at - terms[k, 2]
            into, coefficient, value = X if source <= X else DEVIATION, row[column], tape[past, source]
            for j in range(count):
                slopes[at, into, j] += directions[column, j] * value + coefficient * slopes[past, source, j]
        for j in range(count):
            x = slopes[at, X, j]
            log_s = by_x * x + by_power * directions[DELTA, j]
            drift = slopes[at, DEVIATION, j] + tape[at, S] * (directions[IN_MEAN, j] + row[IN_MEAN] * log_s)
            e = 0.0 if gap else -directions[MU, j] - drift
            own = tape[at, U_SHIFT] * directions[SHIFT, j] + tape[at, U_DELTA] * directions[DELTA, j]
            slopes[at, U, j] = tape[at, U_E] * e + tape[at, U_X] * x + own
            slopes[at, V, j] = tape[at, V_E] * e + tape[at, V_X] * x
            slopes[at, DEVIATION, j], slopes[at, E, j], slopes[at, S, j] = drift + e, e, log_s


@kernel
def differentiate_first_order(row: Floats, directions: Floats, returns: Floats, tape: Floats, slopes: Floats) -> None:
    """The slopes of x, e and ln s alone, for one lag, where no direction moves the mean or the form of the news."""
    alpha, gamma, beta, power = row[ALPHA], row[GAMMA], row[BETA], row[DELTA]
    for j in range(directions.shape[1]):
        omega, by_u, by_v, by_x = directions[OMEGA, j], directions[ALPHA, j], directions[GAMMA, j], directions[BETA, j]
        carried = alpha * slopes[0, U, j] + gamma * slopes[0, V, j] + beta * slopes[0, X, j]
        for t in range(returns.size):
            at = np.uint64(t + 1)
            x = carried + (omega + by_u * tape[t, U] + by_v * tape[t, V] + by_x * tape[t, X])
            carried = x * (alpha * tape[at, U_X] + gamma * tape[at, V_X] + beta)
            slopes[at, X, j], slopes[at, E, j] = x, 0.0
            slopes[at, S, j] = 0.5 * x if power == 0.0 else x / (power * tape[at, X])
