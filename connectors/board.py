"""Where the loops leave their latest figures for HTTP to read. A reader never sees half of an update."""

import threading
import time
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..config.universe import UniverseSettings
from ..engine.desk.what_if import Standing
from ..engine.forecast import Forecast
from ..engine.messages import Asset, Portfolio
from ..engine.recent import Recent

_FRESH_SECONDS = 10
LATENCY_BOUNDS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, float("inf"))


class Latencies(NamedTuple):
    """A cumulative histogram."""

    counts: tuple[int, ...] = (0,) * len(LATENCY_BOUNDS_SECONDS)
    total_seconds: float = 0.0

    def add(self, seconds: float) -> "Latencies":
        first = bisect_left(LATENCY_BOUNDS_SECONDS, seconds)
        return Latencies(tuple(n + (i >= first) for i, n in enumerate(self.counts)), self.total_seconds + seconds)


@dataclass(frozen=True)
class View:
    """A running universe, as of its last published message."""

    assets: tuple[Asset, ...]
    portfolios: tuple[Portfolio, ...]
    records: dict[str, int]
    alerts: dict[str, int]
    exceptions: dict[tuple[str, float], int]  # alerts, by portfolio and confidence
    refits: dict[str, int]
    refit_seconds: float | None
    latencies: Latencies
    model_version: int
    last_bar_us: int
    watermark_us: int
    open_bars: int
    lag_records: int | None
    silent: bool
    overdue: bool  # the next bar should have closed long ago
    standing: Standing | None
    forecast: Forecast | None
    settings: UniverseSettings
    recent: Recent
    made_at: float = field(default_factory=time.monotonic)


class Board:
    """Each universe that this process holds has a View, or a word on why it has none."""

    def __init__(self, configured: Iterable[str], demo: bool = False) -> None:
        self.configured, self.demo = list(configured), demo
        self._lock = threading.Lock()
        self._entries: Mapping[str, View | str] = {}
        self.trouble: str | None = "starting"  # what keeps the process as a whole from being ready

    def post(self, universe: str, entry: View | str | None) -> None:
        """None takes the universe off the board."""
        with self._lock:
            entries = {**self._entries, universe: entry}
            self._entries = {name: each for name, each in entries.items() if each is not None}

    @property
    def universes(self) -> dict[str, View | str]:
        """A loop that is stuck, or a process that was paused, does not pass its old figures off as live."""
        oldest = time.monotonic() - _FRESH_SECONDS
        return {
            name: "stalled" if isinstance(entry, View) and entry.made_at < oldest else entry
            for name, entry in self._entries.items()
        }

    def problems(self) -> list[str]:
        """Why the process is not ready; empty if it is."""
        waiting = [f"{name}: {entry}" for name, entry in self.universes.items() if isinstance(entry, str)]
        return [self.trouble, *waiting] if self.trouble else waiting
