"""The past as a table, for `volstream history` and for Python."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from sqlalchemy import Select, case

from ...config.section import InputError
from ...config.settings import load_settings, load_universe
from ...engine.events import NEVER
from ..failures import ArchiveUnavailable, Fatal
from ..runtime.clock import now_us
from .at_time import age_seconds, held_at, revision_known
from .bar_clock import Moment
from .entries import column_text
from .past_alerts import PastAlerts
from .reader import ArchiveReader, Document, Visit, is_doubtful
from .schema import CHANGE_PARTS, RISK_TABLES
from .series import MARKS, Span, in_order, marks_of

if TYPE_CHECKING:
    import pandas as pd

View = Literal["known", "restated", "all"]
Rows = list[Sequence[Any]]

_LEVEL = ("confidence", "value_at_risk", "expected_shortfall")
_CHANGES = tuple(f"change_{part}" for part in CHANGE_PARTS)
_PORTFOLIO_FIGURES = ("value", "pnl", "hypothetical_pnl", "volatility", *_LEVEL, *_CHANGES)
_ASSET_FIGURES = ("price", "log_return", "volatility", *_LEVEL)
_ALERT_FIGURES = ("confidence", "loss", "value_at_risk", "expected_shortfall", "limit", "utilisation", "price")
_ALERT_MARKS = ("open", "withdrawn", "withdrawn_later", *MARKS)
_COLUMNS = {
    "portfolio": (
        *("portfolio", "at", "as_of", "time", "final", "revision", "status", "currency"),
        *(*_PORTFOLIO_FIGURES, *MARKS),
    ),
    "asset": ("symbol", "at", "as_of", "revision", "status", *_ASSET_FIGURES, "restated", "superseded", "before_reset"),
    "alert": (
        *("as_of", "time", "revision", "kind", "state", "portfolio", "symbol", *_ALERT_FIGURES),
        *("reason", "incident", "id", "withdraws", *_ALERT_MARKS),
    ),
}
_FIGURES = {*_PORTFOLIO_FIGURES, *_ASSET_FIGURES, *_ALERT_FIGURES, "age_seconds"}
_ALERTS_AT_A_TIME = 20  # the latest, beside those that were open


@dataclass(frozen=True)
class Question:
    """What is wanted. With no time at all, it is everything that is held."""

    portfolio: str | None = None
    symbol: str | None = None
    alerts: bool = False
    at: Moment | None = None
    start: Moment | None = None
    end: Moment | None = None
    view: str = "known"
    closes: bool = False
    known_at: Moment | None = None

    @property
    def kind(self) -> str:
        if self.alerts:
            return "alert"
        return "portfolio" if self.symbol is None else "asset"

    @property
    def name(self) -> str | None:
        return self.portfolio if self.symbol is None else self.symbol

    def check(self) -> None:
        if self.view not in ("known", "restated", "all"):
            raise InputError(f"the view {self.view[:60]!r} is none of known, restated and all")
        if self.at is not None and (self.start is not None or self.end is not None):
            raise InputError("give either one time or a span, but not both")
        if self.known_at is not None and (self.at is not None or self.alerts):
            raise InputError("the time at which it was known goes only with a span of results")
        if self.portfolio is not None and self.symbol is not None and not self.alerts:
            raise InputError("give either a portfolio or a symbol, but not both")


class Answer(NamedTuple):
    """A table, with what a reader must know of it."""

    columns: list[str]
    rows: Rows  # `at` is in microseconds since 1970
    warnings: list[str]
    assumed_times: dict[str, str]  # what each time without an offset was taken for, by its name
    timezone: str


def ask(config: Path, universe: str | None, question: Question, span_names: tuple[str, str, str, str]) -> Answer:
    """`span_names` are what errors call `at`, `start`, `end` and `known_at`.

    Raises InputError, ArchiveUnavailable or Fatal.
    """
    question.check()
    settings = load_settings(config)
    with closing(ArchiveReader(settings)) as reader:
        is_former = universe is not None and universe not in settings.universes and reader.span(universe)["first"]
        name = universe if universe is not None and is_former else load_universe(config, universe)[0]
        with reader.visit(name) as visit:
            if question.at is None:
                span_us = visit.span_us(question.start, question.end, span_names[1:3])
                rows, found = _over_span(visit, question, *span_us, span_names[3])
            else:
                time_us = now_us() if question.at == "now" else visit.clock.last_us(question.at, span_names[0])
                rows, found = _at_time(visit, question, time_us)
    clock = visit.clock.by_settings
    moments = zip(span_names, (question.at, question.start, question.end, question.known_at), strict=True)
    taken = {what: clock.assumed_time(moment, what) for what, moment in moments if moment and moment != "now"}
    assumed_times = {what: time for what, time in taken.items() if time is not None}
    if not rows:
        found.append(f"The archive has no such {'alert' if question.alerts else 'result'} in {name}.")
    return Answer(_columns(question), rows, found, assumed_times, str(clock.zone))


def history(
    config: str | PathLike,
    portfolio: str | None = None,
    *,
    symbol: str | None = None,
    alerts: bool = False,
    at: Moment | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    view: View = "known",
    closes: bool = False,
    known_at: Moment | None = None,
    universe: str | None = None,
) -> "pd.DataFrame":
    """Past results from the archive that the settings name, with a row for each result and confidence level.

    They are a portfolio's, or every portfolio's; or a `symbol`'s; or with `alerts`, the alerts. Give one time `at`, or
    a span from `start` to `end`. The `view` is as `known` then, as `restated`, or `all` revisions. A known span has
    each result as it was first published, or with `known_at`, as it stood at that time. If the archive may lack some,
    there is a UserWarning, whose sentences are also in the frame's `attrs["warnings"]`.

    Raises ValueError for a bad question or settings, and OSError if the database cannot be used.
    """
    import pandas as pd

    question = Question(portfolio, symbol, alerts, at, start, end, view, closes, known_at)
    try:
        answer = ask(Path(config), universe, question, ("at", "start", "end", "known_at"))
    except (ArchiveUnavailable, Fatal) as error:
        raise OSError(str(error)) from None
    frame = pd.DataFrame(list(map(tuple, answer.rows)), columns=answer.columns)
    frame = frame.astype({name: float for name in answer.columns if name in _FIGURES})
    if "at" in answer.columns:
        frame["at"] = pd.to_datetime(frame["at"].astype("int64"), unit="us", utc=True)
    frame.attrs["warnings"] = answer.warnings
    frame.attrs["assumed_times"] = answer.assumed_times
    if answer.warnings:
        warnings.warn(" ".join(answer.warnings), stacklevel=2)
    return frame


def _columns(question: Question) -> list[str]:
    is_aged = question.at is not None and not question.alerts
    return [*_COLUMNS[question.kind], *(("incomplete", "age_seconds") if is_aged else ())]


def _names(visit: Visit, question: Question) -> list[str]:
    if question.name is None:
        return visit.coverage.names(question.kind)
    return [visit.held_name(question.kind, question.name)]


def _over_span(
    visit: Visit, question: Question, from_us: int, until_us: int, known_at_name: str
) -> tuple[Rows, list[str]]:
    rows: Rows = []
    if question.alerts:
        is_open_ended = question.end is None  # an alert can be later than the last result
        past = _past_alerts(visit, question, max(until_us, now_us()) if is_open_ended else until_us)
        rows = _alert_rows(past.between(from_us if question.start is not None else NEVER))
    else:
        for name in _names(visit, question):
            visit.coverage.lacks(question.kind, name, from_us, None if question.end is None else until_us)
            known = visit.known(question.kind, name, question.known_at, question.view, known_at_name)
            span = Span(visit.universe, question.kind, name, from_us, until_us, question.view, question.closes, known)
            rows += visit.connection.execute(_query(span, question.view)).all()
    return rows, visit.warnings(from_us, question.view)


def _at_time(visit: Visit, question: Question, time_us: int) -> tuple[Rows, list[str]]:
    if question.alerts:
        alerts = _past_alerts(visit, question, time_us).recent_and_open(_ALERTS_AT_A_TIME)
        is_reset = any(alert["superseded"] or alert["before_reset"] for alert in alerts)
        return _alert_rows(alerts[::-1]), visit.warnings(time_us, question.view, NEVER if is_reset else None)
    held = held_at(visit.connection, visit.universe, time_us, question.view == "known")
    latest = held.assets if question.kind == "asset" else held.closes if question.closes else held.portfolios
    table = RISK_TABLES[question.kind]
    rows: Rows = []
    oldest_us = time_us
    for name in _names(visit, question):
        is_incomplete = is_doubtful(visit, held, question.kind, name, time_us)
        if name not in latest:
            continue
        found = latest[name]
        oldest_us = min(oldest_us, found.at_us)
        query = _query(Span(visit.universe, question.kind, name, found.at_us, found.at_us, "all"), question.view)
        query = query.where(table.c.final == found.final if question.view == "all" else table.c.seq == found.seq)
        rows += [(*row, is_incomplete, age_seconds(found, time_us)) for row in visit.connection.execute(query)]
    return rows, visit.warnings(time_us, question.view, oldest_us)


def _query(span: Span, view: str) -> Select:
    """The table's columns, with the marks of that view."""
    table = RISK_TABLES[span.kind]
    at = table.c.at_us + case((table.c.at_us == table.c.bar_us, 1), else_=0)
    derived = {column.name: column for column in (at.label("at"), *marks_of(span, view))}
    columns = [derived[name] if name in derived else table.c[name] for name in _COLUMNS[span.kind]]
    return in_order(span).with_only_columns(*columns)


def _alert_rows(alerts: list[Document]) -> Rows:
    return [[({"revision": 0} | alert).get(column) for column in _COLUMNS["alert"]] for alert in alerts]


def _past_alerts(visit: Visit, question: Question, until_us: int) -> PastAlerts:
    """A name that has neither results nor alerts is taken for a slip."""
    revision = revision_known(visit.connection, visit.universe, until_us) if question.view == "known" else None
    about = {"portfolio": column_text(question.portfolio), "symbol": column_text(question.symbol)}
    past = PastAlerts(visit.connection, visit.universe, until_us, revision, about)
    for kind, name in (("portfolio", question.portfolio), ("asset", question.symbol)):
        if name is not None and not past.recent_and_open(1):
            visit.held_name(kind, name)
    visit.coverage.note_end(None if question.at is None and question.end is None else until_us)
    return past
