"""Bars in which some assets' markets were closed. Unlike a gap, a closure takes none of an asset's time."""

from typing import NamedTuple

from ..arrays import Flags


class Closures(NamedTuple):
    """Of some bars.

    On an off day, such as a Saturday, only what trades round the clock is open. Correlations do not move then, so the
    other assets come out as they would without such bars.
    """

    is_closed: Flags  # bars by assets. The return there is NaN
    is_off_day: Flags  # by bar
