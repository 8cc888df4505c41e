"""What time it is for prices that are read from a file."""

from ...config.durations import DAY_US
from .clock import now_us

_LONGEST_HOLE_US = 31 * DAY_US


class FilePresent:
    """Starts at the wall clock, and runs on past it with the prices, as simulated ones need, until a month's hole."""

    def __init__(self) -> None:
        self.now_us = now_us()
        self._has_seen_price = False

    def follow(self, time_us: int) -> None:
        """Take in the time of the next price."""
        is_in_reach = not self._has_seen_price or time_us <= self.now_us + _LONGEST_HOLE_US
        if time_us > self.now_us and is_in_reach:
            self.now_us = time_us
        self._has_seen_price = True
