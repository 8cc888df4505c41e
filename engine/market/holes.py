"""Telling a hole in the data from a market that was closed."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...config.calendars import is_common_holiday
from ...config.durations import DAY_US, SECOND_US
from ...config.universe import UniverseSettings
from ..bars.hours import LONGEST_HOLIDAY_DAYS, SATURDAY, SUNDAY, weekday
from ..bars.timeline import Timeline
from ..events import NEVER
from ..messages import Period
from ..saving import Count, TimeOrExtreme
from .pace import PERIOD_DAYS, Pace

LONGEST_CLOSURE_US = 14 * DAY_US  # without a calendar, a longer time without a bar spans all of its weekdays
_LONGEST_HOLIDAY_DAYS = 4  # weekdays in a row
_LEARNING_DAYS = 200  # a market that keeps holidays has shown one by then
_SLOW_STEP_DAYS = 3  # skipped; if most steps skip so many, the series is weekly or slower
_SHORTEST_BREAK_US = 55 * 60 * SECOND_US  # without a calendar, a longer pause in a day may be lunch, or the night
_STEPS_TO_KNOW_PACE = 30  # these two are for bars shorter than a day
_THIN_SHARE = 0.05  # of steps that skip a bar; above it, a period without a trade is ordinary
_THIN_HOLE_BARS = 30
_WEEKEND_MEMORY_DAYS = 14
_MOST_COUNTED_DAYS = 10_000


class Rhythm(Struct, frozen=True):
    """What the bars so far have shown of when their market trades."""

    steps: Count = 0  # from one bar to the next
    day_steps: Count = 0  # those of them that went to another date
    slow_steps: Count = 0  # that skipped several days
    thin_steps: Count = 0  # that skipped a bar within a day
    keeps_holidays: bool = False
    last_saturday: int | None = None  # that had a bar, in days since 1970; likewise the next
    last_sunday: int | None = None
    unbroken_since_us: TimeOrExtreme = NEVER
    trades_all_day: bool = False
    pace: Pace = Pace()


class Step(NamedTuple):
    """From one bar to the next."""

    missing_bars: int = 0  # that the market had and the data lack
    variance: float | None = None  # in average bars, for a step that is not counted in bars; else None


class HoleCounter:
    """Owns the rhythm of a universe's bars, and says how many are missing between two of them.

    A calendar says which bars there should be. Without one, weekends and holidays are learnt from the bars so far.
    """

    def __init__(self, settings: UniverseSettings, timeline: Timeline) -> None:
        self._timeline = timeline
        self._has_calendar = settings.has_calendar
        self._is_daily = settings.daily
        self._bar_us = settings.bar_us
        self.rhythm = Rhythm()

    @property
    def period(self) -> Period | None:
        """What one bar stands for, if that is more than a day."""
        pace = self.rhythm.pace
        return pace.period if self._is_slow and pace.steps > 1 else None

    def is_trading_day(self, day: int) -> bool:
        """Whether that date can be expected to have prices."""
        is_by_calendar = self._has_calendar and not self._timeline.has_several_markets
        return self._timeline.hours(day) is not None and (is_by_calendar or self._trades_on(day))

    def next_bar_day(self, day: int) -> int:
        """The date on which the daily or slower bar after that date's is expected to close."""
        if self.period is not None:
            return day + round(PERIOD_DAYS[self.period])
        return next(filter(self.is_trading_day, range(day + 1, day + 1 + LONGEST_HOLIDAY_DAYS)), day + 1)

    def step(self, previous_end_us: int, end_us: int) -> Step:
        if previous_end_us == NEVER:
            return Step()
        periods = self._periods_between(previous_end_us, end_us) if self._is_slow else None
        if periods is not None:
            return Step(0, periods)
        if self._timeline.has_several_markets and not self._is_slow:
            return Step(self._skipped_sessions(previous_end_us, end_us))
        if end_us - previous_end_us <= self._bar_us:
            return Step()
        if end_us - previous_end_us > LONGEST_CLOSURE_US and (self._is_slow or not self._has_calendar):
            share_open = 5 + sum(map(self._trades_on, (2, 3)))  # days 2 and 3 were a Saturday and a Sunday
            bars = (end_us - previous_end_us) / self._bar_us * share_open / 7
            missing = self._skipped_days(previous_end_us, end_us) if self._is_daily else round(bars) - 1
            return Step(0 if self._is_slow else missing, bars)
        keeps_no_period = self.rhythm.steps > 0 and self.rhythm.pace.period is None
        if self._is_slow and not (self._has_calendar and keeps_no_period):
            return Step()
        if self._has_calendar:
            missing = self._timeline.bars_between(previous_end_us, end_us)
            return Step(missing if self._is_daily or self._is_dense or missing >= _THIN_HOLE_BARS else 0)
        return Step(self._missing_without_calendar(previous_end_us, end_us))

    def _periods_between(self, previous_end_us: int, end_us: int) -> float | None:
        """None unless the step keeps the bars' pace. The first of all is taken to set one."""
        first_day = self._timeline.day(previous_end_us)
        last_day = self._timeline.day(end_us)
        pace = self.rhythm.pace if self.rhythm.steps else Pace().after(last_day - first_day)
        weekdays = int(np.busday_count(np.datetime64(first_day + 1, "D"), np.datetime64(last_day + 1, "D")))
        return pace.periods_in(last_day - first_day, max(weekdays, 1))

    def _skipped_sessions(self, previous_end_us: int, end_us: int) -> int:
        """The dates between two bars on which an exchange was open. If there is none, the ordinary weekdays."""
        markets = self._timeline.markets.values()
        exchanges = [market for market in markets if market.is_exchange]
        days = range(self._timeline.day(previous_end_us) + 1, self._timeline.day(end_us))[:_MOST_COUNTED_DAYS]
        if not exchanges:
            return sum(weekday(day) < SATURDAY and not is_common_holiday(day) for day in days)
        return sum(any(market.sessions_on(day) for market in exchanges) for day in days)

    def _missing_without_calendar(self, previous_end_us: int, end_us: int) -> int:
        rhythm = self.rhythm
        days = self._skipped_days(previous_end_us, end_us)
        may_keep_holidays = rhythm.keeps_holidays or rhythm.day_steps < _LEARNING_DAYS
        if days > _LONGEST_HOLIDAY_DAYS or (days and not may_keep_holidays):
            bars_in_day = 1 if self._is_daily else rhythm.steps / max(rhythm.day_steps, 1)
            return round(days * bars_in_day)
        if self._is_daily or not self._is_dense:
            return 0
        pause_us = end_us - previous_end_us - self._bar_us
        is_break = pause_us >= (DAY_US if rhythm.trades_all_day else _SHORTEST_BREAK_US)
        return 0 if is_break else pause_us // self._bar_us

    @property
    def _is_slow(self) -> bool:
        """Whether the bars are weekly or rarer, for all that is known."""
        rhythm = self.rhythm
        return self._is_daily and (rhythm.pace.is_settled or 2 * rhythm.slow_steps >= rhythm.steps)

    @property
    def _is_dense(self) -> bool:
        """Whether nearly every period of a day has a trade."""
        rhythm = self.rhythm
        return rhythm.steps >= _STEPS_TO_KNOW_PACE and rhythm.thin_steps <= _THIN_SHARE * rhythm.steps

    def _trades_on(self, day: int) -> bool:
        """Whether that day of the week has had bars of late."""
        if weekday(day) < SATURDAY:
            return True
        return (self.rhythm.last_saturday if weekday(day) == SATURDAY else self.rhythm.last_sunday) is not None

    def _skipped_days(self, previous_end_us: int, end_us: int) -> int:
        """Those between two bars on which the market could be expected to trade."""
        return len(self._expected_days(previous_end_us, end_us))

    def _expected_days(self, previous_end_us: int, end_us: int) -> list[int]:
        days = range(self._timeline.day(previous_end_us) + 1, self._timeline.day(end_us))[:_MOST_COUNTED_DAYS]
        has_no_weekend = self.rhythm.last_saturday is not None
        return [day for day in days if self._trades_on(day) and (has_no_weekend or not is_common_holiday(day))]

    def guessed_holidays(self, previous_end_us: int, end_us: int) -> list[int]:
        """The days between two bars that count as holidays, if no bar is missing, only for want of a calendar."""
        is_guessed = not (self._has_calendar or self._timeline.has_several_markets or self._is_slow)
        return self._expected_days(previous_end_us, end_us) if is_guessed else []

    def learn(self, previous_end_us: int, end_us: int) -> None:
        """Take in a step, after it has been judged."""
        if previous_end_us == NEVER:
            self.rhythm = Rhythm(unbroken_since_us=end_us)
            return
        before = self.rhythm
        day = self._timeline.day(end_us)
        is_new_day = self._is_daily or day != self._timeline.day(previous_end_us)
        has_skipped = end_us - previous_end_us > self._bar_us
        days = self._skipped_days(previous_end_us, end_us) if has_skipped and is_new_day else 0
        is_holiday = 0 < days <= _LONGEST_HOLIDAY_DAYS and before.day_steps < _LEARNING_DAYS
        skipped = (
            range(self._timeline.day(previous_end_us) + 1, day)[: _LONGEST_HOLIDAY_DAYS + 2] if has_skipped else ()
        )
        is_holiday |= not days and any(self._trades_on(each) for each in skipped)  # a common one, whenever it comes
        unbroken_since_us = end_us if has_skipped else before.unbroken_since_us
        pace = before.pace.after(day - self._timeline.day(previous_end_us)) if self._is_slow else Pace()
        self.rhythm = replace(
            before,
            steps=before.steps + 1,
            day_steps=before.day_steps + is_new_day,
            slow_steps=before.slow_steps + (days >= _SLOW_STEP_DAYS),
            thin_steps=before.thin_steps + (has_skipped and not is_new_day),
            keeps_holidays=before.keeps_holidays or is_holiday,
            last_saturday=_last_of_weekday(SATURDAY, before.last_saturday, day),
            last_sunday=_last_of_weekday(SUNDAY, before.last_sunday, day),
            unbroken_since_us=unbroken_since_us,
            trades_all_day=before.trades_all_day or end_us - unbroken_since_us > DAY_US,
            pace=pace,
        )


def _last_of_weekday(wanted: int, last: int | None, day: int) -> int | None:
    if weekday(day) == wanted:
        return day
    return None if last is None or day - last > _WEEKEND_MEMORY_DAYS else last
