"""Refits by the clock: `cron` and `every`. Refits that go by the count of bars are the engine's own."""

import threading
from datetime import UTC, timedelta
from typing import Protocol

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from ...config.cron import cron_trigger
from ...config.universe import RefitSettings
from ...engine.messages import EPOCH
from ...engine.universe import Universe


class Schedule(Protocol):
    """The loop asks it before each step."""

    def is_due(self, universe: Universe) -> bool: ...


class WallClockSchedule:
    """Is due once after each firing, or after several that came together. A late firing still counts. Close it."""

    def __init__(self, refit: RefitSettings) -> None:
        self._has_fired = threading.Event()
        self._scheduler = BackgroundScheduler(timezone=UTC)
        trigger = _trigger(refit)
        if trigger is not None:
            self._scheduler.add_job(self._has_fired.set, trigger, misfire_grace_time=None, coalesce=True)
            self._scheduler.start()

    def is_due(self, universe: Universe) -> bool:
        if not self._has_fired.is_set():
            return False
        self._has_fired.clear()
        return True

    def close(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)


class EventTimeSchedule:
    """The same schedule on the data's clock: it is due when a bar in which it fired is about to close."""

    def __init__(self, refit: RefitSettings) -> None:
        self._trigger = _trigger(refit)

    def is_due(self, universe: Universe) -> bool:
        if self._trigger is None:
            return False
        start_us = universe.last_bar_us
        end_us = universe.sealed_bar_us
        if start_us is None or end_us is None:
            return False
        firing = self._trigger.get_next_fire_time(None, EPOCH + timedelta(microseconds=start_us))
        return firing is not None and firing < EPOCH + timedelta(microseconds=end_us)


def _trigger(refit: RefitSettings) -> BaseTrigger | None:
    if refit.every_us is not None:
        return IntervalTrigger(seconds=refit.every_us / 1e6, start_date=EPOCH, timezone=UTC)  # pyright: ignore
    if refit.cron is not None:
        return cron_trigger(refit.cron, refit.timezone)
    return None
