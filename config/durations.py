"""Lengths of time as settings write them, such as "5s" or "1d"."""

import re
from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

SECOND_US = 1_000_000
HOUR_US = 3600 * SECOND_US
DAY_US = 24 * HOUR_US
_UNITS_US = {"d": DAY_US, "h": HOUR_US, "m": 60 * SECOND_US, "s": SECOND_US, "ms": 1000}


def epoch_day(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def parse_duration(text: object) -> int:
    """Microseconds. Raises ValueError."""
    match = re.fullmatch(r"(\d{1,6}) ?(ms|s|m|h|d)", text.strip()) if isinstance(text, str) else None
    if not match:
        raise ValueError(f'{text!r} is not a length of time; write a whole number and ms, s, m, h or d, as in "5s"')
    return int(match[1]) * _UNITS_US[match[2]]


def format_duration(microseconds: int) -> str:
    return next(f"{microseconds // size}{unit}" for unit, size in _UNITS_US.items() if microseconds % size == 0)


Microseconds = Annotated[int, BeforeValidator(parse_duration)]
