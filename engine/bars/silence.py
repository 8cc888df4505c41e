"""Noticing a feed that gives no prices while its market is open."""

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ..events import Clock
from ..messages import Alert, Stamp, rfc3339
from .timeline import Timeline


class SilenceMonitor:
    """Owns whether the feed is silent. It raises one alert when a silence starts, and clears it when prices return."""

    def __init__(self, stamp: Stamp, settings: UniverseSettings) -> None:
        self._stamp = stamp
        self._timeline = Timeline(settings)
        self._limit_us = settings.silence_us
        self._changes = 0  # starts and ends of a silence; the count keeps their alerts' ids apart
        self._prices_seen = 0
        self._quiet_since_us: int | None = None  # on the monotonic clock

    @property
    def is_silent(self) -> bool:
        return self._changes % 2 == 1

    def check(self, accepted_prices: int, clock: Clock) -> list[Alert]:
        """`accepted_prices` counts all that this process has accepted."""
        prices_arrived = accepted_prices > self._prices_seen
        self._prices_seen = accepted_prices
        # A limit of a day or more is meant to span nights and weekends.
        is_excused = self._limit_us < DAY_US and not self._timeline.is_trading(clock.now_us)
        if self._quiet_since_us is None or prices_arrived or is_excused:
            self._quiet_since_us = clock.elapsed_us
        quiet_us = clock.elapsed_us - self._quiet_since_us

        if self.is_silent and prices_arrived:
            return [self._change(clock.now_us)]
        if not self.is_silent and quiet_us >= self._limit_us:
            return [self._change(clock.now_us)]
        return []

    def _change(self, now_us: int) -> Alert:
        self._changes += 1
        stamp = self._stamp._replace(as_of=self._timeline.name(self._timeline.next_end_us(now_us)))
        header = stamp.header("alert", "stale", self._changes)
        if self.is_silent:
            return Alert(**header, kind="stale", state="breach", time=rfc3339(now_us), reason="the feed is silent")
        return Alert(**header, kind="stale", state="cleared", time=rfc3339(now_us))

    def save(self) -> int:
        return self._changes

    def restore(self, changes: int) -> None:
        self._changes = changes
