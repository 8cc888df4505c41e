"""The two clocks that the core is given."""

import time

from ...engine.events import Clock


def now_us() -> int:
    """Wall-clock time since 1970. It can step back."""
    return time.time_ns() // 1000


def elapsed_us() -> int:
    """Monotonic time since an arbitrary start."""
    return time.monotonic_ns() // 1000


def read_clock() -> Clock:
    return Clock(now_us(), elapsed_us())
