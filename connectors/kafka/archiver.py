"""The archiver: it reads the output topics, and commits its offsets with its rows."""

import logging
import threading
import time
from contextlib import closing, suppress
from typing import NamedTuple

from ...config.settings import OUTPUT_TOPICS, Settings
from ...engine.events import LastRead
from ..archive.bookkeeping import Bookmark, note_gap, note_progress, note_trouble, read_bookmarks, write_bookmarks
from ..archive.entries import Incoming
from ..archive.writer import ArchiveWriter, Receipt
from ..codecs.codec import LATEST_TIMESTAMP_MS, Fetched
from ..failures import ArchiveUnavailable, Unavailable
from ..runtime.clock import now_us
from .client import OutOfRange, Reader, Refused, TopicPartition, open_reader, partition_name
from .cluster import Cluster, Topic, TopicMissing
from .lineage import cut_at, find_losses, topic_of
from .security import security_options
from .setbacks import Setbacks
from .token_login import raise_if_token_refused

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_SURVEY_SECONDS = 2  # between looks at the topics' ends, each of which is followed by a heartbeat
_GATHER_SECONDS = 0.25  # between transactions, unless there is a backlog
_REPORT_SECONDS = 60
_STUCK_SECONDS = 30
_THINNING_SECONDS = 1  # at a time, before the topics are read again


class _StartAgain(Exception):
    """The topics have changed, or another archiver has moved on: go back to the offsets in the database."""


class _Target(NamedTuple):
    """Once these offsets are read, the archive has all that was published by that time."""

    ends: dict[TopicPartition, int]
    stable_ends: dict[TopicPartition, int]  # up to which no transaction was open
    time_us: int


def archive_topics(settings: Settings, stop: threading.Event, until_caught_up: bool) -> None:
    """Run until `stop` is set. Raises Fatal or InputError; with `until_caught_up`, Unavailable too."""
    security_options(settings.kafka)  # so that a missing secret stops it at once
    setbacks = Setbacks({})
    has_connected = False
    with closing(ArchiveWriter(settings)) as writer:
        log.info("archiving", extra={"archive": writer.database.place})
        while not stop.is_set():
            try:
                writer.write([])
                with closing(Cluster(settings.kafka)) as cluster, closing(open_reader(settings.kafka)) as reader:
                    has_connected = True
                    _Stay(settings, writer, cluster, reader, setbacks).run(stop, until_caught_up)
                return
            except _StartAgain as reason:
                log.info("reading on from the archive's offsets", extra={"cause": str(reason)})
            except Unavailable as error:
                if until_caught_up or (isinstance(error, Refused) and not has_connected):
                    raise
                _report_outage(error, writer, setbacks)
            stop.wait(1)


def _report_outage(error: Unavailable, writer: ArchiveWriter, setbacks: Setbacks) -> None:
    if isinstance(error, ArchiveUnavailable):
        log.warning("waiting for the database", extra={"cause": str(error)})
        return
    trouble = setbacks.report(error)
    with suppress(ArchiveUnavailable), writer.database.writing() as connection:
        note_trouble(connection, trouble)


class _Stay:
    """One stretch of reading, from the offsets in the database until anything goes wrong.

    It writes only if those offsets are still the ones that it left there, so several archivers keep one order.
    """

    def __init__(
        self, settings: Settings, writer: ArchiveWriter, cluster: Cluster, reader: Reader, setbacks: Setbacks
    ) -> None:
        self._kafka = settings.kafka
        self._writer = writer
        self._cluster = cluster
        self._reader = reader
        self._setbacks = setbacks
        self._types = {f"{self._kafka.prefix}.{topic}": kind for kind, topic in OUTPUT_TOPICS.items()}
        del self._types[f"{self._kafka.prefix}.{OUTPUT_TOPICS['covariance']}"]
        self._topics = self._describe()
        self._partitions = [partition for topic in self._topics.values() for partition in topic.leaders]
        self._bookmarks: dict[str, Bookmark] = {}
        self._kept_count = 0

    def run(self, stop: threading.Event, until_caught_up: bool) -> None:
        self._resume()
        target = latest = self._survey()
        surveyed_at = moved_at = time.monotonic()
        reported_at = -float("inf")
        while not stop.is_set():
            fetched = self._poll()
            positions = {partition: self._reader.position(partition) for partition in self._partitions}
            has_moved = any(self._bookmarks[partition_name(each)].next_offset != at for each, at in positions.items())
            is_survey_due = time.monotonic() - surveyed_at > _SURVEY_SECONDS
            if is_survey_due:
                latest = self._survey()
                surveyed_at = time.monotonic()
            if has_moved or _has_reached(positions, latest.stable_ends):
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > _STUCK_SECONDS:
                raise Unavailable(f"nothing of the backlog has come for {_STUCK_SECONDS} s")
            if not (has_moved or is_survey_due or until_caught_up):
                continue

            reached = next((each for each in (latest, target) if _has_reached(positions, each.ends)), None)
            behind = sum(max(0, latest.ends[partition] - at) for partition, at in positions.items())
            self._commit(fetched, positions, behind, reached)
            self._setbacks.note_working()
            is_done = until_caught_up and reached is not None
            if is_done or time.monotonic() - reported_at > _REPORT_SECONDS:
                log.info("archived", extra={"kept": self._kept_count, "behind": behind})
                reported_at = time.monotonic()
            if reached is not None:
                target = latest
                if is_done or is_survey_due:  # only now is every alert of an old result sure to be there
                    self._thin(stop, float("inf") if is_done else _THINNING_SECONDS)
            if is_done:
                return
            if not behind:
                stop.wait(_GATHER_SECONDS)

    def _describe(self) -> dict[str, Topic]:
        topics = self._cluster.find(self._types)
        for name in self._types:
            if name not in topics:
                raise Unavailable(f"there is no topic {name} yet; `volstream run` makes it")
        return topics

    def _resume(self) -> None:
        """Record what can no longer be read, and go past it."""
        with self._writer.database.reading() as connection:
            self._bookmarks = stored = read_bookmarks(connection)
        own = {name: mark for name, mark in stored.items() if topic_of(name) in self._topics}
        next_offsets = {partition_name(each): 0 for each in self._partitions}
        next_offsets |= {name: mark.next_offset for name, mark in own.items()}
        last_read = {name: mark.last_read for name, mark in own.items()}
        try:
            losses = find_losses(self._cluster, list(self._topics), next_offsets, last_read)
        except TopicMissing as error:
            raise _StartAgain("a topic has been deleted") from error

        bookmarks = {name: mark for name, mark in stored.items() if name not in own}
        for partition in self._partitions:
            name = partition_name(partition)
            offset = losses[name].resume_offset if name in losses else next_offsets[name]
            fresh = Bookmark(offset, LastRead(self._topics[partition.topic].topic_id, offset - 1, -1))
            bookmarks[name] = fresh if name in losses else own.get(name, fresh)
        with self._writer.database.writing() as connection:
            self._check_alone(read_bookmarks(connection))
            write_bookmarks(connection, bookmarks)
            for name, loss in losses.items():
                note_gap(connection, name, self._types[topic_of(name)], loss.cause)
        for name, loss in losses.items():
            log.error("results were lost before they were archived", extra={"partition": name, "cause": loss.cause})
        self._bookmarks = bookmarks
        self._reader.assign({each: bookmarks[partition_name(each)].next_offset for each in self._partitions})

    def _survey(self) -> _Target:
        raise_if_token_refused(self._kafka)
        self._check_topics()
        time_us = now_us()
        return _Target(self._cluster.ends(self._partitions), self._cluster.stable_ends(self._partitions), time_us)

    def _check_topics(self) -> None:
        """A fetch does not say whether it is of the same log."""
        for name, topic in self._describe().items():
            known = self._topics[name]
            if topic.topic_id != known.topic_id or topic.leaders != known.leaders:
                raise _StartAgain(f"the topic {name} has been made again, or has other partitions or leaders")

    def _poll(self) -> dict[TopicPartition, Fetched]:
        try:
            return self._reader.poll(_POLL_SECONDS)
        except OutOfRange as error:
            raise _StartAgain(f"Kafka did not give {error}") from None

    def _commit(
        self,
        fetched: dict[TopicPartition, Fetched],
        positions: dict[TopicPartition, int],
        behind: int,
        reached: _Target | None,
    ) -> None:
        if fetched:
            self._check_topics()
        bookmarks = dict(self._bookmarks)
        for partition, position in positions.items():
            read = bookmarks[partition_name(partition)].last_read
            if partition in fetched:
                offset, leader_epoch = self._reader.last_read(partition) or (position - 1, -1)
                if leader_epoch != read.leader_epoch and cut_at(self._cluster, partition, read) is not None:
                    raise _StartAgain(f"the log of {partition_name(partition)} has been cut short")
                read = LastRead(read.topic_id, offset, leader_epoch)
            bookmarks[partition_name(partition)] = Bookmark(position, read)

        records = [_incoming(batch, row) for batch in fetched.values() for row in range(len(batch.values))]
        with self._writer.database.writing() as connection:
            self._check_alone(read_bookmarks(connection))
            receipt = self._writer.add(connection, records)
            if bookmarks != self._bookmarks:
                write_bookmarks(connection, bookmarks)
            if records:
                log.debug("committing", extra={"records": len(records)})
            note_progress(connection, behind, reached and reached.time_us)
        self._bookmarks = bookmarks
        self._tell(receipt)

    def _check_alone(self, stored: dict[str, Bookmark]) -> None:
        if stored != self._bookmarks:
            raise _StartAgain("another archiver has moved on")

    def _tell(self, receipt: Receipt) -> None:
        self._kept_count += receipt.counts["kept"]
        if receipt.refusals:
            record, reason = receipt.refusals[0]
            about = {"count": len(receipt.refusals), "first": record.origin, "cause": reason}
            log.error("records were set aside", extra=about)
        for universe in receipt.new_universes:
            log.warning(
                "a universe is not in the settings, so its days' ends are a guess", extra={"universe": universe}
            )

    def _thin(self, stop: threading.Event, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not stop.is_set() and (count := self._writer.thin()) is not None:
            log.debug("thinned", extra={"results": count})


def _has_reached(positions: dict[TopicPartition, int], ends: dict[TopicPartition, int]) -> bool:
    return all(position >= ends[partition] for partition, position in positions.items())


def _incoming(batch: Fetched, row: int) -> Incoming:
    record = batch.record(row)
    published_us = record.timestamp_ms * 1000 if 0 < record.timestamp_ms < LATEST_TIMESTAMP_MS else now_us()
    return Incoming(record.value or b"", f"{record.topic}:{record.partition} at offset {record.offset}", published_us)
