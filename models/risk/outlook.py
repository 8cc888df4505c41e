"""What VaR and ES are computed from, and the tail rules that assets and portfolios share."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..distributions import lower_tail, student_tail
from ..jit import kernel

VALUE_AT_RISK, EXPECTED_SHORTFALL = range(2)  # along the second axis of every risk array


@dataclass(frozen=True, slots=True)
class Outlook:
    """The next bar's forecast for each asset, and the window behind it (bars by assets, NaN for a gap)."""

    mean: Floats
    volatility: Floats
    shapes: Floats  # of the distributions, a row for each asset
    returns: Floats
    shocks: Floats
    baseline_volatility: Floats  # these two are under the method's moving average
    baseline_shocks: Floats
    scale: float = 1.0  # brings `returns` to the next bar's time of day; the forecasts are there already


def tail_probability(confidence: float) -> float:
    """1 - confidence, without the rounding error that would put 0.01 * 500 beside 5."""
    if not 0.5 < confidence < 1:
        raise ValueError(f"confidence must lie between 0.5 and 1, as in 0.99; got {confidence!r}")
    return float(f"{1 - confidence:.9g}")


def empirical_levels(method: str, probabilities: tuple[float, ...]) -> tuple[float, ...]:
    """The quantiles to take of a window.

    The rule p (n + 1) allows for the noise of a lone estimate. A mean of three has less, so `robust` allows less.
    """
    return tuple(1.05 * each for each in probabilities) if method == "robust" else probabilities


def unit_tails(probabilities: tuple[float, ...], shapes: Floats) -> Floats:
    """VaR and ES at unit variance, levels by 2 by assets. Shapes change only at a refit, so these are kept."""
    return _unit_tails(probabilities, shapes.tobytes())


@lru_cache(maxsize=256)
def _unit_tails(probabilities: tuple[float, ...], shapes: bytes) -> Floats:
    levels, rows = np.array(probabilities), np.frombuffer(shapes).reshape(-1, 3)
    tails, student = np.empty((len(rows), 2, len(levels))), rows[:, 0] > 0
    tails[student] = np.stack(student_tail(levels, rows[student, :1], rows[student, 1:2]), axis=1)
    for i in np.flatnonzero(~student):
        tails[i] = lower_tail(levels, tuple(rows[i].tolist()))
    return np.ascontiguousarray(-(tails / [np.ones(len(levels)), levels]).transpose(2, 1, 0))


@kernel
def order_statistic(probability: float, count: int) -> tuple[int, float, bool]:
    """Where the quantile p (n + 1) lies among `count` sorted outcomes.

    Returns how many are at or below it, the share of the way to the next one, and whether the sample reaches that far
    into the tail. If it does not, the worst outcome stands for the quantile.
    """
    place = probability * (count + 1)
    rank = math.floor(place + 1e-9)
    if rank < 1:
        return 1, 0.0, False
    return rank, max(place - rank, 0.0), True
