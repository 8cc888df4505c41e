"""Where the loops leave their latest figures for HTTP to read."""

import threading
import time
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ...engine.messages import Alert, Asset, Portfolio, Status
from ...engine.view import UniverseView
from ..failures import REGISTRY_FAILED
from .trails import DayPath, VolatilityRow

WAITING_FOR_REGISTRY = "waiting for the schema registry"
_FRESH_SECONDS = 10
LATENCY_BOUNDS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, float("inf"))


class Latencies(NamedTuple):
    """A cumulative histogram: how many were at or under each of LATENCY_BOUNDS_SECONDS."""

    counts: tuple[int, ...] = (0,) * len(LATENCY_BOUNDS_SECONDS)
    total_seconds: float = 0.0

    def add(self, seconds: float) -> "Latencies":
        first = bisect_left(LATENCY_BOUNDS_SECONDS, seconds)
        counts = self.counts[:first] + tuple(count + 1 for count in self.counts[first:])
        return Latencies(counts, self.total_seconds + seconds)


@dataclass(frozen=True)
class LiveUniverse:
    """A running universe, as of its last published message. Counts are since this process took it on."""

    view: UniverseView
    assets: tuple[Asset, ...]  # the latest message of each, with the status `stale` while the feed is silent
    portfolios: tuple[Portfolio, ...]
    alerts: dict[str, int]  # by kind
    exceptions: dict[tuple[str, float], int]  # alerts, by portfolio and confidence
    refits: dict[str, int]  # by outcome
    refit_seconds: float | None
    latencies: Latencies
    lag_records: int | None
    closes: Mapping[str, Portfolio]  # these four by portfolio: its last close's message
    close_statuses: Mapping[str, Mapping[str, Status]]  # and then by bar
    paths: Mapping[str, DayPath]
    exception_alerts: Mapping[str, tuple[Alert, ...]]  # its latest that stand, oldest first
    volatilities: tuple[VolatilityRow, ...]  # of the latest closes, oldest first
    holds: tuple[str, ...] = ()
    made_at: float = field(default_factory=time.monotonic)


def is_paused_for_schemas(entry: LiveUniverse | str) -> bool:
    return isinstance(entry, str) and entry.startswith((WAITING_FOR_REGISTRY, f"failed: {REGISTRY_FAILED}"))


class StatusRegistry:
    """Owns what this process says of itself: for each universe that it holds, live figures or why there are none.

    Any thread may post and read, and a reader never sees half of an update.
    """

    def __init__(self, configured: Iterable[str], demo: bool = False) -> None:
        self.configured = list(configured)  # the universes in the settings, whoever holds them
        self.demo = demo
        self.trouble: str | None = "starting"  # what keeps the process as a whole from being ready
        self._lock = threading.Lock()
        self._entries: Mapping[str, LiveUniverse | str] = {}  # replaced, never altered

    def post(self, universe: str, entry: LiveUniverse | str) -> None:
        with self._lock:
            self._entries = {**self._entries, universe: entry}

    def withdraw(self, universe: str) -> None:
        with self._lock:
            self._entries = {name: entry for name, entry in self._entries.items() if name != universe}

    @property
    def universes(self) -> dict[str, LiveUniverse | str]:
        """A loop that is stuck, or a process that was paused, does not pass its old figures off as live."""
        oldest = time.monotonic() - _FRESH_SECONDS
        return {
            name: "stalled" if isinstance(entry, LiveUniverse) and entry.made_at < oldest else entry
            for name, entry in self._entries.items()
        }

    def problems(self) -> list[str]:
        """Why the process is not ready; empty if it is."""
        problems = [self.trouble] if self.trouble else []
        for name, entry in self.universes.items():
            if isinstance(entry, str):
                problems.append(f"{name}: {entry}")
            else:
                problems += [f"{name}: held up: {hold}" for hold in entry.holds]
        return problems
