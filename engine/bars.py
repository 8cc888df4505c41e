"""Prices become bars, and event time seals them.

Whether a price is late depends on its own partition's clock, so the way partitions interleave changes no bar.
"""

from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..config.durations import DAY_US, HOUR_US
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from .actions import Actions, Adjustment
from .events import Price
from .prints import Prints
from .timeline import Timeline
from .watermark import NEVER, Partition, Probe, Watermark

CLOSE = 2**62  # in place of a time: an explicit close outranks any tick
_CLOSE_LEAD_US = DAY_US + 14 * HOUR_US  # a date begins this long before its UTC end, in the earliest time zone
_WEEK_US = 7 * DAY_US

OUTCOMES = ("accepted", "repeated", "late", "future", "ignored", "off_session", "bad_print", "bad_quote", "rejected")


class Bar(NamedTuple):
    end_us: int
    prices: Floats  # by symbol, NaN for none
    adjustments: tuple[Adjustment, ...] = ()  # in force from its start


class OpenBar:
    """The best price so far for each symbol's place: (time or CLOSE, partition, price)."""

    __slots__ = ("changed", "closes", "last")

    def __init__(self, last: dict[int, tuple[int, str, float]]) -> None:
        self.last = last
        self.closes = sum(entry[0] == CLOSE for entry in last.values())
        self.changed = True  # since it was last journalled


class Bars:
    def __init__(self, settings: UniverseSettings) -> None:
        self._places = {symbol: place for place, symbol in enumerate(settings.symbols)}
        self._daily, self._grace_us, self._max_future_us = settings.daily, settings.grace_us, settings.max_future_us
        self.leap_us = max(4 * DAY_US if settings.daily else HOUR_US, 2 * settings.grace_us, 2 * settings.bar_us)
        self._span = (0, 0)  # of the bar that the last tick fell in
        self._now_us = NEVER
        self.timeline, self.prints = Timeline(settings), Prints(settings)
        self.actions = Actions(settings, self.timeline)
        self.watermark = Watermark(settings.idle_timeout_us)
        self.open: dict[int, OpenBar] = {}  # by end; sealed bars stay until they are popped
        self.ends: list[int] = []  # of those, in order
        self.sealed_us = NEVER  # bars that end by this time can no longer change
        self.counts: Counter[str] = Counter()
        self.on_tick: Callable[[int, int, float], None] | None = None  # place, time, price: of the oldest open bar

    def add(self, source: str, prices: Iterable[Price], now_us: int, elapsed_us: int) -> None:
        """Bin a partition's next prices. `now_us` is the wall clock and `elapsed_us` a monotonic one.

        A price that leaps far ahead of its partition is held until the next one confirms or refutes it.
        """
        partition, counts, grace, active = self.watermark.partitions[source], self.counts, self._grace_us, False
        self._now_us = now_us
        for symbol, time, value, is_close in prices:
            if symbol not in self._places or (is_close and not self._daily):
                counts["ignored"] += 1
                continue
            if time - now_us > self._max_future_us + is_close * _CLOSE_LEAD_US:
                counts["future"] += 1
                continue
            start, end = self._span
            if is_close or not start <= time < end:
                if (span := self.timeline.hours(time) if is_close else self.timeline.bar(time)) is None:
                    counts["off_session"] += 1
                    continue
                self._span = _, end = span
                time = end - 1 if is_close else time
            if value != value:
                counts["bad_quote"] += 1
            elif end <= self.sealed_us or end + grace <= partition.clock_us:
                counts["late"] += 1
            else:
                active = True
                if partition.held is not None:
                    self._settle_leap(partition, 2 * time > partition.clock_us + partition.held[1])
                if end + grace <= partition.clock_us:
                    counts["late"] += 1
                elif time > partition.clock_us + self.leap_us and partition.clock_us != NEVER:
                    partition.held = symbol, time, value, is_close
                else:
                    self._admit(partition, self._places[symbol], time, value, is_close, end)
        if active:
            if partition.heard_us != elapsed_us:
                self.watermark.touch(partition, elapsed_us)
            if self.prints.suspects or (self.ends and partition.clock_us >= self.ends[0] + grace):
                self._seal(self.watermark.certain_us())

    def foresee(self, source: str, price: Price, time_us: int, now_us: int) -> None:
        """`price` is a partition's next. If it is sure to take that one's clock past `time_us`, go that far now."""
        partition, (_, time, value, is_close) = self.watermark.partitions[source], price
        ordinary = not is_close and value == value and partition.held is None
        in_reach = partition.clock_us < time_us <= time <= min(now_us, partition.clock_us + self.leap_us)
        if ordinary and in_reach and self.timeline.bar(time) is not None:
            partition.clock_us = time_us
            self._seal(self.watermark.certain_us())

    def _admit(self, partition: Partition, place: int, time: int, value: float, is_close: bool, end: int) -> None:
        prints = self.prints
        if place in prints.suspects:
            overdue = partition.clock_us >= prints.suspects[place][0] + prints.wait_us
            self._settle_print(place, overdue or not prints.refutes(place, value))
        if time > partition.clock_us:
            # Never past the present: a price that is stamped early must not make the true ones late.
            partition.clock_us = time if time < self._now_us else max(self._now_us, partition.clock_us)
        if is_close:
            prints.restart_from(place, value)
            self._bin(place, (CLOSE, partition.name, value), end)
        elif prints.passes(place, value):
            self._bin(place, (time, partition.name, value), end)
        else:
            prints.suspects[place] = time, value, partition.name, end

    def reopen(self, end_us: int, last: dict[int, tuple[int, str, float]]) -> OpenBar:
        """Open a bar, with the prices that it already had."""
        insort(self.ends, end_us)
        self.open[end_us] = bar = OpenBar(last)
        return bar

    def _bin(self, place: int, entry: tuple[int, str, float], end: int) -> None:
        bar = self.open.get(end) or self.reopen(end, {})
        old, time = bar.last.get(place), entry[0]
        if old is not None and (old == entry or old[0] == time == CLOSE):
            self.counts["repeated"] += 1
            return
        self.counts["accepted"] += 1
        if old is None or old[0] < time or old[:2] <= entry[:2]:
            bar.last[place], bar.changed = entry, True
            if time != CLOSE and end == self.ends[0] and self.on_tick is not None:
                self.on_tick(place, time, entry[2])
        if time == CLOSE:
            bar.closes += 1
            if bar.closes == len(self._places):
                self._seal(end + self._grace_us)

    def _settle_print(self, place: int, genuine: bool) -> None:
        time, value, source, end = self.prints.suspects.pop(place)
        if not genuine:
            self.counts["bad_print"] += 1
        elif end <= self.sealed_us:
            self.counts["late"] += 1
        else:
            self.prints.believe(place, value)
            self._bin(place, (time, source, value), end)

    def _settle_leap(self, partition: Partition, genuine: bool) -> None:
        held, partition.held = partition.held, None
        if held is None:
            return
        symbol, time, value, is_close = held
        span = self.timeline.bar(time)
        if not genuine:
            self.counts["future"] += 1
        elif span is None or span[1] <= self.sealed_us:
            self.counts["late"] += 1
        else:
            self._admit(partition, self._places[symbol], time, value, is_close, span[1])

    def _seal(self, watermark_us: int) -> None:
        """Seal the bars that `watermark_us` has passed. A period without prices stays open to them."""
        for partition in self.watermark.partitions.values():
            if partition.held is not None and partition.held[1] < watermark_us:
                self._settle_leap(partition, True)
        for place in self._overdue(watermark_us):
            self._settle_print(place, True)
        self.sealed_us = self._sealed_by(watermark_us)

    def _overdue(self, watermark_us: int) -> list[int]:
        return [place for place, each in self.prints.suspects.items() if each[0] + self.prints.wait_us <= watermark_us]

    def _sealed_by(self, watermark_us: int) -> int:
        """A suspect print keeps its bar open."""
        last = min([watermark_us - self._grace_us, *(each[3] - 1 for each in self.prints.suspects.values())])
        passed = bisect_right(self.ends, last)
        return max(self.sealed_us, self.ends[passed - 1]) if passed else self.sealed_us

    def calm_until_us(self) -> int:
        """The time before which no tick of another symbol can seal a bar, or settle a print or a leap."""
        held = [each.held[1] for each in self.watermark.partitions.values() if each.held is not None]
        suspects = [each[0] + self.prints.wait_us for each in self.prints.suspects.values()]
        return min([self.ends[0] + self._grace_us, *held, *suspects])

    def would_move(self, watermark_us: int) -> bool:
        """Whether that watermark would seal a bar or settle a print."""
        return bool(self._overdue(watermark_us)) or self._sealed_by(watermark_us) > self.sealed_us

    def probe(self, now_us: int, elapsed_us: int) -> Probe | None:
        """What could be sealed or settled if the quiet partitions are caught up; None if nothing."""
        probe = self.watermark.probe(now_us, elapsed_us)
        return probe if probe and (self.would_move(probe.watermark_us) or self._believable(probe)) else None

    def confirm(self, probe: Probe) -> None:
        """Act on `probe`: its partitions have been read to where they ended after it was made."""
        if self.watermark.stayed_quiet(probe):
            self._now_us = probe.now_us
            for partition in self._believable(probe):
                self._settle_leap(partition, True)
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
        self._seal(CLOSE)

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
        adjustments = self.actions.before(end)
        self.actions.pass_to(end)
        return Bar(end, prices, adjustments)
