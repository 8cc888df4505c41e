"""The alerts of a span, with what became of each."""

from typing import Any

import msgspec
from sqlalchemy import Connection, Select, and_, exists, func, or_, select, true

from .late_trades import lacks_late_trade
from .resets import is_of_earlier_run
from .schema import alerts, messages, restatements

_OF_FIGURES = ("exception", "limit")  # the kinds of alert that rest on a portfolio's figures


class PastAlerts:
    """A universe's alerts up to one time. With a `revision`, only those that were known then."""

    def __init__(
        self, connection: Connection, universe: str, until_us: int, revision: int | None, about: dict[str, str | None]
    ) -> None:
        """`about` may name a `portfolio` or a `symbol`."""
        self._connection = connection
        self._universe = universe
        self._until_us = until_us
        self._revision = revision
        self._about = {column: name for column, name in about.items() if name is not None}

    def between(self, from_us: int) -> list[dict[str, Any]]:
        """From that time on, oldest first."""
        query = self._query().where(alerts.c.at_us >= from_us)
        return self._marked(query.order_by(alerts.c.at_us, alerts.c.seq))

    def recent_and_open(self, count: int) -> list[dict[str, Any]]:
        """The last `count`, and any older one whose condition had not ended. Newest first."""
        newest_first = (alerts.c.at_us.desc(), alerts.c.seq.desc())
        recent = select(alerts.c.seq).where(self._counts(alerts)).order_by(*newest_first).limit(count)
        wanted = recent.subquery().select().union(self._open_seqs())
        return self._marked(self._query().where(alerts.c.seq.in_(wanted)).order_by(*newest_first))

    def _counts(self, table: Any) -> Any:
        is_about = [table.c[column] == name for column, name in self._about.items()]
        return and_(
            table.c.universe == self._universe, table.c.at_us <= self._until_us, self._is_known(table), *is_about
        )

    def _is_known(self, table: Any) -> Any:
        if self._revision is None:
            return true()
        return or_(table.c.revision <= self._revision, table.c.published_us <= self._until_us)

    def _is_withdrawn(self, table: Any, by_then: bool) -> Any:
        withdrawal = alerts.alias()
        counts = self._counts(withdrawal) if by_then and self._revision is not None else true()
        return exists().where(withdrawal.c.withdraws == table.c.id, counts)

    def _is_reset(self, table: Any, by_then: bool) -> Any:
        """Whether the engine has run its time again, and raised afresh what still held."""
        resets = restatements.c
        is_known = resets.revision <= self._revision if by_then and self._revision is not None else true()
        covers = table.c.at_us.between(resets.from_us, resets.until_us)
        return exists().where(
            resets.universe == self._universe,
            resets.kind == "reset",
            resets.revision > table.c.revision,
            covers,
            is_known,
        )

    def _is_not_judged_again(self, by_then: bool) -> Any:
        """Whether a correction covers its bar and gave its portfolio no close there, as for one that was dropped."""
        corrections = restatements.c
        closes = messages.alias()
        has_new_close = exists().where(
            closes.c.subject == alerts.c.portfolio,
            closes.c.universe == self._universe,
            closes.c.type == "portfolio",
            closes.c.final == true(),
            closes.c.at_us == messages.c.bar_us,
            closes.c.revision >= corrections.revision,
        )
        is_known = corrections.revision <= self._revision if by_then and self._revision is not None else true()
        is_covered = exists().where(
            corrections.universe == self._universe,
            corrections.kind == "correction",
            corrections.revision > alerts.c.revision,
            messages.c.bar_us.between(corrections.from_us, corrections.until_us),
            is_known,
            ~has_new_close.correlate_except(closes),
        )
        return and_(_rests_on_figures(), ~self._is_withdrawn(alerts, by_then), is_covered)

    def _is_run_over(self, table: Any) -> Any:
        """Whether another run had taken over by then, which will never clear this one's alerts."""
        is_known = true() if self._revision is None else restatements.c.revision <= self._revision
        return is_of_earlier_run(table, restatements.c.from_us <= self._until_us, is_known)

    def _open_seqs(self) -> Select:
        each = alerts.alias()
        last = alerts.alias()
        standing = select(func.max(each.c.seq)).where(self._counts(each), each.c.condition.is_not(None))
        standing = standing.where(~self._is_withdrawn(each, by_then=True), ~self._is_run_over(each))
        return select(last.c.seq).where(last.c.seq.in_(standing.group_by(each.c.condition)), last.c.state != "cleared")

    def _query(self) -> Select:
        return (
            select(
                alerts.c.seq,
                messages.c.body,
                self._is_withdrawn(alerts, by_then=True).label("withdrawn"),
                self._is_withdrawn(alerts, by_then=False).label("ever_withdrawn"),
                self._is_reset(alerts, by_then=True).label("reset"),
                self._is_reset(alerts, by_then=False).label("ever_reset"),
                self._is_not_judged_again(by_then=True).label("not_judged_again"),
                self._is_not_judged_again(by_then=False).label("ever_not_judged_again"),
                is_of_earlier_run(alerts).label("earlier_run"),
                and_(_rests_on_figures(), lacks_late_trade(messages, alerts.c.portfolio)).label("late_trade"),
            )
            .join_from(alerts, messages, messages.c.seq == alerts.c.seq)
            .where(self._counts(alerts))
        )

    def _marked(self, query: Select) -> list[dict[str, Any]]:
        open_seqs = set(self._connection.scalars(self._open_seqs()))
        found = []
        for row in self._connection.execute(query):
            alert = msgspec.json.decode(row.body)
            alert.pop("closes", None)  # they are among the portfolios' results
            alert["open"] = row.seq in open_seqs
            alert["withdrawn"] = bool(row.withdrawn)
            alert["withdrawn_later"] = bool(row.ever_withdrawn and not row.withdrawn)
            alert["superseded"] = bool(row.reset or row.not_judged_again)
            alert["restated"] = bool(row.ever_reset or row.ever_not_judged_again) and not alert["superseded"]
            alert["late_trade"] = self._revision is None and bool(row.late_trade)
            alert["before_reset"] = self._revision is None and bool(row.earlier_run and not row.reset)
            found.append(alert)
        return found


def _rests_on_figures() -> Any:
    return and_(alerts.c.portfolio.is_not(None), alerts.c.kind.in_(_OF_FIGURES), alerts.c.withdraws.is_(None))
