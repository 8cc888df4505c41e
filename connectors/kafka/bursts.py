"""Offering the lanes' next records to the engine all at once, in the order that they would go one by one."""

import numpy as np

from ...engine.burst import MIN_TICKS, Ticks, take_burst
from ...engine.universe import Universe
from ...engine.watermark import Partition
from ..ticks import NOT_A_TICK
from .lanes import Lane

_MAX_ROWS, _MAX_PAUSE = 1 << 16, 512


class Bursts:
    """It offers about what was last taken, and less often while nothing is, so an irregular feed pays little for it."""

    def __init__(self, universe: Universe) -> None:
        self._universe, self._rows = universe, 1024
        self._pause = self._wait = 0  # in records

    def offer(self, lanes: list[Lane], behind: set[Lane], now_us: int, elapsed_us: int) -> bool:
        """Returns whether any record was taken."""
        if self._wait:
            self._wait -= 1
            return False
        lanes = [lane for lane in lanes if lane.waiting]
        taken = 0
        if sum(lane.waiting for lane in lanes) >= MIN_TICKS:
            known, ticks = self._universe.bars.watermark.partitions, self._merged(lanes, behind)
            partitions = [known.get(lane.name) or Partition(lane.name) for lane in lanes]
            taken = take_burst(self._universe, partitions, ticks, now_us, elapsed_us)
            for source, count in enumerate(np.bincount(ticks.sources[:taken]).tolist()):
                lanes[source].drop(count)
        self._rows = min(max(3 * taken, self._rows // 2, 256), _MAX_ROWS)
        self._wait = self._pause = 1 if taken else min(2 * self._pause + 2, _MAX_PAUSE)
        return taken > 0

    def _merged(self, lanes: list[Lane], behind: set[Lane]) -> Ticks:
        """No record goes before one that is ahead of it in its lane, so its turn is the latest of theirs."""
        ahead = [lane.ahead(self._rows // len(lanes) + MIN_TICKS) for lane in lanes]
        sizes = [len(rows.turns) for rows in ahead]
        turns, places, times, prices, _ = map(np.concatenate, zip(*ahead, strict=True))
        for lane, size, end in zip(lanes, sizes, np.cumsum(sizes).tolist(), strict=True):
            np.maximum.accumulate(turns[end - size : end], out=turns[end - size : end])
            if size < lane.waiting or lane in behind:  # what follows is not known here, so the burst must stop
                places[end - 1] = NOT_A_TICK
        order = np.argsort(turns, kind="stable")
        return Ticks(np.repeat(np.arange(len(lanes)), sizes)[order], places[order], times[order], prices[order])
