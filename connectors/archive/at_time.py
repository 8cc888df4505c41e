"""A universe's results at one time: as they were known then, or as they are restated."""

from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Row, and_, false, func, or_, select

from .late_trades import lacks_late_trade
from .resets import is_before_reset
from .schema import messages, restatements, subjects


class Held(NamedTuple):
    """The latest results by some time, each by its portfolio or symbol."""

    portfolios: dict[str, Row]
    closes: dict[str, Row]
    assets: dict[str, Row]
    model: Row | None
    revision: int | None  # the highest that was known then; None if all count


class Known(NamedTuple):
    """Which of one portfolio's or symbol's late results had come by some time."""

    revision: int  # the highest
    last_seq: int  # of its latest result between closes


def held_at(connection: Connection, universe: str, time_us: int, is_known: bool) -> Held:
    latest = _Latest(connection, universe, time_us)
    revision = None
    counts: Any = True
    if is_known:
        revision = revision_known(connection, universe, time_us)
        counts = or_(messages.c.revision <= revision, messages.c.published_us <= time_us)
    of_portfolios = and_(_was_known(time_us), messages.c.part_of.is_(None)) if is_known else True
    closes = latest.rows("portfolio", True, of_portfolios)
    portfolios = dict(closes)
    for name, row in latest.rows("portfolio", False, of_portfolios).items():
        if name not in closes or row.bar_us > closes[name].bar_us:
            portfolios[name] = row
    model = latest.rows("model", True, counts).get("")
    return Held(portfolios, closes, latest.rows("asset", True, counts), model, revision)


def known_at(connection: Connection, universe: str, kind: str, name: str, time_us: int) -> Known:
    latest = None
    if kind == "portfolio":
        whole = and_(_was_known(time_us), messages.c.part_of.is_(None), subjects.c.name == name)
        latest = _Latest(connection, universe, time_us).rows(kind, False, whole, with_bodies=False).get(name)
    return Known(revision_known(connection, universe, time_us), 0 if latest is None else latest.seq)


def marked(row: Row, time_us: int, is_known: bool) -> dict[str, Any]:
    """The message, with what a reader must know of it."""
    return (
        msgspec.json.decode(row.body)
        | marks(row, is_known)
        | {"revision": row.revision, "age_seconds": age_seconds(row, time_us)}
    )


def age_seconds(row: Row, time_us: int) -> float:
    return round((time_us - row.at_us) / 1e6, 3)


def marks(row: Any, is_known: bool) -> dict[str, bool]:
    """As known, `restated` says that it was later. As restated, it says that this is the new figure."""
    is_superseded = row.superseded_by is not None
    if is_known:
        return {"restated": is_superseded, "superseded": False, "before_reset": False, "late_trade": False}
    before_reset = bool(row.before_reset)
    is_new_figure = row.late and not is_superseded and not before_reset
    doubts = {"superseded": is_superseded, "before_reset": before_reset, "late_trade": bool(row.late_trade)}
    return {"restated": is_new_figure} | doubts


class _Latest:
    """Finds each subject's last message by one time."""

    def __init__(self, connection: Connection, universe: str, time_us: int) -> None:
        self._connection = connection
        self._universe = universe
        self._time_us = time_us

    def rows(self, kind: str, final: bool, condition: Any, with_bodies: bool = True) -> dict[str, Row]:
        found = messages.alias("found")
        columns = [column for column in found.c if with_bodies or column.name != "body"]
        last_seq = _last_seq(messages, kind, final, self._time_us).where(condition).scalar_subquery()
        late_trade = lacks_late_trade(found, found.c.subject) if kind == "portfolio" else false()
        query = (
            select(*columns, is_before_reset(found).label("before_reset"), late_trade.label("late_trade"))
            .select_from(subjects)
            .join(found, found.c.seq == last_seq)
        )
        query = query.where(subjects.c.universe == self._universe, subjects.c.type == kind).order_by(subjects.c.name)
        return {row.subject: row for row in self._connection.execute(query)}


def _last_seq(table: Any, kind: str, final: bool, time_us: int) -> Any:
    """For the subject of the query around it."""
    return (
        select(table.c.seq)
        .where(table.c.subject == subjects.c.name, table.c.universe == subjects.c.universe)
        .where(table.c.type == kind, table.c.final == final, table.c.at_us <= time_us)
        .where(func.coalesce(table.c.time_us, time_us) <= time_us)
        .order_by(table.c.at_us.desc(), table.c.revision.desc(), table.c.seq.desc())
        .limit(1)
        .correlate(subjects)
    )


def _was_known(time_us: int) -> Any:
    """A late result was known if it had been published, or came before a result of that time or earlier."""
    ticks = messages.alias("ticks")
    last_tick = _last_seq(ticks, "portfolio", False, time_us).where(ticks.c.late == false()).scalar_subquery()
    return or_(messages.c.late == false(), messages.c.published_us <= time_us, messages.c.seq < last_tick)


def revision_known(connection: Connection, universe: str, time_us: int) -> int:
    """A restatement was known if it had been published, if a result showed it, or if a later bar had closed."""
    latest = _Latest(connection, universe, time_us)
    whole = messages.c.part_of.is_(None)
    closes = [
        *latest.rows("portfolio", True, and_(_was_known(time_us), whole), with_bodies=False).values(),
        *latest.rows("asset", True, messages.c.late == false(), with_bodies=False).values(),
    ]
    revision = max((close.revision for close in closes), default=0)
    last_close_us = max((close.at_us for close in closes), default=None)
    later = select(restatements).where(restatements.c.universe == universe, restatements.c.revision > revision)
    for each in connection.execute(later.order_by(restatements.c.revision)).all():
        was_published = each.published_us is not None and each.published_us <= time_us
        if not was_published and (last_close_us is None or last_close_us <= each.until_us):
            break
        revision = each.revision
    return revision
