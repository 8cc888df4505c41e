"""What each model estimates, within which constraints and from which starts; and the search itself."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..distributions import MAX_ETA, MIN_ETA, START_ETA
from ..jit import kernel, strict_kernel
from ..names import DISTRIBUTIONS, MEANS, ModelName, choose, parse_volatility
from ..optimizer import minimize
from .likelihood import objective, prepare
from .recursion import ALPHA, BETA, ETA, GAMMA, MU, OMEGA, ewma_coefficients

NAMES = ("mu", "omega", "alpha", "gamma", "beta", "nu")
MAX_PERSISTENCE = 1 - 1e-8
MIN_OMEGA = 1e-10  # as a share of the sample's variance
COLD = np.zeros(0)  # in place of coefficients to start from

_ESTIMATED = {"ewma": [], "garch": [OMEGA, ALPHA, BETA], "gjr": [OMEGA, ALPHA, GAMMA, BETA]}
_CONSTRAINTS = [  # the sum of weight times coefficient is at least the bound
    ({OMEGA: 1}, MIN_OMEGA),
    ({ALPHA: 1}, 0.0),
    ({BETA: 1}, 0.0),
    ({GAMMA: 1, ALPHA: 1}, 0.0),
    ({ALPHA: -1, GAMMA: -0.5, BETA: -1}, -MAX_PERSISTENCE),
    ({ETA: 1}, MIN_ETA),
    ({ETA: -1}, -MAX_ETA),
]
# (alpha, beta). A cold fit tries the usual ones, and the rest if those disagree or find no clustering.
_USUAL_STARTS = [(0.06, 0.92), (0.1, 0.5), (0.01, 0.985)]
_OTHER_STARTS = [(0.002, 0.997), (0.3, 0.68), (0.05, 0.7), (0.1, 0.02), (0.8, 0.1), (0.04, 0.955), (0.001, 0.95)]
_USUAL = len(_USUAL_STARTS)


class Model(NamedTuple):
    """A volatility model with its mean and distribution, as the search needs it."""

    label: str
    name: ModelName
    distribution: str
    mean: str
    free: Integers  # the coefficients that are estimated
    constraints: Floats  # on those
    starts: Floats  # whole rows, for returns of unit variance

    def params(self, coefficients: Floats) -> dict[str, float]:
        """A row of coefficients under the names that users see."""
        row = coefficients.tolist()
        named = {NAMES[p]: 1 / row[p] if p == ETA else row[p] for p in self.free.tolist()}
        return {"lambda": self.name.decay, **named} if self.name.family == "ewma" else named


@cache
def compose(volatility: str, distribution: str, mean: str) -> Model:
    """The model of these names. Raises ValueError for an unknown one."""
    name = parse_volatility(volatility)
    heavy = choose("distribution", distribution, DISTRIBUTIONS) == "t"
    free = [MU] * (choose("mean", mean, MEANS) == "constant") + _ESTIMATED[name.family] + [ETA] * heavy
    rows = [
        [*(weights.get(p, 0.0) for p in free), bound] for weights, bound in _CONSTRAINTS if next(iter(weights)) in free
    ]
    if name.family == "ewma":
        starts = ewma_coefficients(name.decay)[None]
    else:
        starts = np.array([[0, 1 - a - b, a, 0, b, 0] for a, b in _USUAL_STARTS + _OTHER_STARTS])
    starts[:, ETA] = START_ETA * heavy
    constraints = np.array(rows, dtype=np.float64).reshape(len(rows), len(free) + 1)
    family = f"ewma({name.decay})" if name.family == "ewma" else name.family
    return Model(
        f"{family}, {distribution}, {mean} mean",
        name,
        distribution,
        mean,
        np.array(free, np.int64),
        constraints,
        starts,
    )


@kernel
def describe(returns: Floats) -> tuple[int, int, int, float, float]:
    """The place of the first return, and the returns' count, count of zeros, mean and standard deviation."""
    first = 0
    while first < returns.size and math.isnan(returns[first]):
        first += 1
    count = zeros = 0
    total = squares = 0.0
    for t in range(returns.size):
        count += not math.isnan(returns[t])
        zeros += returns[t] == 0.0
        total += 0.0 if math.isnan(returns[t]) else returns[t]
    mean = total / count
    for t in range(returns.size):
        squares += 0.0 if math.isnan(returns[t]) else (returns[t] - mean) ** 2
    return first, count, zeros, mean, math.sqrt(squares / count)


@strict_kernel
def longest_zero_run(returns: Floats) -> tuple[int, int]:
    """Its length, and the place just past it."""
    run = longest = end = 0
    for t in range(returns.size):
        run = run + 1 if returns[t] == 0.0 else 0
        if run > longest:
            longest, end = run, t + 1
    return longest, end


@kernel
def search(
    returns: Floats, location: float, scale: float, free: Integers, constraints: Floats, starts: Floats, warm: Floats
) -> tuple[Floats, float, bool]:
    """Maximise the likelihood. Returns the coefficients, the log-likelihood and whether the search converged.

    `warm` is a row of coefficients to start from, or empty. It and the results are in the units of `returns`.
    """
    sample = prepare(returns, scale, starts[0], free)
    best, x, known = starts[0].copy(), np.zeros(free.size), np.zeros(free.size)
    least, converged, doubtful = math.inf, False, False
    for attempt in range(-1 if warm.size else 0, starts.shape[0]):
        row = starts[attempt].copy() if attempt >= 0 else warm.copy()
        if attempt >= 0:
            row[MU] = location / scale
        else:
            row[MU] /= scale
            row[OMEGA] = max(row[OMEGA] / (scale * scale), MIN_OMEGA)
        for i in range(free.size):
            x[i] = row[free[i]]
        exact_from = 2 if 0 <= attempt < _USUAL else 0
        value, settled = minimize(objective, sample, x, constraints, exact_from, known, least if converged else np.inf)
        doubtful |= not settled or (least < math.inf and abs(value - least) > 1e-4)
        if value < least - 1e-7 or (settled and not converged and value < least + 1e-4):
            least, converged = value, settled
            for i in range(free.size):
                best[free[i]] = known[i] = x[i]
        doubtful |= best[ALPHA] + 0.5 * best[GAMMA] < 1e-3
        if attempt in (-1, _USUAL - 1) and not doubtful:
            break
    best[ALPHA], best[BETA] = max(best[ALPHA], 0.0), max(best[BETA], 0.0)  # a step onto a bound can round past it
    best[GAMMA] = max(best[GAMMA], 0.0 - best[ALPHA])
    best[MU] *= scale
    best[OMEGA] *= scale * scale
    return best, -least - sample.observed * math.log(scale), converged
