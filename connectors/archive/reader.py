"""Questions to the archive, answered as documents for the page."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Row

from ...config.section import InputError
from ...config.settings import Settings
from ...models.names import suggest
from ..runtime.clock import now_us
from .at_time import Held, Known, held_at, known_at, marked
from .bar_clock import BarClock, Moment, shown_time
from .coverage import Coverage
from .database import Database
from .entries import column_text
from .held_bars import HeldBars
from .past_alerts import PastAlerts
from .resets import reset_warnings
from .series import MARKS, Span, telling_rows

Document = dict[str, Any]

_RECENT_ALERTS = 200
_POINT_FIELDS = {
    "portfolio": ("as_of", "time", "final", "revision", "status", "currency", "value", "pnl", "hypothetical_pnl"),
    "asset": ("as_of", "revision", "status", "price", "volatility"),
}
_LEVEL_FIELDS = ("confidence", "value_at_risk", "expected_shortfall")


class NotHeld(InputError):
    """The archive has no such portfolio or symbol."""


class Visit(NamedTuple):
    """One unchanging view of a universe's rows."""

    connection: Connection
    universe: str
    clock: HeldBars
    coverage: Coverage

    def held_name(self, kind: str, name: str) -> str:
        """As the columns have it. Raises NotHeld."""
        names = self.coverage.names(kind)
        if column_text(name) not in names:
            what = "symbol" if kind == "asset" else kind
            advice = suggest(name, names) if names else "it has none yet"
            raise NotHeld(f"the archive has no {what} {name[:200]!r} in {self.universe}; {advice}")
        return column_text(name)

    def warnings(self, from_us: int, view: str, oldest_us: int | None = None) -> list[str]:
        """On an answer from that time on, whose oldest figure may be older than that."""
        found = self.coverage.warnings(from_us)
        if view == "known":
            return found
        return found + reset_warnings(self.connection, self.universe, from_us if oldest_us is None else oldest_us)

    def known(self, kind: str, name: str, time: Moment | None, view: str, what: str) -> Known | None:
        """What had come of a subject by that time, if there is one. Raises InputError, which calls the time `what`."""
        if time is None:
            return None
        if view != "known":
            raise InputError(f"{what} goes only with the view known")
        return known_at(self.connection, self.universe, kind, name, self.clock.last_us(time, what))

    def span_us(self, start: Moment | None, end: Moment | None, names: Sequence[str]) -> tuple[int, int]:
        """An end that is not given is that of what is held. `names` are the two ends', for an InputError."""
        first_us, last_us = self.coverage.extent_us() or (0, 0)
        from_us = first_us if start is None else self.clock.first_us(start, names[0])
        until_us = max(last_us, from_us) if end is None else self.clock.last_us(end, names[1])
        if start is not None and from_us > until_us:
            raise InputError(f"{names[0]} is after {names[1]}; swap them")
        return min(from_us, until_us), until_us


class ArchiveReader:
    """Owns connections that only read. Threads may share it.

    Calls raise InputError for a bad question, NoArchive, ArchiveUnavailable or Fatal.
    """

    def __init__(self, settings: Settings, seconds: float | None = None) -> None:
        """A query is given up after `seconds`."""
        self._database = Database(settings.archive, may_write=False)
        self._seconds = seconds
        self._clock_of = lru_cache(maxsize=1000)(lambda name: BarClock(settings.universes.get(name)))

    @contextmanager
    def visit(self, universe: str) -> Iterator[Visit]:
        with self._database.reading(self._seconds) as connection:
            clock = HeldBars(connection, universe, self._clock_of(universe))
            yield Visit(connection, universe, clock, Coverage(connection, universe, now_us()))

    def span(self, universe: str) -> Document:
        """The first and last times that are held, and how far the archiver has come."""
        with self.visit(universe) as visit:
            coverage = visit.coverage
            extent_us = coverage.extent_us()
            first, last = (None, None) if extent_us is None else map(shown_time, extent_us)
            warnings = coverage.warnings(0 if extent_us is None else extent_us[0])
            return {
                "first": first,
                "last": last,
                "archiver": coverage.archiver(),
                **coverage.losses(),
                "warnings": warnings,
            }

    def at(self, universe: str, time: Moment | None, view: str) -> Document:
        """Everything at one time, which by default is now."""
        with self.visit(universe) as visit:
            time_us = now_us() if time is None else visit.clock.last_us(time, "time")
            return _state_at(visit, time_us, view)

    def points(
        self,
        universe: str,
        kind: str,
        name: str,
        span: tuple[Moment | None, Moment | None],
        view: str,
        closes: bool,
        known_by: Moment | None = None,
    ) -> Document:
        """A portfolio's or an asset's results, or only its `closes`, in a number that a chart can take."""
        _check_view(view)
        with self.visit(universe) as visit:
            held_name = visit.held_name(kind, name)
            from_us, until_us = visit.span_us(*span, ("from", "to"))
            known = visit.known(kind, held_name, known_by, view, "known_at")
            wanted = Span(universe, kind, held_name, from_us, until_us, view, closes, known)
            rows, is_sampled = telling_rows(visit.connection, wanted)
            visit.coverage.lacks(kind, held_name, from_us, None if span[1] is None else until_us)
            points = [_point(kind, list(levels)) for _, levels in groupby(rows, lambda row: row.seq)]
            warnings = visit.warnings(from_us, view)
            return {"name": name, "view": view, "points": points, "sampled": is_sampled, "warnings": warnings}

    def close(self) -> None:
        self._database.close()


def is_doubtful(visit: Visit, held: Held, kind: str, name: str, time_us: int) -> bool:
    """Whether the subject's latest result may not be its state at that time. The coverage is told why."""
    if visit.coverage.lacks(kind, name, time_us, time_us):
        return True
    latest = (held.assets if kind == "asset" else held.portfolios).get(name)
    if latest is None:
        return False
    due_us = visit.clock.next_close_us(latest.as_of) if latest.final else latest.bar_us
    if due_us is None or due_us > time_us or "period" in msgspec.json.decode(latest.body):
        return False
    visit.coverage.warn("a bar had ended by then that has no close, so the figures are older", name)
    return not visit.coverage.has_later(kind, name, time_us)  # the engine may yet publish it


def _state_at(visit: Visit, time_us: int, view: str) -> Document:
    _check_view(view)
    is_known = view == "known"
    held = held_at(visit.connection, visit.universe, time_us, is_known)
    subjects = [(kind, name) for kind in ("portfolio", "asset") for name in visit.coverage.names(kind)]
    doubts = {subject: is_doubtful(visit, held, *subject, time_us) for subject in subjects}

    def results(kind: str, rows: dict[str, Row]) -> list[Document]:
        return [marked(row, time_us, is_known) | {"incomplete": doubts[kind, name]} for name, row in rows.items()]

    alerts = PastAlerts(visit.connection, visit.universe, time_us, held.revision, {})
    state = {
        "time": shown_time(time_us),
        "view": view,
        "portfolios": results("portfolio", held.portfolios),
        "closes": results("portfolio", held.closes),
        "assets": results("asset", held.assets),
        "alerts": alerts.recent_and_open(_RECENT_ALERTS),
        "model": held.model and marked(held.model, time_us, is_known),
    }
    shown = (*held.portfolios.values(), *held.closes.values(), *held.assets.values())
    warnings = visit.warnings(time_us, view, min((row.at_us for row in shown), default=None))
    if not state["portfolios"] and not state["assets"]:
        warnings.append(f"The archive has no result from {shown_time(time_us)} or before.")
    return state | {"warnings": warnings}


def _check_view(view: str) -> None:
    if view not in ("known", "restated"):
        raise InputError(f"view: {view[:60]!r} is neither known nor restated")


def _point(kind: str, levels: list[Row]) -> Document:
    first = levels[0]
    point = {name: getattr(first, name) for name in _POINT_FIELDS[kind]}
    risk = [{name: getattr(level, name) for name in _LEVEL_FIELDS} for level in levels if level.confidence is not None]
    if kind == "portfolio" and first.judged_against is not None:
        point["judged_against"] = [
            {"confidence": row.confidence, "value_at_risk": row.judged_against} for row in levels
        ]
    marks = {name: bool(getattr(first, name)) for name in MARKS}
    return point | {"at": shown_time(first.at_us), "risk": risk or None} | marks
