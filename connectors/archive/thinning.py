"""Dropping most of the old results between closes."""

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from .entries import digest
from .schema import alerts, messages, portfolio_risk, subjects, thinned

_RESULTS_PER_STEP = 5000
_KEYS_AT_ONCE = 500


def thin_some(connection: Connection, after_us: int, step_us: int, now_us: int) -> int | None:
    """Thin some of one portfolio's results. Returns how many went, or None if none is due.

    Age counts back from the universe's latest result, or from now if that is earlier.
    """
    latest = select(subjects.c.universe, func.max(subjects.c.last_us)).group_by(subjects.c.universe)
    for universe, last_us in connection.execute(latest).all():
        until_us = (min(last_us, now_us) - after_us) // step_us * step_us
        due = select(subjects).where(subjects.c.universe == universe, subjects.c.type == "portfolio")
        subject = connection.execute(due.where(subjects.c.unthinned_us < until_us).limit(1)).first()
        if subject is not None:
            return _thin(connection, subject, until_us, step_us)
    return None


def _thin(connection: Connection, subject: Row, until_us: int, step_us: int) -> int:
    """Of each step of time, each revision's last result stays. So does any that raised an alert."""
    from_us = subject.unthinned_us // step_us * step_us
    between_closes = (
        select(messages.c.at_us)
        .where(messages.c.subject == subject.name, messages.c.universe == subject.universe)
        .where(messages.c.type == "portfolio", messages.c.final == False)  # noqa: E712
        .order_by(messages.c.at_us)
    )
    far_us = connection.scalar(between_closes.where(messages.c.at_us >= from_us).offset(_RESULTS_PER_STEP).limit(1))
    if far_us is not None:
        until_us = min(until_us, (far_us // step_us + 1) * step_us)

    in_span = between_closes.where(messages.c.at_us >= from_us, messages.c.at_us < until_us)
    results = connection.execute(
        in_span.add_columns(messages.c.seq, messages.c.id, messages.c.revision, messages.c.late)
    ).all()
    raised = select(alerts.c.at_us).where(alerts.c.universe == subject.universe, alerts.c.portfolio == subject.name)
    alerted_us = set(connection.scalars(raised.where(alerts.c.at_us.between(from_us, until_us))))
    in_order = sorted(results, key=lambda result: (result.at_us, result.seq))
    last_seqs = set({(each.at_us // step_us, each.revision, each.late): each.seq for each in in_order}.values())
    dropped = [each for each in results if each.seq not in last_seqs and each.at_us not in alerted_us]

    for start in range(0, len(dropped), _KEYS_AT_ONCE):
        some = dropped[start : start + _KEYS_AT_ONCE]
        seqs = [each.seq for each in some]
        risk = portfolio_risk.c
        own_rows = delete(portfolio_risk).where(risk.portfolio == subject.name, risk.universe == subject.universe)
        connection.execute(own_rows.where(risk.at_us.between(some[0].at_us, some[-1].at_us), risk.seq.in_(seqs)))
        connection.execute(delete(messages).where(messages.c.seq.in_(seqs)))
        connection.execute(insert(thinned), [{"digest": digest(each.id.encode())} for each in some])

    next_us = connection.scalar(between_closes.where(messages.c.at_us >= until_us).limit(1))
    own = update(subjects).where(
        subjects.c.universe == subject.universe, subjects.c.type == "portfolio", subjects.c.name == subject.name
    )
    connection.execute(own.values(unthinned_us=next_us))
    if dropped and (subject.thinned_us is None or subject.thinned_us < until_us):
        connection.execute(own.values(thinned_us=until_us))
    return len(dropped)
