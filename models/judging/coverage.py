"""Tests of VaR and ES. `returns` are gains and the forecasts are losses, in the same units.

An exception is a bar whose loss is greater than its VaR. A bar with a NaN is left out. Each function raises ValueError
for series that do not line up, or for a `confidence` that is not between 0.5 and 1.
"""

import math
from typing import Literal, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, xlogy

from ..arrays import Flags, Floats, as_count
from ..risk.outlook import tail_probability
from .series import UNDEFINED, Statistic, chi_squared, complete

Figures = TypeVar("Figures", float, Floats)

_ROUNDING_SHARE = 1e-9
_MIN_BARS_PER_LAG = 3  # for the dynamic quantile test

# McNeil and Frey's test.
_MIN_EXCEPTIONS = 5
_RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 100  # bounds the memory that they take

# Basel's zones, by the chance that a correct model gives no more exceptions than were seen.
_AMBER_FROM = 0.95
_RED_FROM = 0.9999


def with_rounding(value_at_risk: Figures) -> Figures:
    """The largest loss that is no exception. A loss can be its very VaR, as when an option expires worthless."""
    return cast(Figures, value_at_risk + _ROUNDING_SHARE * abs(value_at_risk))


def _exceptions(gains: Floats, limits: Floats) -> Flags:
    """Whether each bar's loss was greater than its VaR, in `limits`."""
    return -gains > with_rounding(limits)


def _log_likelihood(exceptions: Flags, chance: float) -> float:
    """The log-likelihood of the `exceptions`, if each bar has this `chance` of one whatever the others did."""
    count = int(exceptions.sum())
    return float(xlogy(count, chance) + xlogy(len(exceptions) - count, 1 - chance))


def _best_log_likelihood(exceptions: Flags) -> float:
    """The same at their own rate, which is the most that it can be. 0 for no bars."""
    rate = int(exceptions.sum()) / max(len(exceptions), 1)
    return _log_likelihood(exceptions, rate)


def kupiec(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float) -> Statistic:
    """Whether exceptions come at the rate 1 - confidence."""
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    exceptions = _exceptions(gains, limits)
    at_own_rate = _best_log_likelihood(exceptions)
    at_promised_rate = _log_likelihood(exceptions, tail_probability(confidence))
    return chi_squared(2 * (at_own_rate - at_promised_rate), 1)


def christoffersen(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float) -> tuple[Statistic, Statistic]:
    """Whether an exception leaves the next bar's chance unchanged; and that together with Kupiec's test."""
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    exceptions = _exceptions(gains, limits)
    previous = exceptions[:-1]
    current = exceptions[1:]
    at_two_rates = _best_log_likelihood(current[previous]) + _best_log_likelihood(current[~previous])
    at_one_rate = _best_log_likelihood(current)
    independence = 2 * (at_two_rates - at_one_rate)
    coverage = kupiec(returns, value_at_risk, confidence).value
    return chi_squared(independence, 1), chi_squared(independence + coverage, 2)


def dynamic_quantile(returns: ArrayLike, value_at_risk: ArrayLike, confidence: float, lags: int = 4) -> Statistic:
    """Engle and Manganelli's test: whether a constant, the last `lags` exceptions or the VaR itself predict one."""
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    chance = tail_probability(confidence)
    bars = len(gains)
    if bars <= _MIN_BARS_PER_LAG * as_count(lags, "lags"):
        return UNDEFINED

    surprises = _exceptions(gains, limits) - chance  # their expectation is 0, whatever was known before
    past_surprises = [surprises[lags - lag : -lag] for lag in range(1, lags + 1)]
    largest_limit = np.abs(limits).max()
    scaled_limits = limits / largest_limit if largest_limit != 0 else limits
    design = np.column_stack([np.ones(bars - lags), *past_surprises, scaled_limits[lags:]])

    # With no exceptions, or a constant VaR, columns repeat the constant. The degrees of freedom are the rank.
    slopes, _, rank, _ = np.linalg.lstsq(design, surprises[lags:], rcond=1e-9)
    explained = np.sum((design @ slopes) ** 2)
    return chi_squared(explained / (chance * (1 - chance)), int(rank))


def shortfall_test(returns: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike) -> Statistic:
    """McNeil and Frey's test of whether ES is too small: the t statistic of loss/ES - 1 over the exceptions.

    Those are few and skewed, so the one-sided p-value comes from a seeded bootstrap. It needs five of them.
    """
    gains, limits, shortfalls = complete(
        returns=returns, value_at_risk=value_at_risk, expected_shortfall=expected_shortfall
    )
    counted = _exceptions(gains, limits) & (shortfalls > 0)
    excess = -gains[counted] / shortfalls[counted] - 1
    can_be_tested = len(excess) >= _MIN_EXCEPTIONS and np.ptp(excess) > 0
    if not can_be_tested:
        return UNDEFINED

    t = float(_t_statistics(excess))
    as_large = np.sum(_bootstrapped_t_statistics(excess) >= t)
    p_value = (1 + as_large) / (1 + _RESAMPLES)  # the sample itself counts as one more draw
    return Statistic(t, float(p_value))


def _bootstrapped_t_statistics(sample: Floats) -> Floats:
    """The t statistics of resamples of `sample`, once it has been moved to a mean of 0."""
    random = np.random.default_rng(0)
    centred = sample - sample.mean()
    batches = []
    for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
        picks = random.integers(len(sample), size=(_RESAMPLES_AT_ONCE, len(sample)))
        batches.append(_t_statistics(centred[picks]))
    return np.concatenate(batches)


def _t_statistics(samples: Floats) -> Floats:
    """The mean over its standard error, along the last axis."""
    deviation = np.maximum(samples.std(axis=-1, ddof=1), 1e-100)  # a resample can be one value over and over
    return samples.mean(axis=-1) * math.sqrt(samples.shape[-1]) / deviation


def pinball(gains: Floats, limits: Floats, confidence: float) -> Floats:
    """Each bar's quantile loss for the VaR in `limits`: the distance to it, times p, or times 1 - p on an exception."""
    weights = tail_probability(confidence) - _exceptions(gains, limits)
    return weights * (gains + limits)


def risk_losses(
    returns: ArrayLike, value_at_risk: ArrayLike, confidence: float, penalty: float = 0.01
) -> dict[str, float]:
    """The mean `pinball`, `lopez` and `sarma` losses.

    The last two are the squared distance to VaR on an exception; Sarma's adds `penalty` times that in the other bars.
    """
    gains, limits = complete(returns=returns, value_at_risk=value_at_risk)
    squared_distances = (gains + limits) ** 2
    exceptions = _exceptions(gains, limits)
    lopez_weights = np.where(exceptions, 1.0, 0.0)
    sarma_weights = np.where(exceptions, 1.0, penalty)
    return {
        "pinball": float(pinball(gains, limits, confidence).mean()),
        "lopez": float(np.mean(squared_distances * lopez_weights)),
        "sarma": float(np.mean(squared_distances * sarma_weights)),
    }


def traffic_light(exceptions: int, bars: int, confidence: float) -> Literal["green", "amber", "red"]:
    """Basel's `green`, `amber` or `red`, by the chance that a correct model gives no more exceptions than these.

    Raises ValueError for a count of exceptions that `bars` cannot hold.
    """
    if not 0 <= exceptions <= bars:
        raise ValueError(f"there cannot be {exceptions} exceptions in {bars} bars")
    if exceptions == 0:  # over a few bars even this is very likely, but it is no evidence against the model
        return "green"
    chance = bdtr(exceptions, bars, tail_probability(confidence))
    if chance >= _RED_FROM:
        return "red"
    if chance >= _AMBER_FROM:
        return "amber"
    return "green"
