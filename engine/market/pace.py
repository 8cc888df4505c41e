"""Daily bars that come once a week, once a month or more seldom. The models then count in those periods."""

from msgspec import Struct

from ..messages import Period
from ..saving import Count

_STEPS_TO_SETTLE = 8
_SHORTEST_PERIOD_DAYS = 5  # a week that a holiday has cut short
_LEEWAY = 0.3  # as a share of the period: how far holidays and the months' lengths may move a close
PERIOD_DAYS: dict[Period, float] = {
    "week": 7.0,
    "fortnight": 14.0,
    "month": 30.44,
    "quarter": 91.31,
    "half-year": 182.62,
    "year": 365.25,
}
_WEEKDAY_SHARE = 5 / 7


def period_of(step_days: float) -> Period | None:
    """The name of the period that closes so many days apart have. None if they have none."""
    if step_days < _SHORTEST_PERIOD_DAYS:
        return None
    nearest = min(PERIOD_DAYS, key=lambda name: abs(step_days / PERIOD_DAYS[name] - 1))
    return nearest if abs(step_days / PERIOD_DAYS[nearest] - 1) <= _LEEWAY else None


class Pace(Struct, frozen=True):
    """The period that a universe's first steps from close to close have kept. Once settled, it never changes.

    So the returns in a window always have one unit, whatever comes later.
    """

    period: Period | None = None
    steps: Count = 0  # in a row, of that period

    @property
    def is_settled(self) -> bool:
        return self.steps >= _STEPS_TO_SETTLE

    def after(self, step_days: int) -> "Pace":
        """A step that skips whole periods says nothing against the pace."""
        if self.is_settled:
            return self
        period = period_of(step_days)
        if period is not None and period == self.period:
            return Pace(period, self.steps + 1)
        if self.steps > 1 and self._whole_periods(step_days) is not None:
            return self
        return Pace() if period is None else Pace(period, 1)

    def periods_in(self, step_days: int, weekdays: int) -> float | None:
        """How many periods a step of so many days and `weekdays` spans. None if it is not of this pace."""
        whole = self._whole_periods(step_days)
        if whole is not None or self.period is None or not self.is_settled:
            return whole
        return weekdays / (_WEEKDAY_SHARE * PERIOD_DAYS[self.period])

    def _whole_periods(self, step_days: int) -> int | None:
        if self.period is None:
            return None
        periods = step_days / PERIOD_DAYS[self.period]
        whole = round(periods)
        return whole if whole and abs(periods - whole) <= _LEEWAY else None
