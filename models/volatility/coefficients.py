"""The row of numbers that holds any fitted model.

Every recursion is linear in x, a power of the volatility, and in two kinds of news, u and v, that it defines itself:

    x = omega + sum(alpha u' + gamma v' + beta x'),   x = s^delta, or ln h where delta is 0
    return = mu + sum(ar (return' - mu) + ma e') + in_mean s + e

The row is for returns divided by its SCALE. After the head come five columns for each further lag.
"""

import math

from ..arrays import Floats

MU, OMEGA, ALPHA, GAMMA, BETA, ETA, SKEW, GED, IN_MEAN, SHIFT, DELTA, SCALE, AR, MA = range(14)
HEAD = 14
LAGGED = (ALPHA, GAMMA, BETA, AR, MA)

MAX_PERSISTENCE = 1 - 1e-8
MIN_OMEGA = 1e-10  # for returns of unit variance

Weights = dict[int, float]  # by column
Constraint = tuple[Weights, float]  # the sum of weight times coefficient is at least the bound


def columns(first: int, lags: int) -> list[int]:
    """The columns of a coefficient's first `lags` lags."""
    return [first, *range(HEAD + LAGGED.index(first), HEAD + len(LAGGED) * (lags - 1), len(LAGGED))][:lags]


def lags_of(row: Floats, first: int) -> Floats:
    """All of a coefficient's lags."""
    return row[columns(first, 1 + (len(row) - HEAD) // len(LAGGED))]


def rescaled(row: Floats, scale: float) -> Floats:
    """The same model with another SCALE."""
    row, ratio = row.copy(), row[SCALE] / scale
    if row[DELTA]:
        row[OMEGA] *= ratio ** row[DELTA]
    else:
        row[OMEGA] += (1 - lags_of(row, BETA).sum()) * 2 * math.log(ratio)
    row[MU] *= ratio
    row[SCALE] = scale
    return row
