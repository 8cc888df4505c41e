"""Where bars begin and end: in days of a time zone, or in an exchange's sessions."""

from bisect import bisect_right
from datetime import datetime, time, timedelta
from operator import itemgetter
from zoneinfo import ZoneInfo

from ..config.calendars import Session, sessions
from ..config.durations import DAY_US
from ..config.universe import UniverseSettings
from .messages import EPOCH, rfc3339

_MICROSECOND = timedelta(microseconds=1)


class Timeline:
    """A daily bar runs from its date's first open to its last close. Shorter ones count from each open."""

    def __init__(self, settings: UniverseSettings) -> None:
        self._calendar, self._zone = settings.calendar, ZoneInfo(settings.timezone)
        self._length_us, self._daily = settings.bar_us, settings.daily
        self._recent: Session = (0, 0, 0)
        self._hours: tuple[int | None, tuple[int, int] | None] = None, None  # of the date last asked for

    def _dated(self, day: int) -> list[Session]:
        if self._calendar is None:
            midnights = (datetime.combine(EPOCH + timedelta(each), time(), self._zone) for each in (day, day + 1))
            opens, closes = ((midnight - EPOCH) // _MICROSECOND for midnight in midnights)
            return [(opens, closes, day)]
        decade = sessions(self._calendar, (EPOCH + timedelta(day)).year // 10 * 10)
        found = decade[bisect_right(decade, day - 1, key=itemgetter(2)) : bisect_right(decade, day, key=itemgetter(2))]
        return [(found[0][0], found[-1][1], day)] if found and self._daily else found

    def session(self, time_us: int, days: int = 1) -> Session | None:
        """The first session that closes after `time_us`, looking `days` ahead."""
        if not self._recent[0] <= time_us < self._recent[1]:
            today = time_us // DAY_US
            later = (
                each for day in range(today - 1, today + days + 1) for each in self._dated(day) if each[1] > time_us
            )
            if (found := next(later, None)) is None:
                return None
            self._recent = found
        return self._recent

    def _end_in(self, session: Session, time_us: int) -> int:
        opens, closes, _ = session
        return closes if self._daily else min(closes, time_us - (time_us - opens) % self._length_us + self._length_us)

    def bar(self, time_us: int) -> tuple[int, int] | None:
        """The start and end of the bar that holds `time_us`; None outside the sessions."""
        session = self.session(time_us)
        if session is None or time_us < session[0]:
            return None
        start = session[0] if self._daily else time_us - (time_us - session[0]) % self._length_us
        return start, self._end_in(session, time_us)

    def following(self, end_us: int) -> int:
        """The end of the bar that can come next."""
        session = self.session(end_us, 30)
        return end_us + self._length_us if session is None else self._end_in(session, max(end_us, session[0]))

    def hours(self, date_us: int) -> tuple[int, int] | None:
        """The first open and last close of the date that holds `date_us` in UTC; None on a holiday."""
        if (day := date_us // DAY_US) != self._hours[0]:
            found = self._dated(day)
            self._hours = day, (found[0][0], found[-1][1]) if found else None
        return self._hours[1]

    def day(self, end_us: int) -> int:
        """The date of the bar that ends at `end_us`, in days since 1970."""
        session = self.session(end_us - 1)
        return session[2] if session else (end_us - 1) // DAY_US

    def name(self, end_us: int) -> str:
        """A daily bar is named by its date, any other by its end."""
        return rfc3339(self.day(end_us) * DAY_US)[:10] if self._daily else rfc3339(end_us)
