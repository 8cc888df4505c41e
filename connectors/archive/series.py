"""One portfolio's or symbol's rows of risk over a span."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, and_, case, exists, false, func, or_, select

from .at_time import Known
from .late_trades import lacks_late_trade
from .resets import is_before_reset
from .schema import RISK_TABLES, SUBJECT_COLUMNS

MOST_POINTS = 2000
MARKS = ("restated", "superseded", "before_reset", "late_trade")
_EXTREMES = {"portfolio": ("pnl", "hypothetical_pnl", "value", "value_at_risk"), "asset": ("price", "volatility")}


class Span(NamedTuple):
    """Which rows are wanted. The times at both ends count."""

    universe: str
    kind: str  # portfolio or asset
    name: str
    from_us: int
    until_us: int
    view: str  # known, restated or all
    only_closes: bool = False
    known: Known | None = None  # for the known view as it stood at one time, and not as each was first published


def telling_rows(connection: Connection, span: Span) -> tuple[Sequence[Row], bool]:
    """Those of at most MOST_POINTS results, and whether that leaves any out.

    The span is cut into equal stretches. Each keeps its first and last result, those with the least and the most of
    each figure, and one that is not `ok`, one with no risk, one that was superseded, one from before a
    reset and one that lacks a late trade, if it has any.
    """
    table = RISK_TABLES[span.kind]
    extent = select(func.count(table.c.seq.distinct()), func.min(table.c.at_us), func.max(table.c.at_us))
    count, first_us, last_us = connection.execute(extent.where(*_conditions(span))).one()
    if count <= MOST_POINTS:
        return connection.execute(in_order(span)).all(), False

    names = ("at_us", *_EXTREMES[span.kind])
    is_superseded = table.c.superseded_by.is_not(None)
    doubts = (table.c.status != "ok", table.c.value_at_risk.is_(None), is_superseded, is_before_reset(table))
    doubts += (_lacks_late_trade(span),)
    stretch_count = MOST_POINTS // (2 * len(names) + len(doubts))
    stretch = (table.c.at_us - first_us) // ((last_us - first_us) // stretch_count + 1)
    bounds = [(name, bound) for name in names for bound in (func.min, func.max)]
    numbered = select(stretch.label("stretch"), *(table.c[name] for name in names)).where(*_conditions(span)).subquery()
    extremes = (
        select(numbered.c.stretch, *(bound(numbered.c[name]).label(f"b{i}") for i, (name, bound) in enumerate(bounds)))
        .group_by(numbered.c.stretch)
        .subquery()
    )
    is_telling = [*(table.c[name] == extremes.c[f"b{i}"] for i, (name, _) in enumerate(bounds)), *doubts]
    picks = select(*(func.max(case((each, table.c.seq))) for each in is_telling))
    picks = picks.join_from(table, extremes, extremes.c.stretch == stretch).where(*_conditions(span))
    seqs = {seq for row in connection.execute(picks.group_by(extremes.c.stretch)) for seq in row if seq is not None}
    return connection.execute(in_order(span).where(table.c.seq.in_(seqs))).all(), True


def in_order(span: Span) -> Select:
    """Oldest first, with a result's levels together."""
    table = RISK_TABLES[span.kind]
    order = (table.c.at_us, table.c.revision, table.c.seq, table.c.confidence)
    return select(table, *marks_of(span, span.view)).where(*_conditions(span)).order_by(*order)


def marks_of(span: Span, view: str) -> list[Any]:
    """The columns of the marks in that view. `at_time.marks` gives the same of one message."""
    table = RISK_TABLES[span.kind]
    is_superseded = table.c.superseded_by.is_not(None)
    if view == "known":
        by_then = false() if span.known is None else and_(is_superseded, table.c.superseded_by <= span.known.revision)
        marks = {"restated": and_(is_superseded, ~by_then), "superseded": by_then}
        marks |= {"before_reset": false(), "late_trade": false()}
    else:
        marks = {"restated": and_(table.c.late, ~is_superseded, ~is_before_reset(table)), "superseded": is_superseded}
        marks |= {"before_reset": is_before_reset(table), "late_trade": _lacks_late_trade(span)}
    return [marks[name].label(name) for name in MARKS]


def _lacks_late_trade(span: Span) -> Any:
    return lacks_late_trade(RISK_TABLES[span.kind], span.name) if span.kind == "portfolio" else false()


def _conditions(span: Span) -> list[Any]:
    table = RISK_TABLES[span.kind]
    subject = SUBJECT_COLUMNS[span.kind]
    conditions = [subject == span.name, table.c.universe == span.universe]
    conditions.append(table.c.at_us.between(span.from_us, span.until_us))
    if span.only_closes:
        conditions.append(table.c.final)
    if span.view == "known":
        conditions.append(_had_come(table, span.known))
    if span.view == "restated" or span.known is not None:
        newer = table.alias()
        is_replaced = exists().where(
            newer.c[subject.name] == subject,
            newer.c.universe == table.c.universe,
            newer.c.at_us == table.c.at_us,
            newer.c.final,
            newer.c.revision > table.c.revision,
        )
        if span.known is not None:
            is_replaced = is_replaced.where(_had_come(newer, span.known))
        conditions.append(or_(table.c.final == false(), ~is_replaced))
    return conditions


def _had_come(table: Any, known: Known | None) -> Any:
    """With nothing `known`, only a result that came on time had."""
    is_on_time = table.c.late == false()
    if known is None:
        return is_on_time
    is_known_close = and_(table.c.final, table.c.revision <= known.revision)
    is_known_tick = and_(table.c.final == false(), table.c.seq <= known.last_seq)
    return or_(is_on_time, is_known_close, is_known_tick)
