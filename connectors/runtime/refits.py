"""Where refits run. A loop has one under way at a time."""

import logging
import threading
import time
from concurrent.futures import Future
from concurrent.futures import wait as wait_for
from typing import Protocol

from ...engine.universe import RefitJob, RefitResult

log = logging.getLogger(__name__)
_WAIT_SECONDS = 0.05


class RefitExecutor(Protocol):
    """Runs a job, and hands over its result once."""

    def start(self, job: RefitJob) -> None: ...

    def take_result(self, wait: bool) -> RefitResult | None:
        """None if the job is not done; with `wait`, only after a short while."""
        ...


class InlineRefits:
    """Runs a job on the loop's own thread, when its result is first asked for. So results depend on no timing."""

    def __init__(self) -> None:
        self._job: RefitJob | None = None

    def start(self, job: RefitJob) -> None:
        self._job = job

    def take_result(self, wait: bool) -> RefitResult | None:
        job = self._job
        self._job = None
        return None if job is None else job.run()


class BackgroundRefits:
    """Runs each job on a thread of its own, so that the stream flows meanwhile."""

    def __init__(self, universe: str) -> None:
        self._about = {"universe": universe}
        self._future: Future[RefitResult] | None = None
        self.last_seconds: float | None = None  # how long the last job took

    def start(self, job: RefitJob) -> None:
        self._future = Future()
        log.debug("refitting", extra=self._about)
        # A daemon, so that a long refit does not hold up a stop.
        threading.Thread(target=self._run, args=(job, self._future), name="refit", daemon=True).start()

    def take_result(self, wait: bool) -> RefitResult | None:
        future = self._future
        if future is None:
            return None
        if wait:
            wait_for([future], _WAIT_SECONDS)
        if not future.done():
            return None
        self._future = None
        return future.result()

    def _run(self, job: RefitJob, future: "Future[RefitResult]") -> None:
        started = time.perf_counter()
        result = job.run()
        self.last_seconds = time.perf_counter() - started
        log.debug("refitted", extra=self._about)
        future.set_result(result)
