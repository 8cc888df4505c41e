"""Exchanges' trading sessions, from exchange-calendars."""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from ..models.names import suggest

FIRST_YEAR, LAST_YEAR = 1970, 2099


class Session(NamedTuple):
    """An unbroken stretch of trading. Times are in microseconds since 1970."""

    opens_us: int
    closes_us: int
    day: int  # its date, in days since 1970


def _library() -> Any:
    return import_module("exchange_calendars")


def check_calendar(name: str) -> str:
    names = _library().get_calendar_names()
    if name not in names:
        raise ValueError(f"unknown calendar {name!r}; {suggest(name, names)}")
    return _library().resolve_alias(name)


@cache
def sessions(calendar: str, decade: int) -> list[Session]:
    """Those dated in the ten years from `decade`, as far as they are known. A lunch break splits a day in two."""
    import pandas as pd

    kind = type(_library().get_calendar(calendar))
    first, last = pd.Timestamp(decade, 1, 1), pd.Timestamp(decade + 9, 12, 31)
    first, last = max(first, kind.bound_min() or first), min(last, kind.bound_max() or last)
    if not (FIRST_YEAR <= decade <= LAST_YEAR and first < last):
        return []
    found = []
    for day, opens, pauses, resumes, closes in kind(start=first, end=last).schedule.itertuples():
        split = not pd.isna(pauses) and opens < pauses < resumes < closes
        for start, end in [(opens, pauses), (resumes, closes)] if split else [(opens, closes)]:
            found.append(Session(start.value // 1000, end.value // 1000, day.value // (86_400 * 10**9)))
    return found
