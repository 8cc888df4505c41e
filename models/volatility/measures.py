"""Measures: what a bar shows of its own variance, besides its return.

An array of measures has these along its first axis. Each is a variance in the squared units of the bar's return, and is
NaN where the bar has none.
"""

import math

import numpy as np

from ..arrays import Floats

RANGE = 0  # as `range_variance` gives it
REALISED = 1  # the sum of squared returns within the bar
MEASURES = 2

_OVERNIGHT_WEIGHT = 0.3  # a move while the market is shut says less about the next bar than one while it trades


def range_variance(high_less_low: Floats, overnight: Floats) -> Floats:
    """Parkinson's variance, plus a share of the squared move from the last close to the open, which may be NaN."""
    return high_less_low**2 / (4 * math.log(2)) + _OVERNIGHT_WEIGHT * np.nan_to_num(overnight) ** 2


def scaled_proxies(measures: Floats, multiples: Floats) -> Floats:
    """Each bar's realised variance, or else its range, times that measure's multiple; NaN if it has neither.

    Both arrays have MEASURES along their first axis, and broadcast. A measure whose multiple is 0 is not used.
    """
    scaled = np.where(multiples > 0, measures * multiples, np.nan)
    return np.where(np.isnan(scaled[REALISED]), scaled[RANGE], scaled[REALISED])
