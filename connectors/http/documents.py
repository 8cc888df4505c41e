"""The JSON that the desk page reads. Each document is encoded once, however many are watching."""

import threading
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec

from ...engine.messages import rfc3339
from ..runtime.status import LiveUniverse, StatusRegistry

MAX_CORRELATED = 500
_REST_PER_WORK = 50  # a pushed document rests so many times as long as it took to make
_LONGEST_REST_SECONDS = 5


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
        "differences": [symbol for symbol, instrument in view.settings.instruments.items() if instrument.differences],
        "model": view.recent.refit,
    }


def _alerts(live: LiveUniverse) -> dict[str, Any]:
    """Newest first."""
    recent = live.view.recent
    return {"portfolios": recent.alerts[::-1], "symbols": recent.symbol_alerts[::-1]}


def _history(live: LiveUniverse) -> dict[str, list]:
    """Each bar's P&L, beside the VaR that the close before it gave."""
    history = {}
    for name, closes in live.view.recent.closes.items():
        history[name] = []
        for before, close in pairwise(closes):
            risk = [{"confidence": level, "value_at_risk": figure} for level, figure in before.value_at_risk]
            history[name].append({"as_of": close.as_of, "pnl": close.pnl, "risk": risk})
    return history


def _correlations(live: LiveUniverse) -> dict[str, list]:
    """The lower triangle."""
    symbols, matrix = live.view.correlations(MAX_CORRELATED)
    rows = [row[: index + 1].tolist() for index, row in enumerate(matrix.round(2))]
    return {"symbols": symbols, "rows": rows}


class _Part(NamedTuple):
    """One of a universe's documents."""

    make: Callable[[LiveUniverse], object]
    inputs: Callable[[LiveUniverse], object]  # while these stay equal, so does the document
    rest_seconds: float = 0.0  # at least, between pushes


PARTS = {
    "status": _Part(make=_status, inputs=_status),
    "portfolios": _Part(make=lambda live: live.portfolios, inputs=lambda live: live.portfolios),
    "alerts": _Part(make=_alerts, inputs=lambda live: (live.view.recent.alerts, live.view.recent.symbol_alerts)),
    "history": _Part(make=_history, inputs=lambda live: live.view.recent.closes, rest_seconds=0.5),
    "assets": _Part(make=lambda live: live.assets, inputs=lambda live: live.assets, rest_seconds=0.5),
    "correlations": _Part(make=_correlations, inputs=lambda live: live.view.forecast, rest_seconds=2.0),
}


class _Encoded(NamedTuple):
    """A document as it was last made."""

    inputs: object
    body: bytes
    rests_until: float  # by `time.monotonic`


class Documents:
    """Owns the last encoding of each document.

    However slow or many the readers, a pushed document takes at most a fiftieth of the process's time.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._encoded: dict[tuple[str, str], _Encoded] = {}  # by universe and part

    def get(self, universe: str, live: LiveUniverse, name: str, pushed: bool = False) -> bytes:
        """One that is `pushed` may be a little old."""
        part = PARTS[name]
        with self._lock:
            inputs = part.inputs(live)
            begun = time.monotonic()
            last = self._encoded.get((universe, name))
            if last is not None:
                is_resting = pushed and begun < last.rests_until
                if is_resting or last.inputs == inputs:
                    return last.body
            body = msgspec.json.encode(part.make(live))
            rest_seconds = max(part.rest_seconds, _REST_PER_WORK * (time.monotonic() - begun))
            self._encoded[universe, name] = _Encoded(inputs, body, begun + min(rest_seconds, _LONGEST_REST_SECONDS))
            return body
