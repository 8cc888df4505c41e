"""One universe's loop: poll, close bars, commit."""

import logging
import threading
import time
from contextlib import ExitStack, closing

from ...config.settings import Settings
from ...engine.bars import Bar
from ...engine.messages import Message
from ...engine.universe import Universe
from ..board import Board
from ..driver import Driver
from ..failures import Unavailable
from ..schedule import scheduled
from .client import Cluster, Outgoing, Reader, Writer
from .intake import Intake
from .topics import all_topics, outgoing

log = logging.getLogger(__name__)

# A transaction ends at whichever comes first, so catching up takes bounded memory and results keep coming.
_TRANSACTION_SECONDS, _TRANSACTION_BYTES = 0.25, 4 << 20
_POST_SECONDS = 0.25


class Runner(threading.Thread):
    """Runs until `stop` is set, or until it fails for good and leaves the reason in `failure`."""

    def __init__(self, name: str, settings: Settings, history: list[Bar], board: Board) -> None:
        super().__init__(name=name, daemon=True)
        self._settings, self._history, self._board = settings, history, board
        self.stop = threading.Event()
        self.failure: Exception | None = None
        board.post(name, "starting")

    def run(self) -> None:
        while not self.stop.is_set():
            try:
                self._attempt()
            except Unavailable as error:
                self._board.post(self.name, f"waiting for Kafka: {error}")
                log.warning("waiting for Kafka", extra={"universe": self.name, "cause": str(error)})
                self.stop.wait(1)
            except Exception as error:
                self._board.post(self.name, f"failed: {error}")
                self.failure = error
                return

    def _attempt(self) -> None:
        kafka, settings = self._settings.kafka, self._settings.universes[self.name]
        with ExitStack() as stack:
            cluster = stack.enter_context(closing(Cluster(kafka)))
            cluster.create(all_topics(self._settings))
            writer = stack.enter_context(closing(Writer(kafka, f"{kafka.prefix}.{self.name}")))
            reader = stack.enter_context(closing(Reader(kafka)))
            driver = Driver(Universe(self.name, settings))
            messages = driver.universe.warm_start(self._history)
            stack.enter_context(scheduled(settings.refit, driver.refit_wanted.set))
            self._loop(driver, Intake(driver.universe, cluster, reader, {}), writer, messages)

    def _loop(self, driver: Driver, intake: Intake, writer: Writer, messages: list[Message]) -> None:
        posted = 0.0
        log.info("universe running", extra={"universe": self.name})
        while not self.stop.is_set():
            messages += intake.read(0 if messages else 0.1)
            begun, closed = time.monotonic(), driver.universe.market.bars
            records = self._close_bars(driver, messages, begun)
            if records:
                writer.commit(records, intake.offsets())
                driver.published(messages, time.monotonic() - begun if driver.universe.market.bars > closed else None)
            if records or begun - posted > _POST_SECONDS:
                self._board.post(self.name, driver.view(intake.lag()))
                messages, posted = [], begun

    def _close_bars(self, driver: Driver, messages: list[Message], begun: float) -> list[Outgoing]:
        """Add one transaction's worth of bars to `messages`, and return them all as records."""
        records, size = [], 0
        while True:
            for message in messages[len(records) :]:
                records.append(outgoing(self._settings.kafka.prefix, message))
                size += len(records[-1].value)
            if size > _TRANSACTION_BYTES or time.monotonic() - begun > _TRANSACTION_SECONDS:
                return records
            if (closed := driver.step()) is None:
                return records
            messages += closed
