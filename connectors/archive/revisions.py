"""Which results came late, and which a later revision supersedes.

A portfolio's or a symbol's messages come in the order in which they were published. Topics come in any order, so a
restatement's alert may be read before or after the results that it covers.
"""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Connection, Table, and_, delete, func, insert, or_, select, tuple_, update

from ...engine.events import NEVER
from .entries import Entry, Row
from .schema import RISK_TABLES, SUBJECT_COLUMNS, messages, restatements, subjects

SubjectKey = tuple[str, str, str]  # the universe, the type of message and the name

_FOLLOWED_TYPES = ("portfolio", "asset", "model", "weights")
_KEYS_AT_ONCE = 300


@dataclass
class Subject:
    """How far the messages of one type about one portfolio or symbol have come."""

    universe: str
    type: str
    name: str
    first_us: int
    last_us: int  # of the latest result that was not late
    last_revision: int  # likewise
    newest_revision: int = 0  # of the last one that had any
    is_restated: bool = False  # whether a late result has come since time last moved on
    unthinned_us: int | None = None  # of the oldest result between closes that thinning has not looked at
    thinned_us: int | None = None


class Revisions:
    """Owns one transaction's copy of the subjects, and its marks. Call `place` before inserting, and `apply` after."""

    def __init__(self, connection: Connection, entries: list[Entry], first_seq_of_file: int) -> None:
        self._connection = connection
        self._first_seq_of_file = first_seq_of_file
        universes = {entry.message["universe"] for entry in entries}
        rows = connection.execute(select(subjects).where(subjects.c.universe.in_(universes)))
        self._subjects = {(row.universe, row.type, row.name): Subject(**row._asdict()) for row in rows}
        oldest_us = min(entry.message["bar_us"] for entry in entries)
        revisions = {entry.message["revision"] for entry in entries}
        is_needed = or_(restatements.c.until_us >= oldest_us, restatements.c.revision.in_(revisions))
        recent = select(restatements).where(restatements.c.universe.in_(universes), is_needed)
        self._restatements = {(row.universe, row.revision): row._asdict() for row in connection.execute(recent)}
        self._changed: set[SubjectKey] = set()
        self._new_restatements: dict[tuple[str, int], Row] = {}
        self._first_of_revisions: list[Row] = []
        self._closes_out_of_turn: list[Row] = []
        self._run_again_us: dict[tuple[str, int], int] = {}  # by a reset's key, how far the run before it had come

    def place(self, entry: Entry) -> None:
        """Fill in `late` and `superseded_by`, as far as what came before it tells."""
        message = entry.message
        for restatement in entry.restatements:
            self._note_restatement(restatement)
        if message["type"] not in _FOLLOWED_TYPES:
            return
        key = _key(message)
        if key not in self._subjects:
            self._subjects[key] = Subject(*key, message["at_us"], NEVER, message["revision"])
        subject = self._subjects[key]
        subject.first_us = min(subject.first_us, message["at_us"])
        self._changed.add(key)
        message["superseded_by"] = self._covering_revision(message)
        if message["part_of"] is None:
            self._follow(subject, message)
        else:
            message["late"] = True

    def apply(self) -> None:
        """Mark the rows that the new ones supersede, and store the subjects and restatements."""
        for message in self._first_of_revisions:
            self._supersede_what_followed(message)
        for message in self._closes_out_of_turn:
            self._keep_one_close(_key(message), message["at_us"])
        for (universe, revision), restatement in self._new_restatements.items():
            if restatement["kind"] == "correction":
                self._supersede_bars(restatement)
            elif restatement["kind"] == "reset":
                self._supersede_old_run(restatement)
            same = and_(restatements.c.universe == universe, restatements.c.revision == revision)
            self._connection.execute(delete(restatements).where(same))
            self._connection.execute(insert(restatements), restatement)

        keys = sorted(self._changed)
        for start in range(0, len(keys), _KEYS_AT_ONCE):
            some = keys[start : start + _KEYS_AT_ONCE]
            self._connection.execute(delete(subjects).where(tuple_(*subjects.primary_key).in_(some)))
            self._connection.execute(insert(subjects), [asdict(self._subjects[key]) for key in some])

    def _follow(self, subject: Subject, message: Row) -> None:
        at_us = message["at_us"]
        revision = message["revision"]
        is_republished = at_us <= subject.last_us and revision > subject.last_revision
        is_revalued = subject.is_restated and at_us == subject.last_us and not message["final"]
        is_corrected = self._restatements.get((subject.universe, revision), {}).get("kind") == "correction"
        message["late"] = is_republished or is_revalued or is_corrected

        if message["final"] and (message["late"] or at_us <= subject.last_us):
            self._closes_out_of_turn.append(message)
        is_first_of_revision = revision > subject.last_revision and revision != subject.newest_revision
        if is_first_of_revision and is_republished:
            self._first_of_revisions.append(message)
        if is_first_of_revision and (is_republished or subject.type in RISK_TABLES):
            self._note_reset(subject, message)
        if message["late"]:
            subject.newest_revision = revision or subject.newest_revision
            subject.is_restated = True
        elif at_us >= subject.last_us:
            subject.last_us = at_us
            subject.last_revision = revision
            subject.is_restated = False
        if not message["final"]:
            subject.unthinned_us = at_us if subject.unthinned_us is None else min(subject.unthinned_us, at_us)

    def _note_restatement(self, restatement: Row) -> None:
        key = (restatement["universe"], restatement["revision"])
        stored = self._restatements.get(key, {})
        if any(stored.get(name) != restatement[name] for name in ("kind", "from_us", "until_us")):
            self._restatements[key] = self._new_restatements[key] = restatement

    def _note_reset(self, subject: Subject, message: Row) -> None:
        """Results with a new revision are taken to follow a reset, unless a correction's alert explains them."""
        key = (subject.universe, message["revision"])
        known = self._restatements.get(key)
        if known is not None and known["kind"] == "correction":
            return
        if known is not None and known["kind"] == "reopening" and message["bar_us"] >= known["from_us"]:
            return
        reset = known or {name: message[name] for name in ("universe", "revision", "as_of", "published_us")}
        if known is None or message["bar_us"] < known["from_us"]:
            reset |= {"kind": "reset", "restated_from": message["as_of"], "from_us": message["bar_us"]}
        of_universe = [each for each in self._subjects.values() if each.universe == subject.universe]
        old_ends_us = [each.last_us for each in of_universe if each.last_revision < message["revision"]]
        reset["until_us"] = max(reset.get("until_us", message["at_us"]), *old_ends_us)
        self._run_again_us[key] = max(self._run_again_us.get(key, NEVER), subject.last_us)
        self._restatements[key] = self._new_restatements[key] = reset

    def _covering_revision(self, message: Row) -> int | None:
        covering = [
            revision
            for (universe, revision), each in self._restatements.items()
            if universe == message["universe"]
            and revision > message["revision"]
            and each["from_us"] <= message["bar_us"] <= each["until_us"]
            and (each["kind"] == "correction" or message["part_of"] is not None)
        ]
        return min(covering, default=None)

    def _supersede_what_followed(self, message: Row) -> None:
        """Whatever the same run had published since that time rested on the figures that this message replaces."""
        self._supersede_run(_key(message), message, message["at_us"], messages.c.seq < message["seq"])

    def _supersede_old_run(self, reset: Row) -> None:
        """In the bars that are run again, even for a portfolio or a symbol that the new run does not have."""
        is_run_again = messages.c.bar_us <= self._run_again_us[reset["universe"], reset["revision"]]
        for key, subject in self._subjects.items():
            is_since = subject.last_us >= reset["from_us"]
            if subject.universe == reset["universe"] and subject.type in RISK_TABLES and is_since:
                self._supersede_run(key, reset, reset["from_us"], is_run_again)

    def _supersede_run(self, key: SubjectKey, cause: Row, from_us: int, condition: Any) -> None:
        """The lower revisions from that time on that came from the same source as `cause`: Kafka, or this file."""
        is_from_kafka = cause["published_us"] is not None
        same_run = messages.c.published_us.is_not(None) if is_from_kafka else messages.c.seq >= self._first_seq_of_file
        earlier = and_(*_about(messages, key), messages.c.at_us >= from_us, condition)
        earlier = and_(earlier, same_run, messages.c.revision < cause["revision"], messages.c.superseded_by.is_(None))
        table = RISK_TABLES.get(key[1])
        if table is not None:
            of_those = table.c.seq.in_(select(messages.c.seq).where(earlier))
            marking = update(table).where(*_about(table, key), table.c.at_us >= from_us, of_those)
            self._connection.execute(marking.values(superseded_by=cause["revision"]))
        self._connection.execute(update(messages).where(earlier).values(superseded_by=cause["revision"]))

    def _keep_one_close(self, key: SubjectKey, close_us: int) -> None:
        """The highest revision supersedes the others, in whatever order they came."""
        highest = select(func.max(messages.c.revision)).where(*_about(messages, key, final=True))
        revision = self._connection.scalar(highest.where(messages.c.at_us == close_us))
        if revision:
            self._supersede(key, revision, close_us, close_us, only_closes=True)

    def _supersede_bars(self, restatement: Row) -> None:
        from_us = restatement["from_us"]
        for key, subject in self._subjects.items():
            if subject.universe == restatement["universe"]:
                self._supersede(key, restatement["revision"], from_us, restatement["until_us"])
                if subject.last_us >= restatement["until_us"]:
                    self._mark_late(key, restatement)

    def _mark_late(self, key: SubjectKey, correction: Row) -> None:
        """A close that only the correction gave looks like a new one, if it is read before the alert."""
        for table in (messages, RISK_TABLES.get(key[1])):
            if table is not None:
                given = (table.c.at_us == correction["until_us"], table.c.revision == correction["revision"])
                self._connection.execute(update(table).where(*_about(table, key), *given).values(late=True))

    def _supersede(
        self, key: SubjectKey, revision: int, from_us: int, until_us: int, only_closes: bool = False
    ) -> None:
        """The lower revisions in the bars that close from `from_us` to `until_us`."""
        earliest_us = from_us if only_closes or key[1] != "portfolio" else self._close_before_us(key, from_us)
        for table in (messages, RISK_TABLES.get(key[1])):
            if table is not None:
                marking = update(table).where(
                    *_about(table, key),
                    table.c.at_us.between(earliest_us, until_us),
                    table.c.bar_us.between(from_us, until_us),
                    table.c.revision < revision,
                    table.c.superseded_by.is_(None),
                )
                self._connection.execute(marking.values(superseded_by=revision))

    def _close_before_us(self, key: SubjectKey, close_us: int) -> int:
        """No result of a bar is older than the close before it."""
        earlier = select(messages.c.at_us).where(*_about(messages, key, final=True), messages.c.at_us < close_us)
        found_us = self._connection.scalar(earlier.order_by(messages.c.at_us.desc()).limit(1))
        return self._subjects[key].first_us if found_us is None else found_us


def _key(message: Row) -> SubjectKey:
    return message["universe"], message["type"], message["subject"]


def _about(table: Table, key: SubjectKey, final: bool | None = None) -> list[Any]:
    """The conditions that lead the table's index to one subject's rows."""
    universe, kind, name = key
    if table is not messages:
        return [SUBJECT_COLUMNS[kind] == name, table.c.universe == universe]
    finality = messages.c.final.in_([False, True] if final is None else [final])
    return [messages.c.subject == name, messages.c.universe == universe, messages.c.type == kind, finality]
