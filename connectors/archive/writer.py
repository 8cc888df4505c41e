"""Keeping messages in the archive, each once."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Table, insert, select, update

from ...config.settings import Settings
from ...engine.messages import Message
from ..runtime.clock import now_us
from . import schema
from .bar_clock import BarClock
from .database import Database
from .entries import Entry, Incoming, Row, Unreadable, column_text, digest, read_entry
from .held_bars import HeldBars
from .revisions import Revisions
from .thinning import thin_some

_KEYS_AT_ONCE = 500
_SHARED_COLUMNS = ("universe", "as_of", "final", "revision", "seq", "at_us", "bar_us", "late", "superseded_by")
_OTHER_RESULT = "the archive has another result under its id, from a run with other settings or data"
_encode = msgspec.json.Encoder().encode


class Refusal(NamedTuple):
    """A record that was set aside."""

    record: Incoming
    reason: str


@dataclass
class Receipt:
    """What became of some records."""

    counts: Counter[str] = field(default_factory=Counter)  # of those that were kept, repeated, thinned and covariance
    refusals: list[Refusal] = field(default_factory=list)
    new_universes: list[str] = field(default_factory=list)  # which the settings lack, each the first time it is met


class ArchiveWriter:
    """Owns the archive's rows. An id that it has had is never kept again, and what it cannot keep is set aside.

    Calls raise ArchiveUnavailable, Fatal or InputError, and have then written nothing. One thread at a time may use it.
    """

    def __init__(self, settings: Settings) -> None:
        self.database = Database(settings.archive, may_write=True)
        self._settings = settings
        self._clock_of = lru_cache(maxsize=1000)(lambda name: BarClock(settings.universes.get(name)))
        self._universes = set(settings.universes)
        self._first_seq: int | None = None  # of the messages that it has been given

    def write(self, messages: Iterable[Message]) -> Receipt:
        """Keep the engine's messages, in one transaction. The first call makes the archive, even with none."""
        return self.write_records([Incoming(_encode(message), message.id) for message in messages])

    def write_records(self, records: Sequence[Incoming]) -> Receipt:
        with self.database.writing() as connection:
            return self.add(connection, records)

    def add(self, connection: Connection, records: Sequence[Incoming]) -> Receipt:
        """Within the caller's transaction."""
        receipt = Receipt()
        entries = self._unseen(connection, list(self._read(connection, records, receipt)), receipt)
        if entries:
            self._insert(connection, entries)
        _set_aside(connection, receipt.refusals)
        return receipt

    def thin(self) -> int | None:
        """Take one short step of the thinning that is due. Returns how many results went, or None if none is due."""
        archive = self._settings.archive
        if archive.thin_after_us is None:
            return None
        with self.database.writing() as connection:
            return thin_some(connection, archive.thin_after_us, archive.thin_to_us, now_us())

    def close(self) -> None:
        self.database.close()

    def _read(
        self, connection: Connection, records: Sequence[Incoming], receipt: Receipt
    ) -> Iterator[tuple[Incoming, Entry]]:
        bars_of = cache(lambda name: HeldBars(connection, name, self._clock_of(name), may_write=True))
        for record in records:
            try:
                entry = read_entry(record, bars_of)
            except Unreadable as error:
                receipt.refusals.append(Refusal(record, str(error)))
                continue
            if entry.message["universe"] not in self._universes:
                self._universes.add(entry.message["universe"])
                receipt.new_universes.append(entry.message["universe"])
            if entry.message["type"] == "covariance":
                receipt.counts["covariance"] += 1
            else:
                yield record, entry

    def _unseen(self, connection: Connection, read: list[tuple[Incoming, Entry]], receipt: Receipt) -> list[Entry]:
        ids = [each.message["id"] for _, entry in read for each in (entry, *entry.closes)]
        columns = schema.messages.c
        stored = list(_matching(connection, columns.id, ids, columns.body, columns.seq))
        bodies = {row.id: row.body for row in stored}
        if stored:
            self._note_seq(min(row.seq for row in stored))
        between_closes = [_id_digest(entry) for _, entry in read if not entry.message["final"]]
        thinned = {row.digest for row in _matching(connection, schema.thinned.c.digest, between_closes)}

        unseen = []
        for record, entry in read:
            body = bodies.get(entry.message["id"])
            if body is not None and _is_same(body, entry.message["body"]):
                receipt.counts["repeated"] += 1
            elif body is not None:
                receipt.refusals.append(Refusal(record, _OTHER_RESULT))
            elif thinned and _id_digest(entry) in thinned:
                receipt.counts["thinned"] += 1
            else:
                receipt.counts["kept"] += 1
                for each in (entry, *entry.closes):
                    if each.message["id"] not in bodies:
                        bodies[each.message["id"]] = each.message["body"]
                        unseen.append(each)
        return unseen

    def _insert(self, connection: Connection, entries: list[Entry]) -> None:
        last_seq = connection.execute(select(schema.progress.c.last_seq)).scalar_one()
        revisions = Revisions(connection, entries, self._note_seq(last_seq + 1))
        rows: dict[Table, list[Row]] = {table: [] for table in (schema.messages, schema.alerts)}
        for seq, entry in enumerate(entries, last_seq + 1):
            message = entry.message
            message["seq"] = seq
            for close in entry.closes:
                close.message["part_of"] = seq
            revisions.place(entry)
            rows[schema.messages].append(message)
            if entry.risk:
                shared = {name: message[name] for name in _SHARED_COLUMNS}
                rows.setdefault(schema.RISK_TABLES[message["type"]], []).extend(row | shared for row in entry.risk)
            if entry.late_trades:
                rows.setdefault(schema.late_trades, []).extend(row | {"seq": seq} for row in entry.late_trades)
            if entry.alert is not None:
                rows[schema.alerts].append(entry.alert | {"seq": seq})
        for table, new_rows in rows.items():
            if new_rows:
                connection.execute(insert(table), new_rows)
        revisions.apply()
        connection.execute(update(schema.progress).values(last_seq=last_seq + len(entries)))

    def _note_seq(self, seq: int) -> int:
        self._first_seq = seq if self._first_seq is None else min(self._first_seq, seq)
        return self._first_seq


def _id_digest(entry: Entry) -> bytes:
    return digest(entry.message["id"].encode())


def _is_same(body: str, other: str) -> bool:
    return body == other or msgspec.json.decode(body) == msgspec.json.decode(other)


def _matching(connection: Connection, key: Any, values: Sequence[object], *others: Any) -> Iterator[Any]:
    for start in range(0, len(values), _KEYS_AT_ONCE):
        yield from connection.execute(select(key, *others).where(key.in_(values[start : start + _KEYS_AT_ONCE])))


def _set_aside(connection: Connection, refusals: list[Refusal]) -> None:
    by_digest = {digest(refusal.record.value): refusal for refusal in reversed(refusals)}
    for row in _matching(connection, schema.set_aside.c.digest, list(by_digest)):
        del by_digest[row.digest]
    for key, (record, reason) in by_digest.items():
        row = {"digest": key, "origin": column_text(record.origin), "reason": column_text(reason)}
        connection.execute(insert(schema.set_aside), row | {"noticed_us": now_us(), "record": record.value})
