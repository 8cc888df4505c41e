"""The times that the archive has given to dates, which outlast a change of time zone or calendar."""

from datetime import date, timedelta

from sqlalchemy import Connection, exists, insert, select

from ...config.calendars import is_common_holiday
from ...config.durations import DAY_US, SECOND_US, epoch_day
from .bar_clock import BarClock, Moment, as_date
from .schema import bars, messages, subjects

_SATURDAY = 5
_LATELY_DAYS = 14
_MOST_DAYS_WITHOUT_BARS = 30


class HeldBars:
    """One transaction's clock for a universe. A date keeps the close's time that it was first given.

    So a close's `at_us` follows from its `as_of` alone, and later dates have later times.
    """

    def __init__(self, connection: Connection, universe: str, clock: BarClock, may_write: bool = False) -> None:
        self.by_settings = clock
        self._connection = connection
        self._universe = universe
        self._may_write = may_write
        self._closes_us: dict[str, int] = {}
        self._weekends: dict[date, bool] = {}

    def close_us(self, as_of: str) -> int:
        """Raises ValueError."""
        if as_of not in self._closes_us:
            day = as_date(as_of)
            self._closes_us[as_of] = self.by_settings.close_us(as_of) if day is None else self._close_of_date_us(day)
        return self._closes_us[as_of]

    def first_us(self, moment: Moment, what: str) -> int:
        """A time, or the beginning of a date. Raises InputError, which calls it `what`."""
        first_us = self.by_settings.first_us(moment, what)
        day = self.by_settings.daily_bar(moment, what)
        if day is None:
            return first_us
        before = select(bars.c.bar_us).where(bars.c.universe == self._universe, bars.c.as_of < day.isoformat())
        before_us = self._connection.scalar(before.order_by(bars.c.as_of.desc()).limit(1))
        is_adjacent = before_us is not None and before_us > first_us - DAY_US
        return before_us + 1 if before_us is not None and is_adjacent else first_us

    def last_us(self, moment: Moment, what: str) -> int:
        """A time, or a date's last close. Raises InputError, which calls it `what`."""
        day = self.by_settings.daily_bar(moment, what)
        return self.by_settings.last_us(moment, what) if day is None else self.close_us(day.isoformat())

    def next_close_us(self, as_of: str) -> int | None:
        """When the close after that one is due. Without a calendar, days off count only if weekends have closes."""
        clock = self.by_settings
        due_us = clock.next_close_us(clock.close_us(as_of))
        for _ in range(_MOST_DAYS_WITHOUT_BARS):
            if due_us is None or clock.has_calendar or self._has_bars(clock.date_at(due_us)):
                break
            due_us = clock.next_close_us(clock.close_us(clock.date_at(due_us).isoformat()))
        if due_us is None or as_date(as_of) is None:
            return due_us
        return self.close_us(clock.date_closing_at(due_us, date.fromisoformat(as_of)).isoformat())

    def _close_of_date_us(self, day: date) -> int:
        as_of = day.isoformat()
        own = select(bars.c.as_of, bars.c.bar_us).where(bars.c.universe == self._universe).limit(1)
        before = self._connection.execute(own.where(bars.c.as_of <= as_of).order_by(bars.c.as_of.desc())).first()
        if before is not None and before.as_of == as_of:
            return before.bar_us
        after = self._connection.execute(own.where(bars.c.as_of > as_of).order_by(bars.c.as_of)).first()
        close_us = self.by_settings.close_us(as_of)
        if before is not None:
            close_us = max(close_us, before.bar_us + SECOND_US)
        if after is not None:
            close_us = min(close_us, after.bar_us - SECOND_US)
        if self._may_write:
            self._connection.execute(insert(bars), {"universe": self._universe, "as_of": as_of, "bar_us": close_us})
        return close_us

    def _has_bars(self, day: date) -> bool:
        if day.weekday() < _SATURDAY:
            last_sunday = day - timedelta(days=day.weekday() + 1)
            return not is_common_holiday(epoch_day(day)) or self._has_bars(last_sunday)
        if day not in self._weekends:
            lately = (day - timedelta(days=back) for back in range(_LATELY_DAYS + 1))
            self._weekends[day] = any(self._has_close(each) for each in lately if each.weekday() == day.weekday())
        return self._weekends[day]

    def _has_close(self, day: date) -> bool:
        names = select(subjects.c.name).where(subjects.c.universe == self._universe)
        closes = exists().where(
            messages.c.subject.in_(names),
            messages.c.universe == self._universe,
            messages.c.type.in_(["asset", "portfolio"]),
            messages.c.final == True,  # noqa: E712
            messages.c.at_us.between(self.first_us(day, "date"), self.last_us(day, "date")),
        )
        return bool(self._connection.scalar(select(closes)))
