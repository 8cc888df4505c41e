"""Which markets were closed in the bars of the models' window."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from ...models.covariance.closures import Closures
from ..saving import Time, require_size
from ..symbols import Reindexing
from .market_calendar import Closure


class SavedClosure(Struct, frozen=True, array_like=True):
    """One bar's Closure. `is_closed` has a bit for each symbol."""

    end_us: Time
    is_closed: bytes
    is_off_day: bool


class ClosureLog:
    """Owns the closure of each recent bar that had one."""

    def __init__(self, symbol_count: int) -> None:
        self._symbol_count = symbol_count
        self._closures: dict[int, Closure] = {}  # by the bar's end, oldest first
        self._off_ends_us: list[int] = []

    def add(self, end_us: int, closure: Closure) -> None:
        self._closures[end_us] = closure
        if closure.is_off_day:
            self._off_ends_us.append(end_us)

    def forget_before(self, end_us: int) -> None:
        while self._closures and next(iter(self._closures)) < end_us:
            del self._closures[next(iter(self._closures))]
        del self._off_ends_us[: bisect_left(self._off_ends_us, end_us)]

    def bars_to_hold(self, count: int, ends_us: Sequence[int], skip: int = 0) -> int:
        """How many of the bars that end `skip` before the last it takes to have `count` that are not off days."""
        stop = len(ends_us) - skip
        bars = count
        while self._off_ends_us and stop > 0:
            first_us = ends_us[max(stop - bars, 0)]
            off_days = bisect_right(self._off_ends_us, ends_us[stop - 1]) - bisect_left(self._off_ends_us, first_us)
            if bars == count + off_days:
                break
            bars = count + off_days
        return bars

    def of(self, ends_us: Sequence[int]) -> Closures | None:
        """None if those bars had none."""
        rows = [row for row, end_us in enumerate(ends_us) if end_us in self._closures] if self._closures else []
        if not rows:
            return None
        closures = Closures(np.zeros((len(ends_us), self._symbol_count), bool), np.zeros(len(ends_us), bool))
        for row in rows:
            closures.is_closed[row], closures.is_off_day[row] = self._closures[ends_us[row]]
        return closures

    def are_off_days(self, ends_us: Sequence[int]) -> np.ndarray:
        return np.isin(ends_us, self._off_ends_us)

    def save(self) -> list[SavedClosure]:
        return [
            SavedClosure(end_us, np.packbits(is_closed).tobytes(), is_off_day)
            for end_us, (is_closed, is_off_day) in self._closures.items()
        ]

    def restore(self, saved: list[SavedClosure]) -> None:
        for each in saved:
            require_size(len(each.is_closed) == -(-self._symbol_count // 8), "a list of closed markets")
            is_closed = np.unpackbits(np.frombuffer(each.is_closed, np.uint8), count=self._symbol_count).astype(bool)
            self.add(each.end_us, Closure(is_closed, each.is_off_day))

    def reindex(self, reindexing: Reindexing, newcomers: "ClosureLog") -> None:
        """A bar that had no closure before gets none."""
        self._symbol_count = len(reindexing.symbols)
        for end_us, closure in self._closures.items():
            known = newcomers._closures.get(end_us)
            is_closed = reindexing.columns(closure.is_closed, False if known is None else known.is_closed)
            self._closures[end_us] = closure._replace(is_closed=is_closed)
