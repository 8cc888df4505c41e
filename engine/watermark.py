"""How far event time has come, over partitions that may be behind, or silent."""

from dataclasses import dataclass
from typing import NamedTuple

from .events import Price

NEVER = -(2**62)


@dataclass(slots=True)
class Partition:
    name: str
    clock_us: int = NEVER  # the latest event time accepted from it
    held: Price | None = None
    heard_us: int = 0  # on the monotonic clock


class Probe(NamedTuple):
    """The watermark that holds if the `quiet` partitions prove to have no backlog."""

    quiet: list[str]
    watermark_us: int
    now_us: int
    elapsed_us: int


class Watermark:
    def __init__(self, idle_timeout_us: int) -> None:
        self._idle_timeout_us = idle_timeout_us
        self.partitions: dict[str, Partition] = {}

    def watch(self, names: list[str], elapsed_us: int) -> None:
        """Wait for exactly these partitions from now on. Known ones keep their clocks."""
        self.partitions = {name: self.partitions.get(name) or Partition(name) for name in names}
        for partition in self.partitions.values():
            partition.heard_us = elapsed_us

    def touch(self, partition: Partition, elapsed_us: int) -> None:
        """Note a price from `partition`. When a silent feed resumes, all its partitions get time to be heard."""
        silent = all(elapsed_us - other.heard_us >= self._idle_timeout_us for other in self.partitions.values())
        for woken in self.partitions.values() if silent else [partition]:
            woken.heard_us = elapsed_us

    def certain_us(self) -> int:
        """The time that every partition has passed."""
        return min(partition.clock_us for partition in self.partitions.values())

    def probe(self, now_us: int, elapsed_us: int) -> Probe | None:
        """The watermark without the quiet partitions; None if there are none.

        When all are quiet, event time moves on from the latest price at the monotonic clock's pace, never past now.
        """
        partitions = self.partitions.values()
        quiet = [each.name for each in partitions if elapsed_us - each.heard_us >= self._idle_timeout_us]
        if not quiet:
            return None
        if active := [each.clock_us for each in partitions if elapsed_us - each.heard_us < self._idle_timeout_us]:
            return Probe(quiet, min(active), now_us, elapsed_us)
        silence_us = elapsed_us - max(each.heard_us for each in partitions)
        return Probe(quiet, min(max(each.clock_us for each in partitions) + silence_us, now_us), now_us, elapsed_us)

    def stayed_quiet(self, probe: Probe) -> bool:
        return all(self.partitions[name].heard_us < probe.elapsed_us for name in probe.quiet)
