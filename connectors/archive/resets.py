"""What a reset of the engine leaves in doubt. The archive sees only that results have a new revision."""

from typing import Any

from sqlalchemy import Connection, Row, and_, exists, func, or_, select

from .schema import RISK_TABLES, messages, restatements, subjects


def is_before_reset(table: Any) -> Any:
    """Whether a result is of an earlier run, and nothing has replaced it. `table` is `messages` or one of risk."""
    return and_(table.c.superseded_by.is_(None), is_of_earlier_run(table))


def is_of_earlier_run(table: Any, *conditions: Any) -> Any:
    """Whether a reset followed a result or an alert. The `conditions` are on that reset."""
    resets = restatements.c
    came_first = table.c.at_us <= resets.until_us
    if "condition" in table.c:  # an alert can be later than its run's last result
        came_first = or_(came_first, table.c.published_us < resets.published_us)
    is_later_run = and_(resets.universe == table.c.universe, resets.kind == "reset", resets.revision > table.c.revision)
    return exists().where(is_later_run, came_first, *conditions).correlate(table)


def reset_warnings(connection: Connection, universe: str, from_us: int) -> list[str]:
    """Sentences on each reset that bears on restated figures from that time on."""
    resets = select(restatements).where(restatements.c.universe == universe, restatements.c.kind == "reset")
    found = []
    for reset in connection.execute(resets.order_by(restatements.c.revision)).all():
        hole, after = _hole(connection, reset)
        if from_us > max(reset.until_us, reset.until_us if after is None else after.at_us):
            continue
        found.append(
            f"The engine was reset, and ran again from {reset.restated_from} as revision {reset.revision}, on the "
            "settings, history and prices that it then had. What it did not compute again is marked as before the "
            "reset, and may be wrong."
        )
        if hole:
            found.append(_lacking(reset, hole, after))
    return found


def _lacking(reset: Row, hole: list[Row], after: Row | None) -> str:
    first = hole[0].as_of
    closes = f"the close of {first}" if len(hole) == 1 else f"{len(hole)} closes from {first} to {hole[-1].as_of}"
    lack = f"The run of revision {reset.revision} lacks {closes}, which the run before it had"
    if after is None:
        return f"{lack}. Unless it is still catching up, its next figures will span a hole."
    return f"{lack}. So its P&L of {after.as_of} spans a hole, and its risk from then on rests on that."


def _hole(connection: Connection, reset: Row) -> tuple[list[Row], Row | None]:
    """The closes that only the old run has, and the new run's first after them.

    A bar is the whole universe's, so it is enough to look at the oldest subject that both runs have.
    """
    is_in_new_run = or_(subjects.c.newest_revision >= reset.revision, subjects.c.last_revision >= reset.revision)
    oldest = select(subjects).where(subjects.c.universe == reset.universe, subjects.c.type.in_(RISK_TABLES))
    oldest = oldest.where(is_in_new_run).order_by(subjects.c.first_us, subjects.c.type, subjects.c.name)
    subject = connection.execute(oldest.limit(1)).first()
    if subject is None:
        return [], None
    closes = select(messages.c.at_us, messages.c.as_of).where(
        messages.c.subject == subject.name,
        messages.c.universe == reset.universe,
        messages.c.type == subject.type,
        messages.c.final == True,  # noqa: E712
    )
    lacking = (
        closes.where(messages.c.at_us.between(reset.from_us, reset.until_us))
        .group_by(messages.c.at_us, messages.c.as_of)
        .having(func.max(messages.c.revision) < reset.revision, func.max(messages.c.superseded_by) == reset.revision)
    )
    hole = list(connection.execute(lacking.order_by(messages.c.at_us)))
    if not hole:
        return [], None
    later = closes.where(messages.c.at_us > hole[-1].at_us, messages.c.revision >= reset.revision)
    return hole, connection.execute(later.order_by(messages.c.at_us).limit(1)).first()
