"""The JSON that the desk page reads. Each document is encoded once, however many are watching."""

import threading
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from ..engine.messages import Asset, Portfolio, rfc3339
from ..engine.recent import Recent
from ..engine.watermark import NEVER
from .board import Board, View

MAX_CORRELATED = 500


def overview(board: Board) -> dict[str, Any]:
    """Every universe in the settings: `running`, why it is not, or null if this worker does not hold it."""
    held = {name: entry if isinstance(entry, str) else "running" for name, entry in board.universes.items()}
    return {"trouble": board.trouble, "demo": board.demo, "universes": dict.fromkeys(board.configured) | held}


def _status(view: View) -> dict[str, Any]:
    return {
        "as_of": view.assets[0].as_of if view.assets else None,
        "watermark": None if view.watermark_us == NEVER else rfc3339(view.watermark_us),
        "silent": view.silent,
        "overdue": view.overdue,
        "lag_records": view.lag_records,
        "confidence": view.settings.confidence,
        "differences": [symbol for symbol, own in view.settings.instruments.items() if own.differences],
        "model": view.recent.refit,
    }


def _results(messages: tuple[Asset, ...] | tuple[Portfolio, ...], silent: bool) -> list:
    return [replace(each, status="stale") if silent else each for each in messages]


def _history(recent: Recent) -> dict[str, list]:
    return {
        name: [
            {
                "as_of": close.as_of,
                "pnl": close.pnl,
                "risk": [{"confidence": level, "value_at_risk": limit} for level, limit in before.value_at_risk],
            }
            for before, close in pairwise(closes)
        ]
        for name, closes in recent.closes.items()
    }


def _correlations(view: View) -> dict[str, list]:
    if (forecast := view.forecast) is None:
        return {"symbols": [], "rows": []}
    places = np.flatnonzero(forecast.known)[:MAX_CORRELATED]
    matrix = forecast.joint.correlations().matrix()[np.ix_(places, places)].round(2)
    symbols = [forecast.settings.symbols[place] for place in places]
    return {"symbols": symbols, "rows": [row[: i + 1].tolist() for i, row in enumerate(matrix)]}


class _Part(NamedTuple):
    make: Callable[[View], object]
    source: Callable[[View], object]  # while this stays equal, so does the document
    rest_seconds: float = 0.0  # between pushes


PARTS = {
    "status": _Part(_status, _status),
    "portfolios": _Part(lambda v: _results(v.portfolios, v.silent), lambda v: (v.portfolios, v.silent)),
    "alerts": _Part(
        lambda v: {"portfolios": v.recent.alerts[::-1], "symbols": v.recent.symbol_alerts[::-1]},
        lambda v: (v.recent.alerts, v.recent.symbol_alerts),
    ),
    "history": _Part(lambda v: _history(v.recent), lambda v: v.recent.closes, 0.5),
    "assets": _Part(lambda v: _results(v.assets, v.silent), lambda v: (v.assets, v.silent), 0.5),
    "correlations": _Part(_correlations, lambda v: v.forecast, 2.0),
}


class Documents:
    """However slow or many the readers, a pushed document takes at most a fiftieth of the process's time."""

    def __init__(self) -> None:
        self._lock, self._made = threading.Lock(), dict[tuple[str, str], tuple[object, bytes, float]]()

    def get(self, universe: str, view: View, name: str, pushed: bool = False) -> bytes:
        part = PARTS[name]
        with self._lock:
            source, made, begun = part.source(view), self._made.get((universe, name)), time.monotonic()
            if made is None or (not (pushed and begun < made[2]) and made[0] != source):
                encoded, took = msgspec.json.encode(part.make(view)), time.monotonic() - begun
                made = self._made[universe, name] = source, encoded, begun + min(max(part.rest_seconds, 50 * took), 5)
        return made[1]
