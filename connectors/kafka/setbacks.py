"""Telling an outage, which passes, from an error that lasts."""

import logging
import math
import re
import time
from collections.abc import Callable

from ..failures import Unavailable, Unreachable
from .client import Refused

log = logging.getLogger(__name__)

FAILED = "failed"
_RECOVERED_SECONDS = 30  # an attempt that has worked for so long ends a series of failures
_LASTING_SECONDS = 60  # far longer than an election, or a takeover
_TRIAL_SECONDS = 3
_COORDINATOR_ADVICE = (
    "; on fewer than three brokers, check offsets.topic.replication.factor, transaction.state.log.replication.factor "
    "and the least replicas in sync"
)


class Setbacks:
    """Owns the present series of attempts that Kafka has failed. Times are by `time.monotonic`."""

    def __init__(self, about: dict[str, str]) -> None:
        """`about` goes into the log."""
        self._about = about
        self._count = 0
        self._answered_since = math.inf  # the first failure of the series since which Kafka has been reachable
        self._working_since = math.inf  # of the present attempt

    def note_working(self) -> None:
        self._working_since = min(self._working_since, time.monotonic())

    @property
    def is_on_trial(self) -> bool:
        """Whether attempts keep failing, and this one has not yet worked for long enough to be believed."""
        return self._count > 1 and time.monotonic() - self._working_since < _TRIAL_SECONDS

    def report(self, error: Unavailable, find_cause: Callable[[], str | None] = lambda: None) -> str:
        """Count and log the end of an attempt. Returns the status to show. An error that lasts is looked into."""
        now = time.monotonic()
        if now - self._working_since > _RECOVERED_SECONDS:
            self._count = 0
            self._answered_since = math.inf
        self._count += 1
        self._working_since = math.inf
        self._answered_since = math.inf if isinstance(error, Unreachable) else min(self._answered_since, now)

        failing_seconds = now - self._answered_since
        if isinstance(error, Refused):
            return self._failed(str(error))
        if failing_seconds > _LASTING_SECONDS:
            cause = f"Kafka answers, but every attempt for {failing_seconds:.0f} s has failed, the last with: {error}"
            found = find_cause()
            if found is not None:
                return self._failed(f"{cause}; {found}")
            may_lack_coordinator = re.search("coordinator|no answer|timed out", str(error), re.IGNORECASE)
            return self._failed(cause + _COORDINATOR_ADVICE if may_lack_coordinator else cause)
        log.warning("waiting for Kafka", extra={**self._about, "cause": str(error)})
        return f"waiting for Kafka: {error}"

    def _failed(self, cause: str) -> str:
        log.error("Kafka cannot be used", extra={**self._about, "cause": cause})
        return f"{FAILED}: {cause}"
