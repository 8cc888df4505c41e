"""A universe's input: its partitions merged in event time, and finding out which are idle.

A backlog is taken in the order in which it happened, with each bar closed before the next one's ticks. So no portfolio
is marked with one symbol's afternoon and another's morning, and catching up raises the alerts that live running did.
"""

import heapq
import logging
from typing import cast

from ...config.settings import Settings
from ...engine.events import Action, Price, Update
from ...engine.messages import Message
from ...engine.universe import Universe
from ...engine.watermark import NEVER, Partition, Probe
from ..clock import elapsed_us, now_us
from ..failures import Fatal
from .bursts import Bursts
from .client import OutOfRange, Reader, TopicPartition, place
from .cluster import Cluster
from .lanes import Lane
from .rejects import Rejects

log = logging.getLogger(__name__)

_WARN_US = 60_000_000  # between warnings of input that was left out
_SURVEY_US = 2_000_000  # between looks at the topics' partitions and ends
_WAITING_BYTES, _MIN_LANE_BYTES = 32 << 20, 1 << 20  # a partition with more than its share waiting is paused
_OPEN_PRICES = 100_000  # in open bars, beyond which the partition that keeps them open goes first
_MAX_MESSAGES = 500  # from one release


class Intake:
    def __init__(
        self, universe: Universe, settings: Settings, cluster: Cluster, reader: Reader, offsets: dict[str, int]
    ) -> None:
        """Reads on from `offsets` (by partition's name); a partition that is not there, from its beginning."""
        self._universe, self._settings, self._cluster, self._reader = universe, settings, cluster, reader
        self._saved, self._rejects, self._bursts = offsets, Rejects(universe), Bursts(universe)
        self._most_open = min(2000, max(16, _OPEN_PRICES // len(universe.settings.symbols)))
        self._lanes: dict[TopicPartition, Lane] = {}
        self._behind: set[Lane] = set()  # those with records that are not fetched yet
        self._probe: tuple[Probe, dict[TopicPartition, int]] | None = None
        self._idle: set[str] = set()  # found caught up since the waiting records were fetched
        self._held_back: list[Partition] = []  # those whose records wait for an empty one to prove idle
        self._warned_of = self._warn_after_us = 0
        self.stuck = True  # whether nothing can be released until more is fetched
        self._survey()

    def offsets(self) -> dict[TopicPartition, int]:
        """Of the first record in each partition that the universe has not taken."""
        return {
            partition: lane.offset if lane.waiting else self._reader.position(partition)
            for partition, lane in self._lanes.items()
        }

    def lag(self) -> int:
        return sum(max(0, self._ends[partition] - offset) for partition, offset in self.offsets().items())

    @property
    def drained(self) -> bool:
        return not self._behind and not any(lane.waiting for lane in self._lanes.values())

    def _survey(self) -> None:
        """Find new partitions and the ends. It is also how a quiet universe notices that Kafka has gone."""
        universe, topics = self._universe, self._universe.settings.topics
        partitions = self._cluster.partitions(
            topics + [self._settings.positions_topic(universe.name)] * bool(universe.desk.books)
        )
        if partitions != list(self._lanes):
            known = self._saved | {place(partition): offset for partition, offset in self.offsets().items()}
            starts = self._cluster.starts(partitions)
            self._reader.assign({partition: known.get(place(partition), starts[partition]) for partition in partitions})
            self._lanes = {each: Lane(each, universe.settings) for each in partitions}
            self._probe, self.stuck = None, True
            universe.bars.watermark.watch(
                [lane.name for lane in self._lanes.values() if lane.carries_prices], elapsed_us()
            )
        self._ends, self._surveyed_us = self._cluster.ends(partitions), elapsed_us()
        counts = {outcome: universe.bars.counts[outcome] for outcome in ("late", "future", "bad_print", "rejected")}
        if sum(counts.values()) > self._warned_of and elapsed_us() > self._warn_after_us:
            log.warning("input was left out", extra={"universe": universe.name, **counts})
            self._warned_of, self._warn_after_us = sum(counts.values()), elapsed_us() + _WARN_US

    def fetch(self, wait_seconds: float) -> None:
        """Poll, unless there is work to do without."""
        if elapsed_us() - self._surveyed_us > _SURVEY_US:
            self._survey()
        if not self.stuck:
            return
        bars, share = self._universe.bars, max(_WAITING_BYTES // len(self._lanes), _MIN_LANE_BYTES)
        self._reader.pause_only({partition for partition, lane in self._lanes.items() if lane.bytes > share})
        try:
            batches = self._reader.poll(wait_seconds)
        except OutOfRange as error:
            raise Fatal(
                f"Kafka no longer holds {error}, so input was lost unread; to carry on past it, "
                f"run `volstream reset CONFIG {self._universe.name} --skip-lost-input`"
            ) from None
        for partition, fetched in batches.items():
            self._idle.clear()
            if (lane := self._lanes[partition]).carries_prices:
                bars.counts["ignored"] += lane.take_prices(fetched, bars.leap_us)
            else:
                lane.take_positions(fetched, self._is_ours, now_us())
        self._behind = {
            lane
            for partition, lane in self._lanes.items()
            if self._reader.position(partition) < max(self._ends[partition], self._reader.known_end(partition))
        }
        self.stuck = False

    def _is_ours(self, universe: str | None, portfolio: str) -> bool:
        """A change that is nobody's is everybody's, so that it is rejected and not lost in silence."""
        name, universes = self._universe.name, self._settings.universes
        if universe is not None and universe in universes:
            return universe == name
        return portfolio in self._universe.desk.books or not any(
            portfolio in each.portfolios for each in universes.values()
        )

    def release(self) -> list[Message]:
        """Give the universe records until a bar is sealed or it is `stuck`. Returns the messages on the way."""
        bars, desk, now, elapsed = self._universe.bars, self._universe.desk, now_us(), elapsed_us()
        lanes, grace_us = list(self._lanes.values()), self._universe.settings.grace_us
        while self._held_back:  # however long the wait was, it was no silence of the feed
            self._held_back.pop().heard_us = elapsed
        heap, blocked = _by_turn(lanes), any(not lane.waiting for lane in self._behind)
        while heap and not blocked and not bars.ready and len(desk.outbox) < _MAX_MESSAGES:
            if bars.ends and (heap[0][0] >= bars.ends[0] + grace_us or len(bars.ends) > self._most_open):
                self._foresee([lanes[i] for _, i in heap], now)
                if bars.ready:
                    break
                clock_us, slowest = self._slowest(lanes)
                if blocked := slowest >= 0 and bars.would_move(clock_us):  # only empty lanes keep the bar open
                    break
                if len(bars.ends) > self._most_open:
                    heap = sorted((NEVER if i == slowest else turn_us, i) for turn_us, i in heap)
            elif self._bursts.offer(lanes, self._behind, now, elapsed):
                heap = _by_turn(lanes)
                continue
            lane = lanes[i := heap[0][1]]
            self._give(lane, now, elapsed)
            if lane.waiting:
                heapq.heapreplace(heap, (lane.turn_us, i))
            else:
                heapq.heappop(heap)
                blocked = lane in self._behind
        if not bars.ready and (blocked or not heap):
            self._pass_idle_partitions()
            self.stuck = not bars.ready
        return self._universe.between_closes()

    def _foresee(self, lanes: list[Lane], now: int) -> None:
        """Bring the others up to the first lane's tick, or a thinly traded one would hold the bar open past it."""
        first = lanes[0].head
        for lane in lanes[1:] if first.events and first.all_prices else ():
            if (head := lane.head).events and head.all_prices:
                self._universe.bars.foresee(lane.name, cast(Price, head.events[0]), lanes[0].turn_us, now)

    def _slowest(self, lanes: list[Lane]) -> tuple[int, int]:
        """The earliest clock among the lanes with prices waiting, and that lane's place; -1 if there is none."""
        clocks = self._universe.bars.watermark.partitions
        waiting = ((i, lane) for i, lane in enumerate(lanes) if lane.waiting and lane.carries_prices)
        return min(((clocks[lane.name].clock_us, i) for i, lane in waiting), default=(NEVER, -1))

    def _give(self, lane: Lane, now: int, elapsed: int) -> None:
        """One record."""
        universe, (events, all_prices, record, reason), reasons = self._universe, lane.head, []
        if all_prices:
            universe.bars.add(lane.name, cast(list[Price], events), now, elapsed)
        for event in () if all_prices else events:
            if isinstance(event, Update):
                reasons.append(universe.desk.update(event, now))
            elif isinstance(event, Action):
                reasons.append(universe.announce(event))
            else:
                universe.bars.add(lane.name, [event], now, elapsed)
        if record and (reason := next(filter(None, reasons), reason)):
            universe.desk.outbox += self._rejects.of(record, reason)
        lane.drop(1)

    def _pass_idle_partitions(self) -> None:
        """A quiet partition is idle only once it is read to an end that was asked for after the probe was made."""
        bars, lanes = self._universe.bars, {lane.name: lane for lane in self._lanes.values() if lane.carries_prices}
        self._held_back = [bars.watermark.partitions[name] for name, lane in lanes.items() if lane.waiting]
        for partition in self._held_back:
            bars.watermark.touch(partition, elapsed_us())
        if self._probe is None and (probe := bars.probe(now_us(), elapsed_us())):
            known = bool(self._held_back) and self._idle.issuperset(probe.quiet)
            self._probe = probe, {} if known else self._cluster.ends(lanes[name].partition for name in probe.quiet)
        if self._probe is not None:
            probe, ends = self._probe
            if not bars.watermark.stayed_quiet(probe):
                self._probe = None
            elif all(self._reader.position(partition) >= end for partition, end in ends.items()):
                bars.confirm(probe)
                self._probe, self._idle = None, set(probe.quiet)


def _by_turn(lanes: list[Lane]) -> list[tuple[int, int]]:
    """A heap of the lanes' next turns, each with its lane's place."""
    return sorted((lane.turn_us, i) for i, lane in enumerate(lanes) if lane.waiting)
