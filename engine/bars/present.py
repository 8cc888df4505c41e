"""What time it is for a feed that gives nothing just now."""

from ...config.durations import DAY_US, SECOND_US
from ..events import Clock

_LIVE_WITHIN_US = 7 * DAY_US  # of the wall clock
_LONGEST_HICCUP_US = 30 * SECOND_US  # in a feed of old data


class Present:
    """Owns when the feed last moved, by the monotonic clock. None of it is saved.

    For a live feed the present is the wall clock's. A feed of old data has none until it has paused for long, so that
    its results do not depend on how it is played. Nor has a replay, whose monotonic clock stands still.
    """

    def __init__(self) -> None:
        self._first_us: int | None = None
        self._prices_seen = 0
        self._moved_us = 0

    def read(self, latest_us: int, accepted_prices: int, clock: Clock) -> int | None:
        """`latest_us` is the time that the prices have reached, and `accepted_prices` counts all of this process's."""
        if self._first_us is None or accepted_prices != self._prices_seen:
            self._first_us = clock.elapsed_us if self._first_us is None else self._first_us
            self._prices_seen = accepted_prices
            self._moved_us = clock.elapsed_us
        if clock.elapsed_us == self._first_us:
            return None
        if clock.now_us - latest_us < _LIVE_WITHIN_US:
            return clock.now_us
        quiet_us = clock.elapsed_us - self._moved_us
        return latest_us + quiet_us if quiet_us >= _LONGEST_HICCUP_US else None
