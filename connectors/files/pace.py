"""Closes that are a week, a month or more apart. The models count in such periods, so a file must keep to one."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from ...config.durations import DAY_US, format_duration
from ...config.section import InputError
from ...config.universe import UniverseSettings
from ...engine.events import Price
from ...engine.messages import Period
from ...engine.series import PERIOD_DAYS, period_of
from .findings import Warn
from .reader import Prices, when

_LAST_STEPS = 21  # whose median is the pace that the forecast is for
_FEWEST_STEPS = 8  # in a row, at another pace
_LEAST_SLOW_SHARE = 0.1  # of the steps from any symbol's date to the next; below it, the closes are daily
_WIDEST_SPREAD = 0.3  # of the symbols' dates within one period, as a share of it
_SHORTEST_WEEK_DAYS = 5
SPARSE_CLOSES = "the closes are several days apart"
_MONTHS_IN: dict[Period, int] = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}


def horizon_of(settings: UniverseSettings, period: Period | None) -> str:
    """What one bar stands for, such as "1 month", "1 day" or "5m"."""
    return f"1 {period or 'day'}" if settings.daily else format_duration(settings.bar_us)


def last_period(prices: Prices) -> Period | None:
    """That of the latest closes. None if they are daily, or if there are ticks."""
    has_ticks = not all(is_close for _, is_close in prices.kinds)
    return None if has_ticks else _period_at_end(sorted(prices.close_days))


def at_one_pace(prices: Prices, warn: Warn) -> Prices:
    """With one date for each period, and without an earlier part at another pace. Raises InputError."""
    if not all(is_close for _, is_close in prices.kinds):
        return prices
    return _from_last_change(_on_shared_dates(prices, warn), warn)


def calendar_for_sparse_closes(prices: Prices) -> str | None:
    """One that makes gaps of the skipped days, if the latest closes are mostly two to four days apart. Else None.

    Without one, the engine takes those days for holidays, and each step for one day.
    """
    days = np.array(sorted(prices.close_days)[-_LAST_STEPS - 1 :])
    has_ticks = not all(is_close for _, is_close in prices.kinds)
    if has_ticks or len(days) <= _LAST_STEPS or not 2 <= np.median(np.diff(days)) < _SHORTEST_WEEK_DAYS:
        return None
    return "24/5" if np.is_busday(days.astype("datetime64[D]")).all() else "24/7"


def warn_of_sparse_closes(settings: UniverseSettings, prices: Prices, warn: Warn) -> None:
    calendar = None if settings.has_calendar else calendar_for_sparse_closes(prices)
    if calendar is not None:
        remedy = f"to make gaps of the days between, give the calendar {calendar}"
        warn(f"{SPARSE_CLOSES}, and each step is taken for one day; {remedy}")


def _period_at_end(days: list[int]) -> Period | None:
    steps = np.diff(days[-_LAST_STEPS - 1 :])
    return period_of(float(np.median(steps))) if len(steps) > 1 else None


def _date(day: int) -> str:
    return when(day * DAY_US, is_close=True)


# One date for each period


def _on_shared_dates(prices: Prices, warn: Warn) -> Prices:
    """One source ends a month on its last day, and another on its last weekday. A third adds the latest price."""
    all_steps = np.diff(sorted(prices.close_days))
    if not len(all_steps) or np.mean(all_steps > 4) < _LEAST_SLOW_SHARE:
        return prices
    days_by_symbol: dict[str, list[int]] = defaultdict(list)
    for price in prices:
        days_by_symbol[price.symbol].append(price.time_us // DAY_US)
    periods = {_period_at_end(days) for days in days_by_symbol.values() if len(days) > _FEWEST_STEPS}
    period = periods.pop() if len(periods) == 1 else None
    if period is None or (period != "week" and period not in _MONTHS_IN):
        return prices

    days = sorted(set().union(*days_by_symbol.values()))
    groups = [list(group) for _, group in groupby(days, lambda day: _number_of_period(day, period))]
    shared_days = {day: group[-1] for group in groups for day in group[:-1]}
    has_one_in_each = all(_has_one_in_each(own[:-1], period) for own in days_by_symbol.values())
    if not shared_days or not has_one_in_each:
        return prices
    for group in groups[:-1]:
        if _is_spread_out(group, period):
            first, last = (
                next(name for name, own in days_by_symbol.items() if day in own) for day in (group[0], group[-1])
            )
            raise InputError(
                f"the closes are a {period} apart, but {first!r} has one on {_date(group[0])} and {last!r} on "
                f"{_date(group[-1])}; if those stand for the same time, date them alike, or else read them separately"
            )
    if _is_spread_out(groups[-1], period):  # the latest price, after a row that is dated by its period's start
        shared_days = {day: new for day, new in shared_days.items() if day < groups[-1][0]}
        shared_days |= dict.fromkeys(groups[-1][1:], groups[-1][0])
    warn(f"the closes are a {period} apart; where one {period} has several dates, they are made one")
    return _redated(prices, shared_days)


def _is_spread_out(days: list[int], period: Period) -> bool:
    return days[-1] - days[0] > _WIDEST_SPREAD * PERIOD_DAYS[period] + 1


def _number_of_period(day: int, period: Period) -> int:
    if period == "week":
        return (day + 3) // 7  # from Monday
    date = datetime.date(1970, 1, 1) + datetime.timedelta(day)
    return (12 * date.year + date.month - 1) // _MONTHS_IN[period]


def _has_one_in_each(days: list[int], period: Period) -> bool:
    return len({_number_of_period(day, period) for day in days}) == len(days)


def _redated(prices: Prices, new_days: dict[int, int]) -> Prices:
    def new_time_us(time_us: int) -> int:
        day = time_us // DAY_US
        return (new_days.get(day, day) + 1) * DAY_US - 1

    def redate(closes: Iterable[Price]) -> Iterator[Price]:
        for time_us, group in groupby(closes, lambda close: new_time_us(close.time_us)):
            latest = {close.symbol: close for close in group}
            yield from (close._replace(time_us=time_us) for close in latest.values())

    redated = prices.through(redate)
    redated.close_days = prices.close_days - new_days.keys()
    return redated


# One pace


def _from_last_change(prices: Prices, warn: Warn) -> Prices:
    """Long histories are often monthly in their early years. A slow spell among daily closes is only a run of holes."""
    days = sorted(prices.close_days)
    period = _period_at_end(days)
    if len(days) <= _LAST_STEPS:
        return prices
    is_other = [period_of(step) != period for step in np.diff(days).tolist()]
    start = 0
    position = 0
    for is_run_of_others, run in groupby(is_other):
        length = len(list(run))
        would_set_pace = period is not None or 2 * sum(is_other[start : position + length]) >= position + length - start
        position += length
        if is_run_of_others and length >= _FEWEST_STEPS and would_set_pace and position < len(is_other):
            start = position
    if not start:
        return prices

    first_us = days[start] * DAY_US
    warn(f"the closes are a {period or 'day'} apart only from {_date(days[start])}; the earlier ones are left out")
    later = prices.through(lambda closes: (close for close in closes if close.time_us >= first_us))
    later.close_days = set(days[start:])
    later.first_us = first_us
    return later
