"""From a bar's open, high, low and realised variance to the measures that the models take in.

Ranges are kept as they came, and judged only here, so that a corrected close judges its range again.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats
from ...models.volatility.measures import MEASURES, RANGE, REALISED, range_variance

# A close or an open may lie outside the range by this share of its width, and this share of the price, for rounding.
_SLACK_IN_WIDTH = 0.05
_SLACK_IN_PRICE = 1e-4
# An extreme is false if it is further beyond both closes than all of these.
_FALSE_EXTREME_VOLATILITIES = 15.0
_FALSE_EXTREME_MOVES = 2.0  # of the bar's own
_SMALLEST_FALSE_EXTREME = 0.02  # as a log return
_SURELY_FALSE_EXTREME = math.log(3)  # whatever those allow
# A realised variance is in other units if it is so many times more, or less, than all else shows of the bar.
_OTHER_UNITS_BESIDE_RANGE = 40.0
_OTHER_UNITS = 200.0


class RangeBasis(NamedTuple):
    """What a bar's ranges are judged against, by symbol. All prices are of the same shares."""

    closes: Floats
    last_closes: Floats  # NaN for none
    in_differences: Flags
    volatilities: Floats  # of the return from the last close, in its units; NaN while that is not known

    def of_symbol(self, symbol: int) -> "RangeBasis":
        return RangeBasis._make(column[symbol : symbol + 1] for column in self)


class BelievedRanges:
    """What can be believed of one bar's ranges, in the units of the returns. Each array is by symbol, NaN for none.

    `faults` says why the rest cannot be: each cause, with the symbols that have it.
    """

    def __init__(self, ranges: Floats, basis: RangeBasis) -> None:
        self._basis = basis
        self.faults: dict[str, Flags] = {}
        opens, highs, lows, realised_variances = ranges
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            self._closes = self._levels(basis.closes)
            self._last_closes = self._levels(basis.last_closes)
            self._moves = np.abs(self._closes - self._last_closes)
            self._slack = _SLACK_IN_PRICE * np.where(basis.in_differences, np.abs(basis.closes), 1.0)
            self._is_of_other_close = np.zeros(len(opens), dtype=bool)
            self._highs, self._lows = self._extremes(highs, lows)
            self.widths = self._highs - self._lows
            self.overnight = self._opens(opens) - self._last_closes
            self.realised_variances = self._realised_variances(realised_variances)

    def measures(self, bar_variance: float, is_next_bar: Flags) -> Floats:
        """Of a bar whose variance is that multiple of the average's. The move to the open counts if `is_next_bar`."""
        measures = np.empty((MEASURES, len(self.widths)))
        measures[RANGE] = range_variance(self.widths, np.where(is_next_bar, self.overnight, np.nan))
        measures[REALISED] = self.realised_variances
        return measures / bar_variance

    def measures_with_night(self, variances: Floats) -> Floats:
        """Of a session's first bar, whose return is mostly the night's, and has those `variances` in average bars."""
        within_bar = self.measures(1.0, np.zeros(len(variances), dtype=bool))
        return (within_bar + self.overnight**2) / variances

    def _levels(self, prices: Floats) -> Floats:
        """Whose differences are returns. NaN for what is no price."""
        levels = np.where(self._basis.in_differences, prices, np.log(prices))
        return np.where(np.isfinite(levels), levels, np.nan)

    def _refute(self, cause: str, has_fault: Flags, values: Floats) -> Floats:
        """The values, without those that have the fault."""
        self.faults[cause] = has_fault & ~np.isnan(values)
        return np.where(has_fault, np.nan, values)

    def _extremes(self, high_prices: Floats, low_prices: Floats) -> tuple[Floats, Floats]:
        highs = self._levels(high_prices)
        lows = self._levels(low_prices)
        are_given = ~np.isnan(high_prices) & ~np.isnan(low_prices)
        widths = highs - lows
        self.faults["the high or the low is not a price"] = are_given & np.isnan(widths)
        widths = self._refute("the low is above the high", widths < 0, widths)
        widths = self._refute("the high equals the low", widths == 0, widths)
        self._slack += _SLACK_IN_WIDTH * widths
        self._is_of_other_close = self._is_outside(self._closes, highs, lows)
        widths = self._refute("the close is outside the high and the low", self._is_of_other_close, widths)
        widths = self._refute("the high or the low is too far out to believe", self._is_too_far(highs, lows), widths)
        is_believed = ~np.isnan(widths + self._closes)
        highs = np.where(is_believed, np.maximum(highs, self._closes), np.nan)
        lows = np.where(is_believed, np.minimum(lows, self._closes), np.nan)
        return highs, lows

    def _is_outside(self, levels: Floats, highs: Floats, lows: Floats) -> Flags:
        return (levels > highs + self._slack) | (levels < lows - self._slack)

    def _is_too_far(self, highs: Floats, lows: Floats) -> Flags:
        above = highs - np.fmax(self._closes, self._last_closes)
        below = np.fmin(self._closes, self._last_closes) - lows
        limits = np.maximum(_FALSE_EXTREME_VOLATILITIES * self._basis.volatilities, _FALSE_EXTREME_MOVES * self._moves)
        log_limits = np.fmin(np.maximum(limits, _SMALLEST_FALSE_EXTREME), _SURELY_FALSE_EXTREME)
        return np.maximum(above, below) > np.where(self._basis.in_differences, limits, log_limits)

    def _opens(self, open_prices: Floats) -> Floats:
        """One with no range to bear it out is of no use."""
        open_prices = np.where(np.isnan(self.widths), np.nan, open_prices)
        opens = self._levels(open_prices)
        is_false = np.isnan(opens) | self._is_outside(opens, self._highs, self._lows)
        return self._levels(self._refute("the open is outside the high and the low", is_false, open_prices))

    def _realised_variances(self, given: Floats) -> Floats:
        variances = np.where(self._is_of_other_close, np.nan, given)
        is_positive = np.isfinite(variances) & (variances > 0)
        variances = self._refute("the realised variance is not a number above zero", ~is_positive, variances)
        usual = self._basis.volatilities**2
        parkinson = range_variance(self.widths, np.zeros(len(given)))
        has_range = ~np.isnan(parkinson)
        ceilings = np.where(
            has_range, _OTHER_UNITS_BESIDE_RANGE * parkinson, _OTHER_UNITS * np.maximum(usual, self._moves**2)
        )
        floors = np.where(has_range, parkinson, usual) / _OTHER_UNITS
        is_in_other_units = (variances > ceilings) | (variances < floors)
        cause = "the realised variance looks to be in other units than the return's square, such as percent squared"
        variances = self._refute(cause, is_in_other_units, variances)
        return np.where(np.isnan(ceilings), np.nan, variances)
