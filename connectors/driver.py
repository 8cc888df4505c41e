"""Runs a universe's refits off its loop, and closes its bars when they and their refit allow."""

import logging
import threading
import time
from collections import Counter
from concurrent.futures import Future, wait

from ..engine.messages import Alert, Asset, Message, Model, Portfolio
from ..engine.refit import ACCEPTED, WARMING, RefitJob, RefitResult
from ..engine.universe import Universe
from .board import Latencies, View
from .clock import elapsed_us, now_us

log = logging.getLogger(__name__)
_PAUSE_US = 500_000


class Driver:
    """`refit_wanted` may be set from any thread. All else belongs to the universe's loop."""

    def __init__(self, universe: Universe) -> None:
        self.universe = universe
        self.refit_wanted = threading.Event()
        self._refit: Future[RefitResult] | None = None
        self._refit_seconds: float | None = None
        self._latencies = Latencies()
        self._events = self._event_us = self._marked_us = 0
        self._assets: dict[str, Asset] = {}
        self._portfolios: dict[str, Portfolio] = {}
        self._alerts: Counter[str] = Counter()
        self._exceptions: Counter[tuple[str, float]] = Counter()
        self._refits: Counter[str] = Counter()

    def step(self, wait_seconds: float = 0.05) -> list[Message] | None:
        """Close one bar. None if there is none, or if it has waited `wait_seconds` for the refit that it needs."""
        universe = self.universe
        if self.refit_wanted.is_set():
            self.refit_wanted.clear()
            universe.request_refit()
        self._launch()
        if not universe.bars.ready:
            return None
        if self._refit and universe.needs_refit_result and not wait([self._refit], wait_seconds).done:
            return None
        result, pending = None, universe.market.pending
        if pending and self._refit and self._refit.done() and (not pending.takes_over or universe.needs_refit_result):
            result, self._refit = self._refit.result(), None
        messages = universe.close(result)
        self._launch()
        return messages

    def rest(self) -> list[Message]:
        """With no input waiting: publish what the last ticks or trades changed, and notice a silent feed.

        Limits are judged here only after a trade. Otherwise their alerts would depend on when the feed paused.
        """
        desk, elapsed = self.universe.desk, elapsed_us()
        if desk.state.events != self._events:
            self._events, self._event_us = desk.state.events, elapsed
        paused = (
            elapsed - self._event_us > _PAUSE_US and elapsed - self._marked_us > self.universe.settings.mark_every_us
        )
        if desk.unpublished and (paused or desk.state.traded):
            desk.revalue(judge_limits=desk.state.traded)
        return self.universe.between_closes() + self.universe.listen(now_us(), elapsed)

    def _launch(self) -> None:
        if self.universe.market.pending is not None and self._refit is None:
            self._refit = Future()
            log.debug("refitting", extra={"universe": self.universe.name})
            # A daemon, so that a long refit does not hold up a stop.
            arguments = (self.universe.market.refit_job(), self._refit)
            threading.Thread(target=self._run, args=arguments, name="refit", daemon=True).start()

    def _run(self, job: RefitJob, future: "Future[RefitResult]") -> None:
        start = time.perf_counter()
        result = job.run()
        self._refit_seconds = time.perf_counter() - start
        log.debug("refitted", extra={"universe": self.universe.name})
        future.set_result(result)

    def published(self, messages: list[Message], latency_seconds: float | None = None) -> None:
        """Note `messages`, now that they are out."""
        if latency_seconds is not None:
            self._latencies = self._latencies.add(latency_seconds)
        for message in messages:
            if isinstance(message, Asset):
                self._assets[message.symbol] = message
            elif isinstance(message, Portfolio):
                self._portfolios[message.portfolio] = message
                self._marked_us = self._marked_us if message.final else elapsed_us()
            elif isinstance(message, Alert) and message.state != "cleared":
                self._alerts[message.kind] += 1
                if message.kind == "exception" and message.portfolio and message.confidence:
                    self._exceptions[message.portfolio, message.confidence] += 1
            elif isinstance(message, Model):
                verdicts = Counter(each.verdict for each in [*message.assets.values(), message.covariance])
                failed = verdicts.keys() - {ACCEPTED, WARMING}
                if failed or verdicts[ACCEPTED]:
                    self._refits["failed" if not verdicts[ACCEPTED] else "partial" if failed else "accepted"] += 1
                fields = {"universe": message.universe, "as_of": message.as_of, "version": message.model_version}
                log.log(logging.WARNING if failed else logging.INFO, "refit", extra={**fields, "verdicts": verdicts})

    def view(self, lag_records: int | None = None) -> View:
        """What has been published so far."""
        universe = self.universe
        return View(
            assets=tuple(self._assets.values()),
            portfolios=tuple(self._portfolios.values()),
            records=dict(universe.bars.counts),
            alerts=dict(self._alerts),
            exceptions=dict(self._exceptions),
            refits=dict(self._refits),
            refit_seconds=self._refit_seconds,
            latencies=self._latencies,
            model_version=universe.market.parameters.version,
            last_bar_us=universe.market.end_us,
            watermark_us=max(universe.bars.watermark.certain_us(), universe.bars.sealed_us),
            open_bars=len(universe.bars.open),
            lag_records=lag_records,
            silent=bool(universe.silences % 2),
            overdue=universe.overdue(now_us()),
            standing=universe.desk.standing(),
            forecast=universe.desk.forecast,
            settings=universe.settings,
            recent=universe.recent,
        )
