"""Prices become bars, and event time seals them.

Whether a price is late depends on its own partition's clock, so the way partitions interleave changes no bar.
"""

from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..config.durations import DAY_US, HOUR_US
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from .watermark import NEVER, Partition, Price, Probe, Watermark

_CLOSE = 2**62  # an explicit close outranks any tick's time
_CLOSE_LEAD_US = DAY_US + 14 * HOUR_US  # a date begins this long before its UTC end, in the earliest time zone
_WEEK_US = 7 * DAY_US

OUTCOMES = ("accepted", "repeated", "late", "future", "ignored", "rejected")


class Bar(NamedTuple):
    end_us: int
    prices: Floats  # by symbol, NaN for none


class OpenBar:
    """The best price so far for each symbol's place: (time or _CLOSE, partition, price)."""

    __slots__ = ("changed", "closes", "last")

    def __init__(self, last: dict[int, tuple[int, str, float]]) -> None:
        self.last = last
        self.closes = sum(entry[0] == _CLOSE for entry in last.values())
        self.changed = True  # since it was last journalled


class Bars:
    def __init__(self, settings: UniverseSettings) -> None:
        self._settings = settings
        self._places = {symbol: place for place, symbol in enumerate(settings.symbols)}
        self._length_us, self._grace_us = settings.bar_us, settings.grace_us
        self._leap_us = max(4 * DAY_US if settings.daily else HOUR_US, 2 * settings.grace_us, 2 * settings.bar_us)
        self.watermark = Watermark(settings.idle_timeout_us)
        self.open: dict[int, OpenBar] = {}  # by end; sealed bars stay until they are popped
        self.ends: list[int] = []  # of those, in order
        self.sealed_us = NEVER  # bars that end by this time can no longer change
        self._now_us = NEVER
        self.counts: Counter[str] = Counter()

    def add(self, source: str, prices: Iterable[Price], now_us: int, elapsed_us: int) -> None:
        """Bin a partition's next prices. `now_us` is the wall clock and `elapsed_us` a monotonic one.

        A price that leaps far ahead of its partition is held until the next one confirms or refutes it.
        """
        partition, places, counts = self.watermark.partitions[source], self._places, self.counts
        length, grace, leap, daily = self._length_us, self._grace_us, self._leap_us, self._settings.daily
        self._now_us, latest, active = now_us, now_us + self._settings.max_future_us, False
        for price in prices:
            symbol, time, _, is_close = price
            end = time - time % length + length
            if symbol not in places or (is_close and not daily):
                counts["ignored"] += 1
            elif time > (latest + _CLOSE_LEAD_US if is_close else latest):
                counts["future"] += 1
            elif end <= self.sealed_us or end + grace <= partition.clock_us:
                counts["late"] += 1
            else:
                active = True
                if partition.held is not None:
                    self._settle(partition, 2 * time > partition.clock_us + partition.held[1])
                if end + grace <= partition.clock_us:
                    counts["late"] += 1
                elif time > partition.clock_us + leap and partition.clock_us != NEVER:
                    partition.held = price
                else:
                    self._bin(partition, price, end)
        if active:
            self.watermark.touch(partition, elapsed_us)
            self._seal(self.watermark.certain_us())

    def reopen(self, end_us: int, last: dict[int, tuple[int, str, float]]) -> OpenBar:
        """Open a bar, with the prices that it already had."""
        insort(self.ends, end_us)
        self.open[end_us] = bar = OpenBar(last)
        return bar

    def _bin(self, partition: Partition, price: Price, end: int) -> None:
        symbol, time, value, is_close = price
        if time > partition.clock_us:
            # Never past the present: a price that is stamped early must not make the true ones late.
            partition.clock_us = time if time < self._now_us else max(self._now_us, partition.clock_us)
        bar = self.open.get(end) or self.reopen(end, {})
        place, entry = self._places[symbol], (_CLOSE if is_close else time, partition.name, value)
        old = bar.last.get(place)
        if old is not None and (old == entry or old[0] == entry[0] == _CLOSE):
            self.counts["repeated"] += 1
            return
        self.counts["accepted"] += 1
        if old is None or old[0] < entry[0] or old[:2] <= entry[:2]:
            bar.last[place], bar.changed = entry, True
        if is_close:
            bar.closes += 1
            if bar.closes == len(self._places):
                self._seal(end + self._grace_us)

    def _settle(self, partition: Partition, genuine: bool) -> None:
        held, partition.held = partition.held, None
        if held is None:
            return
        end = held[1] - held[1] % self._length_us + self._length_us
        if not genuine:
            self.counts["future"] += 1
        elif end <= self.sealed_us:
            self.counts["late"] += 1
        else:
            self._bin(partition, held, end)

    def _seal(self, watermark_us: int) -> None:
        """Seal the bars that `watermark_us` has passed. A period without prices stays open to them."""
        if watermark_us - self._grace_us < self.sealed_us + self._length_us:
            return
        for partition in self.watermark.partitions.values():
            if partition.held is not None and partition.held[1] < watermark_us:
                self._settle(partition, True)
        self.sealed_us = self._sealed_by(watermark_us)

    def _sealed_by(self, watermark_us: int) -> int:
        passed = bisect_right(self.ends, watermark_us - self._grace_us)
        return max(self.sealed_us, self.ends[passed - 1]) if passed else self.sealed_us

    def probe(self, now_us: int, elapsed_us: int) -> Probe | None:
        """What could be sealed or settled if the quiet partitions are caught up; None if nothing."""
        probe = self.watermark.probe(now_us, elapsed_us)
        if probe is None:
            return None
        seals = self._sealed_by(probe.watermark_us) > self.sealed_us
        return probe if seals or self._believable(probe) else None

    def confirm(self, probe: Probe) -> None:
        """Act on `probe`: its partitions have been read to where they ended after it was made."""
        if self.watermark.stayed_quiet(probe):
            self._now_us = probe.now_us
            for partition in self._believable(probe):
                self._settle(partition, True)
            self._seal(probe.watermark_us)

    def _believable(self, probe: Probe) -> list[Partition]:
        """Quiet partitions whose held price, with none to refute it, is within a week of their clock or of now."""
        return [
            partition
            for partition in map(self.watermark.partitions.__getitem__, probe.quiet)
            if partition.held is not None
            and min(partition.held[1] - partition.clock_us, probe.now_us - partition.held[1]) <= _WEEK_US
        ]

    def finish(self) -> None:
        """The input has ended: seal all."""
        self._seal(_CLOSE)

    @property
    def ready(self) -> bool:
        """Whether a sealed bar waits."""
        return bool(self.ends) and self.ends[0] <= self.sealed_us

    def pop(self) -> Bar:
        """The oldest sealed bar."""
        end = self.ends.pop(0)
        last = self.open.pop(end).last
        prices = np.full(len(self._places), np.nan)
        prices[list(last)] = [entry[2] for entry in last.values()]
        return Bar(end, prices)
