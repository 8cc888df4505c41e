"""The times and prices that the engine can take, however they were written."""

import datetime
import math
from typing import Annotated

from msgspec import Meta

from ...config.durations import DAY_US, epoch_day

MIN_PRICE = 1e-30  # in size, so that no exposure or variance can overflow
MAX_PRICE = 1e30
_FIRST_US = -(2**53)  # the year 1684
_LAST_US = 2**57  # 6536

Name = Annotated[str, Meta(min_length=1, max_length=200)]  # of a symbol or a currency
Time = datetime.datetime | int | float


def event_time_us(time: Time) -> int:
    """A number is seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size from 1973 to 5138.

    Raises ValueError.
    """
    if isinstance(time, datetime.datetime):
        if time.tzinfo is None:
            raise ValueError("the time has no offset; end it with Z or one such as +01:00")
        return checked_time(round(time.timestamp() * 1e6))
    size = abs(time)
    if size < 1e11:
        return checked_time(round(time * 1_000_000))
    if size < 1e14:
        return checked_time(round(time * 1000))
    if size >= 1e17:
        return checked_time(int(time // 1000))
    return checked_time(round(time))


def close_time_us(date: datetime.date) -> int:
    """The last microsecond of the date in UTC. Raises ValueError."""
    return checked_time((epoch_day(date) + 1) * DAY_US - 1)


def checked_time(time_us: int) -> int:
    """Raises ValueError for a time that the engine cannot take."""
    if not _FIRST_US < time_us < _LAST_US:
        raise ValueError("the time is outside the years 1685 to 6535")
    return time_us


def checked_price(price: float) -> float:
    """Raises ValueError for a price that the engine cannot take."""
    if not MIN_PRICE <= abs(price) <= MAX_PRICE and price != 0:
        raise ValueError(f"the price {price!r} is outside 1e-30 to 1e30 in size")
    return price


def mid(bid: float, ask: float) -> float:
    """NaN for a quote that is zero or crossed. Raises ValueError."""
    if bid and ask and bid <= ask:
        return checked_price((bid + ask) / 2)
    return math.nan


def range_field(value: object) -> float:
    """An open, high, low or realised variance. It never raises: it is NaN if absent, and infinite if no number."""
    if value is None:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, int | float):
        return math.inf
    return float(value) if abs(value) <= MAX_PRICE else math.inf
