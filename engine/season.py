"""The time-of-day pattern of variance and the overnight gap, learnt from the days that have ended.

It is pooled over the assets, so that a single day already gives a usable estimate.
"""

from bisect import bisect_left

import numpy as np

from ..config.durations import SECOND_US
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from .timeline import Timeline

_MINUTE_US = 60 * SECOND_US
_AFTER_OPEN = [5, 15, *range(30, 25 * 60 + 1, 30)]  # minutes at which a bucket ends; the last two are the close's
_BEFORE_CLOSE = [5, 15]
_OVERNIGHT, _REOPENING, _FIRST = 0, 1, 2  # a day's first bar, the first after lunch, then those above
BUCKETS = _FIRST + len(_AFTER_OPEN) + len(_BEFORE_CLOSE)
_OVERNIGHT_SHARE = 0.25  # of a day's variance, until nights have been seen
_MEMORY_DAYS = 20


class Season:
    def __init__(self, settings: UniverseSettings, timeline: Timeline) -> None:
        self.on, self._timeline, self._length_us = settings.seasonality, timeline, settings.bar_us
        self.profile: Floats = np.array(
            [np.ones(BUCKETS), np.zeros(BUCKETS)]
        )  # each bucket's factor, and the days behind it
        self.today: Floats = np.zeros(
            (2 * BUCKETS, len(settings.symbols))
        )  # sums of squares by bucket, then their counts

    def _bucket(self, end_us: int, after_us: int) -> tuple[int, float]:
        """That of the bar that ends at `end_us` and follows the one at `after_us`; and the bars in its day."""
        session = self._timeline.session(end_us - 1)
        opens, closes = (session and self._timeline.hours(session[2] * 86_400 * SECOND_US)) or (0, 0)
        bars = (closes - opens) / self._length_us
        if session and after_us < session[0]:
            return (_OVERNIGHT if after_us < opens else _REOPENING), bars
        if (left := bisect_left(_BEFORE_CLOSE, (closes - end_us + self._length_us) / _MINUTE_US)) < len(_BEFORE_CLOSE):
            return BUCKETS - 1 - left, bars
        return _FIRST + min(bisect_left(_AFTER_OPEN, (end_us - opens) / _MINUTE_US), len(_AFTER_OPEN) - 1), bars

    def factor(self, end_us: int, after_us: int) -> float:
        """A bar's variance as a multiple of the day's average."""
        if not self.on:
            return 1.0
        bucket, bars = self._bucket(end_us, after_us)
        factor, days = self.profile[:, bucket]
        if bucket == _OVERNIGHT:  # a night is one return for each asset, so the usual share counts as one more
            days = min(days, _MEMORY_DAYS)
            return float(days * factor + 1 + _OVERNIGHT_SHARE * bars) / float(days + 1)
        return float(factor)

    def ahead(self, end_us: int, bars: int) -> Floats:
        """The factors of the `bars` bars after the one that ends at `end_us`."""
        factors = np.ones(bars)
        for k in range(bars if self.on else 0):
            after_us, end_us = end_us, self._timeline.following(end_us)
            factors[k] = self.factor(end_us, after_us)
        return factors

    def learn(self, end_us: int, after_us: int, returns: Floats) -> None:
        """Take in a bar's unadjusted one-bar returns, NaN for none. The factors change only when a day ends."""
        if not self.on:
            return
        timeline = self._timeline
        if timeline.day(end_us) != timeline.day(after_us):  # the last day may have had no closing bar
            self._end_day()
        bucket = self._bucket(end_us, after_us)[0]
        self.today[bucket] += np.nan_to_num(returns) ** 2
        self.today[BUCKETS + bucket] += ~np.isnan(returns)
        if timeline.day(timeline.following(end_us)) != timeline.day(end_us):
            self._end_day()

    def _end_day(self) -> None:
        squares, counts = self.today[:BUCKETS], self.today[BUCKETS:]
        factors, days = self.profile
        # Each asset's level allows for which buckets it was seen in, so a part of a day does not skew the pattern.
        expected = factors[_FIRST:] @ counts[_FIRST:]
        level = squares[_FIRST:].sum(axis=0) / np.maximum(expected, 1e-300)
        usable = (level > 0) & (counts[_FIRST:].sum(axis=0) >= 3)
        seen = counts[:, usable].sum(axis=1)
        observed = (squares[:, usable] / level[usable]).sum(axis=1) / np.maximum(seen, 1)
        observed[_FIRST:] = ((seen * observed + 4 * factors) / (seen + 4))[_FIRST:]  # few returns say little
        days += seen > 0
        factors += (seen > 0) * (np.maximum(observed, 0.02) - factors) / np.clip(days, 1, _MEMORY_DAYS)
        self.today[:] = 0
