"""One universe's loop: recover, then poll, close bars and commit."""

import logging
import threading
import time
from contextlib import ExitStack, closing

from ...config.section import InputError
from ...config.settings import Settings
from ...engine.bars import Bar
from ...engine.journal import Journal
from ...engine.messages import Message
from ...engine.recovery import recover
from ...engine.stored import StateError
from ..board import Board, View
from ..driver import Driver
from ..failures import Fatal, Unavailable
from ..schedule import scheduled
from .client import Outgoing, Writer, open_reader, open_writer, place
from .cluster import Cluster
from .intake import Intake
from .membership import Membership
from .store import Store
from .topics import outgoing, writer_id

log = logging.getLogger(__name__)

# A transaction ends at whichever comes first, so catching up takes bounded memory and results keep coming.
_TRANSACTION_SECONDS, _TRANSACTION_BYTES = 0.25, 4 << 20
_QUIET_COMMIT_SECONDS = 1.0  # between commits of input that has given no message
_POST_SECONDS = 0.25
_RETRY_FAILED_SECONDS = 30


class Runner(threading.Thread):
    """Runs until it is stopped. `failure` is why its last attempt failed, unless Kafka was merely unavailable."""

    def __init__(self, name: str, settings: Settings, history: list[Bar], membership: Membership, board: Board) -> None:
        super().__init__(name=name, daemon=True)
        self._settings, self._history, self._membership, self._board = settings, history, membership, board
        self._stopped, self._posting = threading.Event(), threading.Lock()
        self._about = {"universe": name}
        self.failure: Exception | None = None
        self._post("starting")

    def stop(self) -> None:
        """Its figures leave the board at once; the thread ends after its current step."""
        with self._posting:
            self._stopped.set()
            self._board.post(self.name, None)

    def _post(self, entry: View | str) -> None:
        with self._posting:
            if not self._stopped.is_set():
                self._board.post(self.name, entry)

    def run(self) -> None:
        while not self._stopped.is_set():
            with ExitStack() as clients:
                pause_seconds = self._attempt(clients)
            self._stopped.wait(pause_seconds)

    def _attempt(self, clients: ExitStack) -> float:
        """Whatever goes wrong, memory is dropped and the next attempt starts from what was committed."""
        try:
            self._own(clients)
            return 0.2
        except Unavailable as error:
            self._post(f"waiting for Kafka: {error}")
            log.warning("waiting for Kafka", extra={**self._about, "cause": str(error)})
            return 1
        except StateError as error:
            failure = Fatal(
                f"the saved state of {self.name} cannot be used: {error}. It has been left as it is; "
                f"to discard it, run `volstream reset CONFIG {self.name}`"
            )
        except Exception as error:
            failure = error.with_traceback(None) if isinstance(error, Fatal | InputError) else error
        self._post(f"failed: {failure}")
        trace = None if isinstance(failure, Fatal | InputError) else failure
        log.error("universe failed", exc_info=trace, extra={**self._about, "cause": str(failure)})
        self.failure = failure
        return _RETRY_FAILED_SECONDS

    def _own(self, clients: ExitStack) -> None:
        kafka, settings = self._settings.kafka, self._settings.universes[self.name]
        # Asked before, so as not to fence the rightful owner; and after, since any later owner will fence us.
        if self.name not in (self._membership.confirmed() or ()):
            return
        writer = clients.enter_context(closing(open_writer(kafka, writer_id(kafka.prefix, self.name))))
        if self.name not in (self._membership.confirmed() or ()):
            return
        cluster = clients.enter_context(closing(Cluster(kafka)))
        log.debug("recovering", extra=self._about)
        begun, store = time.monotonic(), Store(kafka, self.name, cluster)
        changes, number = store.read()
        universe, offsets, messages, notes = recover(self.name, settings, changes, self._history)
        for note in notes:
            log.warning("settings changed", extra={**self._about, "change": note})
        driver = Driver(universe)
        driver.published(universe.latest())
        intake = Intake(universe, self._settings, cluster, clients.enter_context(closing(open_reader(kafka))), offsets)
        clients.enter_context(scheduled(settings.refit, driver.refit_wanted.set))
        facts = {"bars": universe.market.bars + 1, "recovered": bool(offsets), "seconds": time.monotonic() - begun}
        log.info("universe running", extra=self._about | facts)
        del changes
        self._loop(driver, intake, Journal(universe, number), store, writer, messages)

    def _loop(
        self, driver: Driver, intake: Intake, journal: Journal, store: Store, writer: Writer, messages: list[Message]
    ) -> None:
        committed, committed_at, posted_at = None, -_QUIET_COMMIT_SECONDS, 0.0
        while not self._stopped.is_set():
            intake.fetch(0 if journal.snapshot_due else 0.1)
            begun, bars = time.monotonic(), driver.universe.market.bars
            results, offsets = self._work(driver, intake, messages, begun), intake.offsets()
            overdue = offsets != committed and begun - committed_at > _QUIET_COMMIT_SECONDS
            if results or overdue or journal.snapshot_due:
                state, whole = journal.write({place(partition): at for partition, at in offsets.items()}, messages)
                log.debug("snapshotting" if whole else "committing", extra=self._about)
                first = writer.commit(store.outgoing(state) + results, offsets)
                log.debug("committed", extra=self._about)
                driver.published(messages, time.monotonic() - begun if driver.universe.market.bars > bars else None)
                messages, committed, committed_at, posted_at = [], offsets, begun, 0.0
                if whole:
                    store.trim(first)
            if begun - posted_at > _POST_SECONDS:
                self._post(driver.view(intake.lag()))
                self.failure, posted_at = None, begun

    def _work(self, driver: Driver, intake: Intake, messages: list[Message], begun: float) -> list[Outgoing]:
        """Add one transaction's worth to `messages`, and return them all as records."""
        records, size, done = [], 0, False
        while True:
            for message in messages[len(records) :]:
                records.append(outgoing(self._settings.kafka.prefix, message))
                size += len(records[-1].value)
            if done or size > _TRANSACTION_BYTES or time.monotonic() - begun > _TRANSACTION_SECONDS:
                return records
            if (closed := driver.step()) is not None:
                messages += closed
            elif driver.universe.bars.ready:  # and waiting for its refit
                return records
            elif not intake.stuck:
                messages += intake.release()
            else:
                messages += driver.rest() if intake.drained else []
                done = True
