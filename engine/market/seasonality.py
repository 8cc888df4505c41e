"""The time-of-day pattern of variance and the overnight gap, learnt from the days that have ended."""

from bisect import bisect_left

import numpy as np
from msgspec import Struct

from ...config.durations import SECOND_US
from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..bars.timeline import Span, Timeline
from ..saving import pack, unpack_rows
from ..symbols import Reindexing

_MINUTE_US = 60 * SECOND_US
# The buckets are: a day's first bar; the first after lunch; one for each of these minutes after the open, at which it
# ends; and, last of all, one for each of these minutes before the close.
_MINUTES_AFTER_OPEN = [5, 15, *range(30, 25 * 60 + 1, 30)]
_MINUTES_BEFORE_CLOSE = [5, 15]
_OVERNIGHT, _AFTER_LUNCH, _FIRST_IN_SESSION = range(3)
_BUCKETS = _FIRST_IN_SESSION + len(_MINUTES_AFTER_OPEN) + len(_MINUTES_BEFORE_CLOSE)
_IN_SESSION = slice(_FIRST_IN_SESSION, None)

_OVERNIGHT_SHARE = 0.25  # of a day's variance, until nights have been seen
_MEMORY_DAYS = 20
_MIN_RETURNS_IN_DAY = 3  # for an asset's day to count
_PRIOR_RETURNS = 4  # a bucket's old factor counts as so many of the day's returns
_MIN_FACTOR = 0.02


class SavedSeasonality(Struct, frozen=True):
    """`profile` has two rows by bucket. `today` has two rows for each bucket, by symbol; None if all are zero."""

    profile: bytes  # the factors, then the days behind them
    today: bytes | None  # the sums of squares, then their counts


class Seasonality:
    """Owns a factor of variance for each bucket of the day, and the current day's returns that will update them.

    The factors are pooled over the assets, so that a single day already gives a usable estimate. They change only when
    a day ends. While it is off, every factor is 1 and nothing is learnt.
    """

    def __init__(self, settings: UniverseSettings, symbol_count: int, timeline: Timeline) -> None:
        self.is_on = settings.seasonality
        self._timeline = timeline
        self._bar_us = settings.bar_us
        self._factors = np.ones(_BUCKETS)
        self._days = np.zeros(_BUCKETS)  # behind each factor
        self._squares = np.zeros((_BUCKETS, symbol_count))  # today's sums of squared returns
        self._counts = np.zeros((_BUCKETS, symbol_count))  # and how many each sum has

    def apply_settings(self, settings: UniverseSettings) -> None:
        """What has been learnt is kept while it is off."""
        self.is_on = settings.seasonality

    def factor(self, end_us: int, previous_end_us: int) -> float:
        """A bar's variance as a multiple of the day's average."""
        if not self.is_on:
            return 1.0
        bucket = self._bucket(end_us, previous_end_us)
        if bucket != _OVERNIGHT:
            return float(self._factors[bucket])
        # A night is only one return for each asset, so the usual share counts as one more night.
        hours = self._hours(end_us)
        bars_in_day = (hours.end_us - hours.start_us) / self._bar_us
        nights = min(self._days[bucket], _MEMORY_DAYS)
        return float(nights * self._factors[bucket] + 1 + _OVERNIGHT_SHARE * bars_in_day) / float(nights + 1)

    def spans_break(self, end_us: int, previous_end_us: int) -> bool:
        """Whether the bar's factor is that of a night, or a lunch break, together with the bar."""
        return self.is_on and self._bucket(end_us, previous_end_us) < _FIRST_IN_SESSION

    def factors_after(self, end_us: int, bars: int) -> Floats:
        """The factors of the `bars` bars after the one that ends at `end_us`."""
        factors = np.ones(bars)
        if self.is_on:
            for ahead in range(bars):
                next_end_us = self._timeline.next_end_us(end_us)
                factors[ahead] = self.factor(next_end_us, end_us)
                end_us = next_end_us
        return factors

    def learn(self, end_us: int, previous_end_us: int, returns: Floats) -> None:
        """Take in a bar's unadjusted one-bar returns, NaN for none."""
        if not self.is_on:
            return
        day = self._timeline.day(end_us)
        if day != self._timeline.day(previous_end_us):  # the last day may have had no closing bar
            self._end_day()
        bucket = self._bucket(end_us, previous_end_us)
        self._squares[bucket] += np.nan_to_num(returns) ** 2
        self._counts[bucket] += ~np.isnan(returns)
        if day != self._timeline.day(self._timeline.next_end_us(end_us)):
            self._end_day()

    def _hours(self, end_us: int) -> Span:
        """Those of the bar's date."""
        session = self._timeline.session_after(end_us - 1)
        hours = self._timeline.hours(session.day) if session else None
        return hours or Span(0, 0)

    def _bucket(self, end_us: int, previous_end_us: int) -> int:
        session = self._timeline.session_after(end_us - 1)
        hours = self._hours(end_us)
        if session and previous_end_us < session.opens_us:
            return _OVERNIGHT if previous_end_us < hours.start_us else _AFTER_LUNCH
        start_us = end_us - self._bar_us
        from_close = bisect_left(_MINUTES_BEFORE_CLOSE, (hours.end_us - start_us) / _MINUTE_US)
        if from_close < len(_MINUTES_BEFORE_CLOSE):
            return _BUCKETS - 1 - from_close
        from_open = bisect_left(_MINUTES_AFTER_OPEN, (end_us - hours.start_us) / _MINUTE_US)
        return _FIRST_IN_SESSION + min(from_open, len(_MINUTES_AFTER_OPEN) - 1)

    def _end_day(self) -> None:
        # Each asset's level allows for which buckets it was seen in, so a part of a day does not skew the pattern.
        expected = self._factors[_IN_SESSION] @ self._counts[_IN_SESSION]
        levels = self._squares[_IN_SESSION].sum(axis=0) / np.maximum(expected, 1e-300)
        is_usable = (levels > 0) & (self._counts[_IN_SESSION].sum(axis=0) >= _MIN_RETURNS_IN_DAY)

        returns_seen = self._counts[:, is_usable].sum(axis=1)
        observed = (self._squares[:, is_usable] / levels[is_usable]).sum(axis=1) / np.maximum(returns_seen, 1)
        shrunk = (returns_seen * observed + _PRIOR_RETURNS * self._factors) / (returns_seen + _PRIOR_RETURNS)
        observed[_IN_SESSION] = shrunk[_IN_SESSION]

        was_seen = returns_seen > 0
        self._days += was_seen
        surprise = np.maximum(observed, _MIN_FACTOR) - self._factors
        self._factors += was_seen * surprise / np.clip(self._days, 1, _MEMORY_DAYS)
        self._squares[:] = 0
        self._counts[:] = 0

    def save(self) -> SavedSeasonality:
        profile = pack(np.array([self._factors, self._days]))
        today = pack(np.array([self._squares, self._counts])) if self._counts.any() else None
        return SavedSeasonality(profile, today)

    def restore(self, saved: SavedSeasonality) -> None:
        self._factors, self._days = unpack_rows(saved.profile, _BUCKETS, rows=2)
        if saved.today is not None:
            today = unpack_rows(saved.today, self._counts.shape[1], rows=2 * _BUCKETS)
            self._squares = today[:_BUCKETS]
            self._counts = today[_BUCKETS:]

    def reindex(self, reindexing: Reindexing, newcomers: "Seasonality") -> None:
        """The factors stay as they are."""
        self._squares = reindexing.columns(self._squares, newcomers._squares)
        self._counts = reindexing.columns(self._counts, newcomers._counts)
