"""Which returns a covariance model leaves out because they follow a gap.

A return across a gap shares only part of its time with the other assets' returns, which would drag its correlations
toward zero. So it counts as a gap too.
"""

import numpy as np

from ..arrays import Flags, Floats

_LARGE_MOVE = 3.0  # long-run standard deviations


def drop_after_gaps(series: Floats, missed: Flags | None = None) -> Floats:
    """`series` (bars by assets) with NaN in each bar that follows a gap; the same array if there is no such bar.

    `missed` flags the assets that had a gap in the bar before the first.
    """
    gaps_before = np.zeros(series.shape[1], dtype=bool) if missed is None else missed
    earlier_gaps = np.isnan(series[:-1])
    if not gaps_before.any() and not earlier_gaps.any():
        return series
    follows_gap = np.vstack([gaps_before, earlier_gaps])
    return np.where(follows_gap, np.nan, series)


def drop_small_after_gaps(residuals: Floats, long_run_variance: Floats, missed: Flags | None = None) -> Floats:
    """As `drop_after_gaps`, but a large move stays. Where no margin sees the move, H itself must answer to it."""
    is_large = residuals**2 > _LARGE_MOVE**2 * long_run_variance
    return np.where(is_large, residuals, drop_after_gaps(residuals, missed))


def missed_last_bar(series: Floats) -> Flags:
    """The `missed` for the bars that come after `series`."""
    return np.isnan(series[-1])
