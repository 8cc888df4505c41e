"""Estimating so that a few enormous returns cannot decide how a fit answers the next crisis.

Ordinary coefficients turn such a return into months of a variance that the later returns do not bear out. The
likelihood avoids that by taking alpha or beta toward 0, and the forecast then no longer rises in a crisis. So those
returns are left out of the estimation where they have that effect. They are never left out of the filtering.

Returns are one-dimensional, with NaN for a gap. A return's size is in root mean squares of the smaller returns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..jit import strict_kernel
from ..outcomes import FitError
from .choice import Names, estimate_named
from .coefficients import BETA, DELTA, lags_of
from .model import Margin, Model, compose
from .screening import plausible
from .search import MarginEstimate, estimate
from .state import conditional_moments

_OUTLIER_SIZE = 15.0
_ENORMOUS_SIZE = 25.0  # beyond any Dow stock's fall in 1987 or 2008
_MAX_OUTLIERS = 10
_MIN_RETURNS_PER_OUTLIER = 20  # outliers that are commoner than this belong to the distribution

# The trial on which two fits are compared, in root mean squares: a crisis, and then a calm.
_CRISIS_BARS = 30
_TRIAL_RETURNS = np.repeat([5.0, 1.0], _CRISIS_BARS) * np.tile([-1.0, 1.0], _CRISIS_BARS)
_BLIND_RESPONSE = 2 / 3  # the share of the other fit's volatility in the crisis below which a fit is blind
_MAX_DISAGREEMENT = 0.15  # between the logs of the two fits' volatilities, on average over the trial

_RECENT_BARS = 20
_FAINT_VARIANCE_RATIO = 0.1  # one fit hardly answers a return if it gives less than this share of the other's variance

_MAX_BETA = 0.97  # at which the variance forgets a fall of 99% in about a year of daily bars
_MIN_SHORTENED_BETA = 0.9  # or a search that is denied a long memory may settle for none


class Outliers(NamedTuple):
    """The few returns of a series that dwarf the rest."""

    bars: Integers  # their indexes, in order; usually none
    are_enormous: bool  # whether any is larger than the crashes that markets are known for


_NO_OUTLIERS = Outliers(np.zeros(0, dtype=np.int64), are_enormous=False)


class ProtectedEstimate(NamedTuple):
    """An estimate, and the returns that it was made from."""

    estimate: MarginEstimate  # its model may have bounds on beta, and so not be one that `compose` gives
    sample: Floats  # the returns, with a gap for each that was left out
    left_out: list[int]  # their indexes

    @property
    def margin(self) -> Margin:
        """The margin to forecast with, to store and to start later searches from."""
        model, row = self.estimate.margin
        return Margin(compose(model.volatility, model.distribution, model.mean), row)


def find_outliers(returns: Floats) -> Outliers:
    """Each is measured against the smaller returns alone, so that a spike and its rebound cannot hide each other."""
    if _is_plainly_ordinary(returns):
        return _NO_OUTLIERS
    observed = np.flatnonzero(~np.isnan(returns))
    most = min(_MAX_OUTLIERS, len(observed) // _MIN_RETURNS_PER_OUTLIER)
    with np.errstate(over="ignore"):  # a fit refuses such returns
        squares = returns[observed] ** 2
    ascending = np.sort(squares)
    smaller_counts = len(observed) - np.arange(1, most + 1)  # for the largest return, the second largest, and so on
    largest = ascending[smaller_counts]
    smaller_mean_squares = np.cumsum(ascending)[smaller_counts - 1] / smaller_counts

    dwarfs_the_rest = largest > _OUTLIER_SIZE**2 * smaller_mean_squares
    if not dwarfs_the_rest.any():
        return _NO_OUTLIERS
    last = np.flatnonzero(dwarfs_the_rest)[-1]
    are_enormous = largest[0] > _ENORMOUS_SIZE**2 * smaller_mean_squares[last]
    return Outliers(observed[squares >= largest[last]], bool(are_enormous))


@strict_kernel
def _is_plainly_ordinary(returns: Floats) -> bool:
    """A test that spares most windows a sort. If it is true, they have no outliers.

    The capped squares, less one cap for each possible outlier, sum to no more than the smaller returns' squares.
    """
    largest_square = 0.0
    for value in returns:
        if value * value > largest_square:  # never for a gap
            largest_square = value * value

    cap = largest_square / _OUTLIER_SIZE
    total = 0.0
    count = 0
    for value in returns:
        if not math.isnan(value):
            total += min(value * value, cap)
            count += 1
    least_sum_of_smaller = total - _MAX_OUTLIERS * cap
    return count * largest_square <= _OUTLIER_SIZE**2 * least_sum_of_smaller


def followed_by_trial(sample: Floats) -> Floats:
    """`sample`, of one series or of bars by assets, and then a made-up crisis and calm on each series' own scale."""
    scale = np.sqrt(np.nanmean(sample**2, axis=0))
    return np.concatenate([sample, np.multiply.outer(_TRIAL_RETURNS, scale)])


def disagree(volatility: Floats, other: Floats) -> bool:
    """Whether two fits' forecasts for the trial are far apart, for any series. Both are laid out as the trial is."""
    disagreement = np.abs(np.log(volatility / other)).mean(axis=0)
    return bool(np.any(disagreement > _MAX_DISAGREEMENT))


def estimate_protected(names: Names, returns: Floats, start: Margin | None = None) -> ProtectedEstimate:
    """What `estimate_named` gives or raises, unless outliers distort that: then the estimate without them."""
    outliers = find_outliers(returns)
    without = _estimate_without(outliers, names, returns, start)
    try:
        with_all = ProtectedEstimate(estimate_named(names, returns, start), returns, left_out=[])
    except FitError:
        if without is not None and outliers.are_enormous:  # beside them, a few zeros can pass for a stuck price
            return without
        raise

    if without is None:
        return with_all
    if not _is_usable(with_all.estimate, returns):
        return without if outliers.are_enormous else with_all
    if _misses_present_crisis(without, with_all):
        return with_all
    return without if _is_distorted(with_all, without, outliers) else with_all


def _estimate_without(
    outliers: Outliers, names: Names, returns: Floats, start: Margin | None
) -> ProtectedEstimate | None:
    """None if there is nothing to protect, or no usable fit without the outliers."""
    volatility, _, _ = names
    if outliers.bars.size == 0 or volatility == "constant":  # which answers no crisis in any case
        return None
    sample = returns.copy()
    sample[outliers.bars] = np.nan
    try:
        found = estimate_named(names, sample, start)
        if outliers.are_enormous:
            found = _with_short_memory(found, sample)
    except FitError:
        return None

    if not _is_usable(found, sample):
        return None
    variance = conditional_moments(found.margin, returns).variance.item(-1)
    if not 0 < variance < math.inf:
        return None
    return ProtectedEstimate(found, sample, outliers.bars.tolist())


def _with_short_memory(found: MarginEstimate, sample: Floats) -> MarginEstimate:
    """`found` or, if that forgets slowly, the same model's fit with bounds on beta."""
    if not _forgets_slowly(found.margin):
        return found
    model = found.margin.model
    bounded_model = Model(
        model.volatility, model.distribution, model.mean, beta_bounds=(_MIN_SHORTENED_BETA, _MAX_BETA)
    )
    bounded = estimate(bounded_model, sample)
    return bounded if bounded.converged else found


def _forgets_slowly(margin: Margin) -> bool:
    """Whether an estimated beta would keep an enormous return in the forecast for years."""
    model, row = margin
    caps_its_shocks = row[DELTA] == 0  # `egarch`
    if caps_its_shocks or not model.directions[BETA].any():
        return False
    return bool(lags_of(row, BETA).sum() > _MAX_BETA)


def _is_usable(found: MarginEstimate, sample: Floats) -> bool:
    return found.converged and plausible(found.margin, sample)


def _misses_present_crisis(without: ProtectedEstimate, with_all: ProtectedEstimate) -> bool:
    """Whether the outliers are recent, and the fit without them hardly answers them.

    When a peg has just broken, they are all the evidence there is that the variance can move.
    """
    returns = with_all.sample
    is_recent = without.left_out[-1] >= len(returns) - _RECENT_BARS
    if not is_recent:
        return False
    variance_without = conditional_moments(without.margin, returns).variance.item(-1)
    variance_with_all = conditional_moments(with_all.margin, returns).variance.item(-1)
    return variance_without < _FAINT_VARIANCE_RATIO * variance_with_all


def _is_distorted(with_all: ProtectedEstimate, without: ProtectedEstimate, outliers: Outliers) -> bool:
    """Whether the fit to all the returns is blind in the trial or, after enormous outliers, wrong in another way."""
    volatility = _trial_volatility(with_all.margin, without.sample)
    expected = _trial_volatility(without.margin, without.sample)
    if not outliers.are_enormous:
        response = volatility[:_CRISIS_BARS].mean() / expected[:_CRISIS_BARS].mean()
        return bool(response < _BLIND_RESPONSE)
    return disagree(volatility, expected) or _ignores_outliers(with_all, without) or _forgets_slowly(with_all.margin)


def _ignores_outliers(with_all: ProtectedEstimate, without: ProtectedEstimate) -> bool:
    """Whether the fit to all the returns hardly answers one of the outliers, by giving no weight to its sign."""
    next_bars = np.array(without.left_out) + 1
    variance = conditional_moments(with_all.margin, with_all.sample).variance[next_bars]
    expected = conditional_moments(without.margin, with_all.sample).variance[next_bars]
    return bool((variance < _FAINT_VARIANCE_RATIO * expected).any())


def _trial_volatility(margin: Margin, sample: Floats) -> Floats:
    """The forecast after each bar of the trial."""
    moments = conditional_moments(margin, followed_by_trial(sample), presample_bars=len(sample))
    return np.sqrt(moments.variance[len(sample) + 1 :])
