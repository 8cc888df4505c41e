"""The JSON that the desk page reads. Each document is encoded once, however many are watching."""

import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from ...engine.messages import rfc3339
from ..runtime.status import LiveUniverse, StatusRegistry
from . import screens
from .prices import prices

MAX_CORRELATED = 500
_REST_PER_WORK = 50  # a pushed document rests so many times as long as it took to make
_LONGEST_REST_SECONDS = 5
_BYTES_PER_SECOND = 150_000  # of one that rests by its size
_MOST_SUBJECTS = 200  # whose documents are kept


def overview(registry: StatusRegistry) -> dict[str, Any]:
    """Every universe in the settings: `running`, why it is not, or null if this worker does not hold it."""
    held = {name: entry if isinstance(entry, str) else "running" for name, entry in registry.universes.items()}
    return {"trouble": registry.trouble, "demo": registry.demo, "universes": dict.fromkeys(registry.configured) | held}


def _status(live: LiveUniverse) -> dict[str, Any]:
    view = live.view
    return {
        "as_of": live.assets[0].as_of if live.assets else None,
        "watermark": None if view.watermark_us is None else rfc3339(view.watermark_us),
        "silent": view.is_silent,
        "stale_prices": len(view.stale_prices),
        "overdue": view.is_overdue,
        "lag_records": live.lag_records,
        "confidence": view.settings.confidence,
        "children": {name: each.children for name, each in view.settings.portfolios.items() if each.children},
        "symbols": [asset.symbol for asset in live.assets],
        "differences": [symbol for symbol, instrument in view.settings.instruments.items() if instrument.differences],
        "model": view.recent.refit,
    }


def _alerts(live: LiveUniverse) -> dict[str, Any]:
    """Newest first."""
    recent = live.view.recent
    return {"portfolios": recent.alerts[::-1], "symbols": recent.symbol_alerts[::-1]}


def _history(live: LiveUniverse) -> dict[str, list]:
    return {name: screens.history_of(live, name) for name in live.view.recent.closes}


def _correlations(live: LiveUniverse) -> dict[str, list]:
    """The lower triangle."""
    symbols, matrix = live.view.correlations(MAX_CORRELATED)
    rows = [row[: index + 1].tolist() for index, row in enumerate(matrix.round(2))]
    return {"symbols": symbols, "rows": rows}


class _Posting:
    """Equal to another only if both stand for the same post of a universe's status. It does not keep that alive."""

    def __init__(self, live: LiveUniverse) -> None:
        self._live = weakref.ref(live)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Posting) and self._live() is other._live()

    __hash__ = None  # pyright: ignore


class _Part(NamedTuple):
    """One of a universe's documents."""

    make: Callable[..., object]  # of a LiveUniverse and, if it has a `subject`, a name
    inputs: Callable[[LiveUniverse], object] = _Posting  # while these stay equal, so does the document
    rest_seconds: float = 0.0  # at least, between pushes
    rests_by_size: bool = False  # so that small ones stay in step with each other, and large ones stay light
    subject: str | None = None  # the query parameter that names what it is of


PARTS = {
    "status": _Part(make=_status, inputs=_status),
    "portfolios": _Part(make=lambda live: live.portfolios, inputs=lambda live: live.portfolios),
    "alerts": _Part(make=_alerts, inputs=lambda live: (live.view.recent.alerts, live.view.recent.symbol_alerts)),
    "history": _Part(make=_history, inputs=lambda live: live.view.recent.closes, rest_seconds=0.5),
    "assets": _Part(make=lambda live: live.assets, inputs=lambda live: live.assets, rest_seconds=0.5),
    "correlations": _Part(make=_correlations, inputs=lambda live: live.view.forecast, rest_seconds=2.0),
    "watch": _Part(make=screens.watch),
    "firm": _Part(make=screens.firm, rests_by_size=True),
    "prices": _Part(make=prices, rests_by_size=True),
    "book": _Part(make=screens.book, rests_by_size=True, subject="portfolio"),
    "book_close": _Part(make=screens.book_close, rests_by_size=True, subject="portfolio"),
    "asset": _Part(make=screens.asset, rests_by_size=True, subject="symbol"),
}
USUAL_PARTS = ("status", "portfolios", "alerts", "history", "assets", "correlations")  # of a stream that names none


class _Encoded(NamedTuple):
    """A document as it was last made."""

    inputs: object
    body: bytes
    rests_until: float  # by `time.monotonic`


class Documents:
    """Owns the last encoding of each document.

    However slow or many the readers, a pushed document takes at most a fiftieth of the process's time. Those of single
    books and assets share one fiftieth.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._encoded: dict[tuple[str, str], _Encoded] = {}  # by universe and part
        self._of_subjects: dict[tuple[str, str, str], _Encoded] = {}  # and by subject; only those that are in use

    def get(self, universe: str, live: LiveUniverse, name: str, pushed: bool = False, subject: str = "") -> bytes:
        """One that is `pushed` may be a little old. That of a `subject` that is not there is null."""
        part = PARTS[name]
        with self._lock:
            if part.subject is None:
                encoded = _renewed(self._encoded.get((universe, name)), part, live, (), pushed, sharers=1)
                self._encoded[universe, name] = encoded
                return encoded.body
            unused_before = time.monotonic() - _LONGEST_REST_SECONDS
            in_use = [each for each in self._of_subjects.items() if each[1].rests_until > unused_before]
            self._of_subjects = dict(in_use[-_MOST_SUBJECTS:])
            last = self._of_subjects.get((universe, name, subject))
            encoded = _renewed(last, part, live, (subject,), pushed, sharers=max(len(self._of_subjects), 1))
            self._of_subjects[universe, name, subject] = encoded
            return encoded.body


def _renewed(
    last: _Encoded | None, part: _Part, live: LiveUniverse, subject: tuple[str, ...], pushed: bool, sharers: int
) -> _Encoded:
    inputs = part.inputs(live)
    begun = time.monotonic()
    if last is not None:
        is_resting = pushed and begun < last.rests_until
        if is_resting or last.inputs == inputs:
            return last
    worked_before = time.thread_time()
    body = msgspec.json.encode(part.make(live, *subject))
    rest_seconds = max(part.rest_seconds, _REST_PER_WORK * sharers * (time.thread_time() - worked_before))
    if part.rests_by_size:
        rest_seconds = max(rest_seconds, len(body) / _BYTES_PER_SECOND)
    return _Encoded(inputs, body, begun + min(rest_seconds, _LONGEST_REST_SECONDS))
