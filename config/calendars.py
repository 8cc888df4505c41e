"""Exchanges' trading sessions, from exchange-calendars, and what that library leaves out."""

import datetime
from collections import Counter
from collections.abc import Collection
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from dateutil.easter import easter

from ..models.names import suggest
from .durations import DAY_US, HOUR_US, SECOND_US, epoch_day

FIRST_YEAR, LAST_YEAR = 1970, 2099
EVERY_DAY = "24/7"
WEEKDAYS = "24/5"
_ROUND_THE_CLOCK = (EVERY_DAY, WEEKDAYS, "CMES", "IEPA", "us_futures")

# The library's sessions end with continuous trading. These exchanges' closing auctions print up to so many minutes
# after that. Any other's is at the bell, and takes up to a minute to report.
_AUCTION_MINUTES = {
    **dict.fromkeys(("XETR", "XFRA", "XLON", "XDUB", "XPAR", "XAMS", "XBRU", "XLIS", "XMIL", "XMAD", "XWBO"), 6),
    **dict.fromkeys(("XOSL", "XWAR", "XBUD", "XPRA", "XJSE", "XSES"), 7),
    **dict.fromkeys(("XHKG", "XBKK", "XIST", "XSAU", "XTAE", "XIDX"), 11),
    "XASX": 13,
}
_SAMPLE_SESSIONS = 60  # that the usual hours are taken from
_NOTICE_DAYS = 90  # of a calendar's end
_EPOCH = datetime.date(1970, 1, 1)


class Session(NamedTuple):
    """An unbroken stretch of trading. Times are in microseconds since 1970."""

    opens_us: int
    closes_us: int
    day: int  # its date, in days since 1970


def _library() -> Any:
    return import_module("exchange_calendars")


@cache
def _exchange(calendar: str) -> Any:
    """The library's class for it."""
    return type(_library().get_calendar(calendar))


def check_calendar(name: str) -> str:
    names = _library().get_calendar_names()
    if name not in names:
        raise ValueError(f"unknown calendar {name!r}; {suggest(name, names)}")
    return _library().resolve_alias(name)


def is_round_the_clock(calendar: str) -> bool:
    return calendar in _ROUND_THE_CLOCK


@cache
def is_common_holiday(day: int) -> bool:
    """Christmas to New Year, Easter and the first of May, on which most markets close at least now and then."""
    date = _EPOCH + datetime.timedelta(day)
    if (date.month, date.day) in ((12, 24), (12, 25), (12, 26), (12, 31), (1, 1), (1, 2), (5, 1)):
        return True
    return (date - easter(date.year)).days in (-2, 1)


def auction_us(calendar: str) -> int:
    """How long after a day's last session its closing auction may print."""
    return 0 if is_round_the_clock(calendar) else _AUCTION_MINUTES.get(calendar, 1) * 60 * SECOND_US


def hours_between_closes(calendars: Collection[str | None]) -> float:
    """From the first of those exchanges' usual closes to the last."""
    exchanges = [each for each in calendars if each is not None and not is_round_the_clock(each)]
    if len(exchanges) < 2:
        return 0.0
    closes_us = [max(each.closes_us - each.day * DAY_US for each in sessions(name, 2020)[-20:]) for name in exchanges]
    return (max(closes_us) - min(closes_us)) / HOUR_US


def has_auction_at_bell(calendar: str) -> bool:
    """If so, trading after hours may follow at once."""
    return calendar not in _AUCTION_MINUTES


@cache
def known_days(calendar: str) -> range:
    """The dates for which the library has the exchange's holidays, in days since 1970."""
    first = _exchange(calendar).bound_min()
    last = _exchange(calendar).bound_max()
    first_date = datetime.date(FIRST_YEAR, 1, 1) if first is None else first.date()
    last_date = datetime.date(LAST_YEAR, 12, 31) if last is None else last.date()
    return range(epoch_day(first_date), epoch_day(last_date) + 1)


def warning_of_end(calendar: str, day: int) -> str | None:
    """What a user should know on that date, if the calendar's holidays are not known far beyond it."""
    last_day = known_days(calendar)[-1]
    if last_day - day >= _NOTICE_DAYS:
        return None
    return (
        f"the holidays of {calendar} are known only up to {_EPOCH + datetime.timedelta(last_day)}. After that it keeps "
        "its usual hours, and a holiday looks like missing prices; upgrade the package exchange-calendars"
    )


@cache
def sessions(calendar: str, decade: int) -> list[Session]:
    """Those dated in the ten years from `decade`. A lunch break splits a day in two.

    Before and after the `known_days`, the exchange keeps the weekdays and hours of the nearest of them.
    """
    if not FIRST_YEAR <= decade <= LAST_YEAR:
        return []
    days = range(epoch_day(datetime.date(decade, 1, 1)), epoch_day(datetime.date(decade + 10, 1, 1)))
    known = known_days(calendar)
    before = range(days.start, min(days.stop, known.start))
    within = range(max(days.start, known.start), min(days.stop, known.stop))
    after = range(max(days.start, known.stop), days.stop)
    return [
        *_usual_sessions(calendar, before, like=known[: 2 * _SAMPLE_SESSIONS]),
        *_listed_sessions(calendar, within),
        *_usual_sessions(calendar, after, like=known[-2 * _SAMPLE_SESSIONS :]),
    ]


def _listed_sessions(calendar: str, days: range) -> list[Session]:
    import pandas as pd

    if len(days) < 2:
        return []
    exchange = _exchange(calendar)(start=pd.Timestamp(days[0], unit="D"), end=pd.Timestamp(days[-1], unit="D"))
    found = []
    for day, opens, pauses, resumes, closes in exchange.schedule.itertuples():
        split = not pd.isna(pauses) and opens < pauses < resumes < closes
        for start, end in [(opens, pauses), (resumes, closes)] if split else [(opens, closes)]:
            found.append(Session(start.value // 1000, end.value // 1000, day.value // (1000 * DAY_US)))
    return found


def _usual_sessions(calendar: str, days: range, like: range) -> list[Session]:
    """On each weekday that traded in most weeks of `like`, at the local hours that it had most often."""
    if not days:
        return []
    zone = ZoneInfo(str(_exchange(calendar).tz))
    hours_by_day: dict[int, tuple[tuple[datetime.time, datetime.time], ...]] = dict.fromkeys(like, ())
    for opens_us, closes_us, day in _listed_sessions(calendar, like):
        hours_by_day[day] += ((_local_time(opens_us, zone), _local_time(closes_us, zone)),)
    usual_hours = {}
    for weekday in range(7):
        counts = Counter(hours for day, hours in hours_by_day.items() if day % 7 == weekday)
        usual_hours[weekday] = counts.most_common(1)[0][0]
    return [
        Session(local_time_us(day, opens, zone), local_time_us(day, closes, zone), day)
        for day in days
        for opens, closes in usual_hours[day % 7]
    ]


def _local_time(time_us: int, zone: ZoneInfo) -> datetime.time:
    return datetime.datetime.fromtimestamp(time_us // SECOND_US, zone).time()


def local_time_us(day: int, time: datetime.time, zone: ZoneInfo) -> int:
    """A wall clock's `time` on a date, which is given in days since 1970."""
    moment = datetime.datetime.combine(_EPOCH + datetime.timedelta(day), time, zone)
    return round(moment.timestamp()) * SECOND_US
