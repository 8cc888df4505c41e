"""Standard cron expressions as APScheduler triggers."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apscheduler.triggers.base import BaseTrigger

_DAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]


def cron_trigger(expression: str, timezone: str) -> "BaseTrigger":
    """Raises ValueError for an expression that is malformed or never fires.

    APScheduler counts weekdays from Monday and needs both day fields to match. Cron counts from Sunday and takes
    either, and so does this.
    """
    from datetime import UTC, datetime

    from apscheduler.triggers.combining import OrTrigger
    from apscheduler.triggers.cron import CronTrigger

    fields = expression.split()
    if len(fields) != 5:
        raise ValueError(f'{expression!r} needs five fields (minute hour day month weekday), as in "30 18 * * mon-fri"')
    minute, hour, day, month, weekday = fields
    either = not day.startswith("*") and not weekday.startswith("*")
    days = [(day, "*"), ("*", _weekdays(weekday))] if either else [(day, _weekdays(weekday))]
    trigger = OrTrigger(
        [CronTrigger(minute=minute, hour=hour, day=d, month=month, day_of_week=w, timezone=timezone) for d, w in days]
    )
    if trigger.get_next_fire_time(None, datetime(2000, 1, 1, tzinfo=UTC)) is None:
        raise ValueError(f"{expression!r} names a day that does not exist")
    return trigger


def _weekdays(field: str) -> str:
    numbered = re.sub("|".join(_DAYS), lambda name: str(_DAYS.index(name[0])), field.lower())
    days = set()
    for term in numbered.replace("*", "0-6").split(","):
        match = re.fullmatch(r"([0-7])(?:-([0-7]))?(?:/([1-7]))?", term)
        if not match:
            raise ValueError(f"{field!r} is not a weekday field; use names or 0 (Sunday) to 7, as in mon-fri or 1-5")
        first, last = int(match[1]), int(match[2] or (6 if match[3] else match[1]))
        days.update(day % 7 for day in range(first, last + 1 + 7 * (last < first), int(match[3] or 1)))
    return ",".join(_DAYS[day] for day in sorted(days))
