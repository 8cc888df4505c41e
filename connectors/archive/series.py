"""One portfolio's or symbol's rows of risk over a span."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Select, case, exists, false, func, or_, select

from .resets import is_before_reset
from .schema import RISK_TABLES, SUBJECT_COLUMNS

MOST_POINTS = 2000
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


def telling_rows(connection: Connection, span: Span) -> tuple[Sequence[Row], bool]:
    """Those of at most MOST_POINTS results, and whether that leaves any out.

    The span is cut into equal stretches. Each keeps its first and last result, those with the least and the most of
    each figure, and one that is not `ok`, one with no risk, one that was superseded and one from before a
    reset, if it has any.
    """
    table = RISK_TABLES[span.kind]
    extent = select(func.count(table.c.seq.distinct()), func.min(table.c.at_us), func.max(table.c.at_us))
    count, first_us, last_us = connection.execute(extent.where(*_conditions(span))).one()
    if count <= MOST_POINTS:
        return connection.execute(in_order(span)).all(), False

    names = ("at_us", *_EXTREMES[span.kind])
    is_superseded = table.c.superseded_by.is_not(None)
    doubts = (table.c.status != "ok", table.c.value_at_risk.is_(None), is_superseded, is_before_reset(table))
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
    return select(table, is_before_reset(table).label("before_reset")).where(*_conditions(span)).order_by(*order)


def _conditions(span: Span) -> list[Any]:
    table = RISK_TABLES[span.kind]
    subject = SUBJECT_COLUMNS[span.kind]
    conditions = [subject == span.name, table.c.universe == span.universe]
    conditions.append(table.c.at_us.between(span.from_us, span.until_us))
    if span.only_closes:
        conditions.append(table.c.final)
    if span.view == "known":
        conditions.append(table.c.late == false())
    elif span.view == "restated":
        newer = table.alias()
        is_replaced = exists().where(
            newer.c[subject.name] == subject,
            newer.c.universe == table.c.universe,
            newer.c.at_us == table.c.at_us,
            newer.c.final,
            newer.c.revision > table.c.revision,
        )
        conditions.append(or_(table.c.final == false(), ~is_replaced))
    return conditions
