"""Refits by the clock: APScheduler calls, and the universe's loop answers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from ..config.cron import cron_trigger
from ..config.universe import RefitSettings
from ..engine.messages import EPOCH


def _trigger(refit: RefitSettings) -> BaseTrigger | None:
    if refit.every_us is not None:
        return IntervalTrigger(seconds=refit.every_us / 1e6, start_date=EPOCH, timezone=UTC)  # pyright: ignore
    return None if refit.cron is None else cron_trigger(refit.cron, refit.timezone)


@contextmanager
def scheduled(refit: RefitSettings, call: Callable[[], object]) -> Iterator[None]:
    """Run `call`, which must be quick, whenever the schedule fires. A late firing still runs, once."""
    scheduler, trigger = BackgroundScheduler(timezone=UTC), _trigger(refit)
    if trigger is not None:
        scheduler.add_job(call, trigger, misfire_grace_time=None, coalesce=True)
        scheduler.start()
    try:
        yield
    finally:
        if scheduler.running:
            scheduler.shutdown(wait=False)


class EventTimeSchedule:
    """The same schedule on the data's clock, for a replay."""

    def __init__(self, refit: RefitSettings) -> None:
        self._trigger = _trigger(refit)

    def fires(self, start_us: int, end_us: int) -> bool:
        """Whether it fires from `start_us` up to, but not at, `end_us`."""
        time = self._trigger and self._trigger.get_next_fire_time(None, EPOCH + timedelta(microseconds=start_us))
        return time is not None and time < EPOCH + timedelta(microseconds=end_us)
