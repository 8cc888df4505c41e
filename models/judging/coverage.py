"""Tests of VaR and ES. `returns` are gains and the forecasts are losses; a bar with a NaN is left out."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, xlogy

from ..arrays import Flags, Floats, as_count
from ..risk.outlook import tail_probability
from .series import UNDEFINED, Statistic, chi_squared, complete

_RESAMPLES, _MIN_EXCEPTIONS = 2000, 5


def _hits(returns: ArrayLike, value_at_risk: ArrayLike) -> tuple[Flags, Floats]:
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    return -gains > limits, limits


def _log_likelihood(hits: Flags, chance: float | None = None) -> float:
    """Of independent hits, at their own rate unless a `chance` is given."""
    count = int(hits.sum())
    chance = count / max(len(hits), 1) if chance is None else chance
    return float(xlogy(count, chance) + xlogy(len(hits) - count, 1 - chance))


def kupiec(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float) -> Statistic:
    """Whether exceptions come at the rate 1 - confidence."""
    hits = _hits(returns, value_at_risk)[0]
    return chi_squared(2 * (_log_likelihood(hits) - _log_likelihood(hits, tail_probability(confidence))), 1)


def christoffersen(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float) -> tuple[Statistic, Statistic]:
    """Whether an exception leaves the next bar's chance unchanged; and that together with Kupiec's test."""
    hits = _hits(returns, value_at_risk)[0]
    before, after = hits[:-1], hits[1:]
    ratio = 2 * (_log_likelihood(after[before]) + _log_likelihood(after[~before]) - _log_likelihood(after))
    return chi_squared(ratio, 1), chi_squared(ratio + kupiec(returns, value_at_risk, confidence).value, 2)


def dynamic_quantile(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float, lags: int = 4) -> Statistic:
    """Engle and Manganelli's test: whether a constant, the last `lags` hits or the VaR itself predict a hit."""
    (hits, limits), chance = _hits(returns, value_at_risk), tail_probability(confidence)
    if len(hits) <= 3 * as_count(lags, "lags"):
        return UNDEFINED
    excess = hits - chance
    past = [excess[lags - lag : -lag] for lag in range(1, lags + 1)]
    design = np.column_stack([np.ones(len(hits) - lags), *past, limits[lags:] / (np.abs(limits).max() or 1.0)])
    slopes, _, rank, _ = np.linalg.lstsq(design, excess[lags:], rcond=1e-9)
    return chi_squared(np.sum((design @ slopes) ** 2) / (chance * (1 - chance)), int(rank))


def shortfall_test(returns: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike) -> Statistic:
    """McNeil and Frey's test of whether ES is too small: the t statistic of loss/ES - 1 over the exceptions.

    Those are few and skewed, so the one-sided p-value comes from a seeded bootstrap. It needs five of them.
    """
    gains, limits, tails = complete(returns=returns, value_at_risk=value_at_risk, expected_shortfall=expected_shortfall)
    beyond = (-gains > limits) & (tails > 0)
    excess = -gains[beyond] / tails[beyond] - 1
    if len(excess) < _MIN_EXCEPTIONS or not np.ptp(excess) > 0:
        return UNDEFINED
    random, centred = np.random.default_rng(0), excess - excess.mean()
    draws = np.concatenate(
        [_t(centred[random.integers(len(excess), size=(100, len(excess)))]) for _ in range(_RESAMPLES // 100)]
    )
    return Statistic(float(_t(excess)), float((1 + np.sum(draws >= _t(excess))) / (1 + _RESAMPLES)))


def _t(samples: Floats) -> Floats:
    return samples.mean(axis=-1) * math.sqrt(samples.shape[-1]) / np.maximum(samples.std(axis=-1, ddof=1), 1e-100)


def pinball(gains: Floats, limits: Floats, confidence: float) -> Floats:
    """Each bar's quantile loss."""
    return (tail_probability(confidence) - (-gains > limits)) * (gains + limits)


def risk_losses(
    returns: ArrayLike, value_at_risk: ArrayLike, confidence: float, penalty: float = 0.01
) -> dict[str, float]:
    """The mean `pinball`, `lopez` and `sarma` losses.

    The last two are the squared distance to VaR on an exception; Sarma's adds `penalty` times that in the other bars.
    """
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    squares, hits = (gains + limits) ** 2, -gains > limits
    return {
        "pinball": float(pinball(gains, limits, confidence).mean()),
        "lopez": float(np.mean(squares * hits)),
        "sarma": float(np.mean(squares * np.where(hits, 1.0, penalty))),
    }


def traffic_light(exceptions: int, bars: int, confidence: float) -> Literal["green", "amber", "red"]:
    """Basel's `green`, `amber` or `red`, by the chance that a correct model gives no more exceptions than these."""
    if not 0 <= exceptions <= bars:
        raise ValueError(f"there cannot be {exceptions} exceptions in {bars} bars")
    chance = bdtr(exceptions, bars, tail_probability(confidence)) if exceptions else 0.0
    return "red" if chance >= 0.9999 else "amber" if chance >= 0.95 else "green"
