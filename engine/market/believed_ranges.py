"""What can be believed of a bar's open, high, low and realised variance.

Ranges are kept as they came, and judged only here, so that a corrected close judges its range again.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats
from ...models.volatility.measures import range_variance

# A close or an open may lie outside the range by this share of its width, and this share of the price, for rounding.
_SLACK_IN_WIDTH = 0.05
_SLACK_IN_PRICE = 1e-4
# An extreme is false if it is further beyond both closes than all of these.
_FALSE_EXTREME_VOLATILITIES = 15.0
_FALSE_EXTREME_MOVES = 2.0  # of the bar's own
_SMALLEST_FALSE_EXTREME = 0.02  # as a log return
_SURELY_FALSE_EXTREME = math.log(3)  # whatever those allow
# A realised variance is in other units if it is so many times what else is known of the bar: the variance that its
# range shows, or else the greater of the usual variance and its squared return.
_MOST_BESIDE_RANGE = 25.0
_MOST = 60.0
_LEAST = 1 / 200
# So it is if it has been so many times that of late. A volatility in place of a variance is about 100 times.
_MOST_OF_LATE = 10.0
_LEAST_OF_LATE = 1 / 50
_WEIGHT_IN_EXCESS = 1 / 3  # of the latest bar
# Ranges are on another basis than their closes if those have been outside them so often of late. The few that hold
# their close all the same are only the widest.
_MOST_OFTEN_OUTSIDE = 0.25
_WEIGHT_IN_OUTSIDE = 0.1


class RangeBasis(NamedTuple):
    """What a bar's ranges are judged against, by symbol. All prices are of the same shares."""

    closes: Floats
    last_closes: Floats  # NaN for none
    in_differences: Flags
    volatilities: Floats  # of the return from the last close, in its units; NaN while that is not known

    def levels(self, prices: Floats) -> Floats:
        """Whose differences are returns. NaN for what is no price."""
        with np.errstate(invalid="ignore", divide="ignore"):
            levels = np.where(self.in_differences, prices, np.log(prices))
        return np.where(np.isfinite(levels), levels, np.nan)

    def is_too_far(self, highs: Floats, lows: Floats) -> Flags:
        """Whether either of these levels is too far beyond both closes to believe."""
        closes = self.levels(self.closes)
        last_closes = self.levels(self.last_closes)
        above = highs - np.fmax(closes, last_closes)
        below = np.fmin(closes, last_closes) - lows
        moves = np.abs(closes - last_closes)
        limits = np.maximum(_FALSE_EXTREME_VOLATILITIES * self.volatilities, _FALSE_EXTREME_MOVES * moves)
        log_limits = np.fmin(np.maximum(limits, _SMALLEST_FALSE_EXTREME), _SURELY_FALSE_EXTREME)
        return np.maximum(above, below) > np.where(self.in_differences, limits, log_limits)


class Believed(NamedTuple):
    """One bar's ranges in the units of the returns. Each is by symbol, with NaN for none."""

    widths: Floats  # from the low to the high
    overnight: Floats  # from the last close to the open
    realised_variances: Floats

    def over(self, other: "Believed") -> "Believed":
        """With the range, or the realised variance, that a symbol lacks taken from the other."""
        has_range = ~np.isnan(self.widths)
        has_open = ~np.isnan(self.overnight)
        has_variance = ~np.isnan(self.realised_variances)
        return Believed(
            np.where(has_range, self.widths, other.widths),
            np.where(has_open, self.overnight, other.overnight),
            np.where(has_variance, self.realised_variances, other.realised_variances),
        )


def believed_of_ticks(ticked: Floats, basis: RangeBasis) -> Believed:
    """`ticked` has a row for each field of TickRange.

    The close is a price of the bar too, and may be an auction's that no tick showed. So it extends what they did show.
    """
    opens, highs, lows, realised_variances, lasts, _ = ticked.astype(np.float64)
    highs = basis.levels(highs)
    lows = basis.levels(lows)
    closes = basis.levels(basis.closes)
    is_believed = (highs > lows) & ~basis.is_too_far(highs, lows) & ~np.isnan(closes)
    widths = np.maximum(highs, closes) - np.minimum(lows, closes)
    overnight = basis.levels(opens) - basis.levels(basis.last_closes)
    realised_variances = realised_variances + (closes - basis.levels(lasts)) ** 2
    has_variance = is_believed & np.isfinite(realised_variances) & (realised_variances > 0)
    return Believed(
        np.where(is_believed, widths, np.nan),
        np.where(is_believed, overnight, np.nan),
        np.where(has_variance, realised_variances, np.nan),
    )


class TrackRecord(NamedTuple):
    """Moving averages of how each symbol's given ranges have fared. NaN before any."""

    outside: Floats  # how often the close has been outside the range
    excess: Floats  # the logarithm of the realised variance over what else was known of the bar


def _averaged(earlier: Floats, latest: Floats, weight: float) -> Floats:
    earlier = np.where(np.isnan(earlier), latest, earlier)
    return np.where(np.isnan(latest), earlier, earlier + weight * (latest - earlier))


class GivenRanges:
    """The verdict on the ranges that came with one bar's closes.

    `faults` says why any of them is not `believed`: each cause, with the symbols that have it. `track_record` has
    this bar in it.
    """

    def __init__(self, given: Floats, basis: RangeBasis, track_record: TrackRecord) -> None:
        """`given` has a row for each field of BarRange."""
        self._basis = basis
        self.faults: dict[str, Flags] = {}
        self.track_record = track_record
        self._closes = basis.levels(basis.closes)
        self._last_closes = basis.levels(basis.last_closes)
        self._slack = _SLACK_IN_PRICE * np.where(basis.in_differences, np.abs(basis.closes), 1.0)
        self._is_of_other_close = np.zeros(len(self._closes), dtype=bool)
        opens, highs, lows, realised_variances = np.where(np.isnan(self._closes), np.nan, given)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            highs, lows = self._extremes(highs, lows)
            overnight = self._opens(opens, highs, lows) - self._last_closes
            realised_variances = self._realised_variances(realised_variances, highs - lows)
        self.believed = Believed(highs - lows, overnight, realised_variances)

    def _refute(self, cause: str, has_fault: Flags, values: Floats) -> Floats:
        """The values, without those that have the fault."""
        self.faults[cause] = has_fault & ~np.isnan(values)
        return np.where(has_fault, np.nan, values)

    def _extremes(self, high_prices: Floats, low_prices: Floats) -> tuple[Floats, Floats]:
        highs = self._basis.levels(high_prices)
        lows = self._basis.levels(low_prices)
        widths = highs - lows
        is_either_given = ~np.isnan(high_prices) | ~np.isnan(low_prices)
        self.faults["the high or the low is missing, or is not a price"] = is_either_given & np.isnan(widths)
        widths = self._refute("the low is above the high", widths < 0, widths)
        widths = self._refute("the high equals the low", widths == 0, widths)
        self._slack += _SLACK_IN_WIDTH * widths
        is_outside = self._is_outside(self._closes, highs, lows)
        outside = _averaged(
            self.track_record.outside, np.where(np.isnan(widths), np.nan, is_outside), _WEIGHT_IN_OUTSIDE
        )
        self.track_record = self.track_record._replace(outside=outside)
        self._is_of_other_close = is_outside | (~np.isnan(widths) & (outside > _MOST_OFTEN_OUTSIDE))
        cause = "the close is, or has often been, outside the range, as if in other units or adjusted otherwise"
        widths = self._refute(cause, self._is_of_other_close, widths)
        is_too_far = self._basis.is_too_far(highs, lows)
        widths = self._refute("the high or the low is too far out to believe", is_too_far, widths)
        is_believed = ~np.isnan(widths)
        highs = np.where(is_believed, np.maximum(highs, self._closes), np.nan)
        lows = np.where(is_believed, np.minimum(lows, self._closes), np.nan)
        return highs, lows

    def _is_outside(self, levels: Floats, highs: Floats, lows: Floats) -> Flags:
        return (levels > highs + self._slack) | (levels < lows - self._slack)

    def _opens(self, open_prices: Floats, highs: Floats, lows: Floats) -> Floats:
        """One with no range to bear it out is of no use."""
        open_prices = np.where(np.isnan(highs), np.nan, open_prices)
        opens = self._basis.levels(open_prices)
        is_false = np.isnan(opens) | self._is_outside(opens, highs, lows)
        return self._basis.levels(self._refute("the open is outside the high and the low", is_false, open_prices))

    def _realised_variances(self, given: Floats, widths: Floats) -> Floats:
        """One that nothing can be set beside, in a symbol's first bars, is not believed, although it has no fault."""
        variances = np.where(self._is_of_other_close, np.nan, given)
        is_positive = np.isfinite(variances) & (variances > 0)
        variances = self._refute("the realised variance is not a number above zero", ~is_positive, variances)
        of_range = range_variance(widths, np.zeros(len(given)))
        has_range = ~np.isnan(of_range)
        usual = np.where(self._basis.volatilities > 0, self._basis.volatilities**2, np.nan)
        most_expected = np.where(has_range, of_range, np.maximum(usual, (self._closes - self._last_closes) ** 2))
        ratios = variances / most_expected
        # One bar counts for only so much, so that a single wild figure does not condemn the next.
        excess = _averaged(self.track_record.excess, np.log(np.clip(ratios, _LEAST, 2 * _MOST)), _WEIGHT_IN_EXCESS)
        self.track_record = self.track_record._replace(excess=excess)
        is_too_great = ratios > np.where(has_range, _MOST_BESIDE_RANGE, _MOST)
        is_too_small = variances < _LEAST * np.where(has_range, of_range, usual)
        has_been_so = (excess > math.log(_MOST_OF_LATE)) | (excess < math.log(_LEAST_OF_LATE))
        cause = "the realised variance looks to be in other units than the return's square, such as percent squared"
        variances = self._refute(cause, is_too_great | is_too_small | has_been_so, variances)
        return np.where(np.isnan(ratios), np.nan, variances)
