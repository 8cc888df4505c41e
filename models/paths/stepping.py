"""Stepping variances along paths, and adding up the residuals. `volatility.feedback` has the recursion.

The leading shock y is an asset's own z, or that of the whole of a book. The market's terms answer y alone here, so they
must first have been projected onto it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers, Singles
from ..jit import kernel, part
from ..volatility.feedback import Feedback, one_sided_moment
from .draws import BLOCK

# Bounds on h, against its value in a run through gaps. They keep an explosive path finite, and any path positive.
_MIN_RATIO = np.float32(1e-4)
_MAX_RATIO = np.float32(1e8)
_MAX_LOG_RATIO = math.log(_MAX_RATIO)


class Series(NamedTuple):
    """What is stepped, all in single precision. Each array but the feedback's is series by bars."""

    feedback: Feedback
    through_gaps: Singles  # x in a run through gaps
    intercepts: Singles  # what each bar's x has besides the terms of the bars that are simulated
    weights: Singles  # what each bar's residual adds to the total

    @classmethod
    def of(cls, feedback: Feedback, variance: Floats, weights: Floats) -> "Series":
        """From the `variance` of a run through gaps. It and the `weights` are bars by series."""
        is_log = feedback.power == 0
        x = variance ** (feedback.power / 2)
        x[:, is_log] = np.log(variance[:, is_log])
        news = one_sided_moment(np.where(is_log, 1.0, feedback.power)) * np.where(is_log, 1.0, x)
        intercepts = x.copy()
        intercepts[1:] -= (feedback.market_rise + feedback.market_fall) * news[:-1]
        for lag in range(1, min(feedback.rise.shape[1] + 1, len(x))):
            sizes = feedback.rise[:, lag - 1] + feedback.fall[:, lag - 1]
            intercepts[lag:] -= sizes * news[:-lag] + feedback.carry[:, lag - 1] * x[:-lag]
        singles = Feedback._make(values.astype(np.float32) for values in feedback)
        return cls(singles, *(each.T.astype(np.float32, order="C") for each in (x, intercepts, weights)))


class BookShocks(NamedTuple):
    """What the holdings' shocks are made from, as `book_shocks` explains.

    A draw under today's R is a series' correlation with y times the first multiplier, plus a radius times what y leaves
    of its draw in the pool.
    """

    leading: Singles  # y: bars by paths
    correlations: Singles  # by series
    pool: Singles  # series by draws, with today's correlations
    pool_leading: Singles  # the y of each of those
    pool_offsets: Integers  # bars by blocks of paths: where in the pool each begins
    radii: Singles  # bars by paths, with a random sign
    multipliers: Singles  # bars by 4 by paths: of today's draw, and of the three sums from the newest on
    left_of_today: Singles  # by bar: today's share of Q
    news: Singles  # (after a rise, after a fall) by series: the share of a shock that joins a sum
    decay: np.float32  # of a sum, in a bar

    def first(self, bars: int) -> "BookShocks":
        """The same paths, which stop after so many bars."""
        return self._replace(leading=self.leading[:bars])


@kernel
def asset_totals(series: Series, quantiles: Singles, cells: NDArray[np.uint8]) -> Singles:
    """Series by paths, where each takes its shocks from its own row of `quantiles`."""
    bars, paths = cells.shape
    totals = np.zeros((len(quantiles), paths), np.float32)
    x = np.empty((bars + 1, BLOCK), np.float32)
    shocks = np.empty(BLOCK, np.float32)
    for i in range(len(quantiles)):
        table = quantiles[i]
        lags = _lags(series.feedback, i)
        for first in range(0, paths, BLOCK):
            _start(series, i, lags, x)
            for bar in range(bars):
                block_cells = cells[bar, first:]
                for path in range(BLOCK):
                    shocks[path] = table[block_cells[path]]
                _step(series, i, lags, bar, shocks, shocks, x, totals[i, first:])
    return totals


@kernel
def book_totals(series: Series, book: BookShocks) -> Singles:
    """Series by paths."""
    bars, paths = book.leading.shape
    pool_size = book.pool.shape[1]
    totals = np.zeros((len(book.pool), paths), np.float32)
    x = np.empty((bars + 1, BLOCK), np.float32)
    shocks = np.empty(BLOCK, np.float32)
    sums = np.empty((3, BLOCK), np.float32)
    residuals = np.empty(pool_size + BLOCK, np.float32)  # and then the first again, so that a block may begin anywhere
    for i in range(len(book.pool)):
        for draw in range(pool_size):
            residuals[draw] = book.pool[i, draw] - book.correlations[i] * book.pool_leading[draw]
        for draw in range(BLOCK):
            residuals[pool_size + draw] = residuals[draw]
        lags = _lags(series.feedback, i)
        for first in range(0, paths, BLOCK):
            _start(series, i, lags, x)
            sums.fill(0.0)
            for bar in range(bars):
                _draw(book, i, bar, first, residuals[book.pool_offsets[bar, first // BLOCK] :], sums, shocks)
                _step(series, i, lags, bar, shocks, book.leading[bar, first:], x, totals[i, first:])
    return totals


@part
def _draw(book: BookShocks, i: int, bar: int, first: int, residuals: Singles, sums: Singles, shocks: Singles) -> None:
    """Fill in one series' `shocks` in one bar, for the block of paths from the `first`, and add them to its `sums`."""
    correlation = book.correlations[i]
    left_of_today = book.left_of_today[bar]
    today = math.sqrt(left_of_today)
    decay = book.decay
    after_rise = book.news[0, i]
    after_fall = book.news[1, i]
    radii = book.radii[bar, first:]
    of_today = book.multipliers[bar, 0, first:]
    of_newest = book.multipliers[bar, 1, first:]
    of_middle = book.multipliers[bar, 2, first:]
    of_oldest = book.multipliers[bar, 3, first:]
    newest_sums = sums[(bar + 2) % 3]
    middle_sums = sums[(bar + 1) % 3]
    oldest_sums = sums[bar % 3]
    for path in range(BLOCK):
        newest = newest_sums[path]
        middle = decay * middle_sums[path]
        oldest = decay * decay * oldest_sums[path]
        draw = today * (correlation * of_today[path] + radii[path] * residuals[path])
        draw += newest * of_newest[path] + middle * of_middle[path] + oldest * of_oldest[path]
        shocks[path] = draw / math.sqrt(left_of_today + newest * newest + middle * middle + oldest * oldest)
    for path in range(BLOCK):
        news = after_fall if shocks[path] < 0 else after_rise
        signed_news = -news if radii[path] < 0 else news
        oldest_sums[path] = decay * decay * decay * oldest_sums[path] + signed_news * shocks[path]


@part
def _lags(feedback: Feedback, i: int) -> int:
    """How many that series has; 0 if it has just one and is in h, which has a quicker step."""
    lags = feedback.rise.shape[1]
    while lags > 1 and feedback.rise[i, lags - 1] == feedback.fall[i, lags - 1] == feedback.carry[i, lags - 1] == 0:
        lags -= 1
    return 0 if lags == 1 and feedback.power[i] == 2 else lags


@part
def _start(series: Series, i: int, lags: int, x: Singles) -> None:
    """Fill `x`, bars by paths, with the intercepts. The quicker step keeps to the first row."""
    for bar in range(series.intercepts.shape[1] if lags else 1):
        intercept = series.intercepts[i, bar]
        for path in range(BLOCK):
            x[bar, path] = intercept


@part
def _step(series: Series, i: int, lags: int, bar: int, z: Singles, y: Singles, x: Singles, totals: Singles) -> None:
    """One bar of one series, on a block of paths: add to the `totals`, and to the later bars' `x`."""
    feedback = series.feedback
    bars = series.weights.shape[1]
    weight = series.weights[i, bar]
    through_gaps = series.through_gaps[i, bar]
    power = feedback.power[i]
    in_mean = feedback.in_mean[i]
    slope = feedback.slope[i]
    cap = feedback.cap[i]
    market_rise = feedback.market_rise[i]
    market_fall = feedback.market_fall[i]
    market_cap = feedback.market_cap[i]

    if lags == 0:
        lowest = _MIN_RATIO * through_gaps
        highest = _MAX_RATIO * through_gaps
        variance = x[0]
        intercept = series.intercepts[i, min(bar + 1, bars - 1)]
        rise = feedback.rise[i, 0]
        fall = feedback.fall[i, 0]
        carry = feedback.carry[i, 0]
        for path in range(BLOCK):
            h = min(max(variance[path], lowest), highest)
            s = math.sqrt(h)
            own = (fall if z[path] < 0 else rise) * min(z[path] * z[path], cap * cap)
            market = (market_fall if y[path] < 0 else market_rise) * min(y[path] * y[path], market_cap * market_cap)
            variance[path] = intercept + (carry + own + market) * h + slope * s * z[path]
            totals[path] += weight * s * (z[path] + in_mean)
        return

    lowest_power = _MIN_RATIO ** (power / 2) * through_gaps
    highest_power = _MAX_RATIO ** (power / 2) * through_gaps
    for path in range(BLOCK):
        news = min(abs(z[path]), cap)
        if power == 0:
            now = min(max(x[bar, path], through_gaps - _MAX_LOG_RATIO), through_gaps + _MAX_LOG_RATIO)
            s = math.exp(0.5 * now)
        else:
            now = min(max(x[bar, path], lowest_power), highest_power)
            s = now if power == 1 else math.sqrt(now) if power == 2 else math.exp(math.log(now) / power)
            news = now * (news if power == 1 else news * news if power == 2 else news**power)
        totals[path] += weight * s * (z[path] + in_mean)
        market = (market_fall if y[path] < 0 else market_rise) * min(y[path] * y[path], market_cap * market_cap)
        x[bar + 1, path] += market * now + slope * s * z[path]
        for lag in range(min(lags, bars - bar - 1)):
            coefficient = feedback.fall[i, lag] if z[path] < 0 else feedback.rise[i, lag]
            x[bar + 1 + lag, path] += coefficient * news + feedback.carry[i, lag] * now
