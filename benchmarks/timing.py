"""Timing rivals fairly on a noisy machine, and the rows of the table that `make bench` prints."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple


def median_seconds(
    rivals: Mapping[str, Callable[[], object]],
    rounds: int = 7,
    prepare: Callable[[str], object] = str,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Each rival's median time. They take turns, after one untimed call each, so that noise falls on all alike.

    `prepare` is called with a rival's name before each of its turns, and is not timed.
    """
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, call in rivals.items():
            prepare(name)
            start = clock()
            call()
            times[name].append(clock() - start)
    return {name: statistics.median(each[1:]) for name, each in times.items()}


def duration(seconds: float) -> str:
    unit, size = ("us", 1e-6) if seconds < 1e-3 else ("ms", 1e-3) if seconds < 1 else ("s", 1.0)
    return f"{seconds / size:.3g} {unit}"


class Row(NamedTuple):
    """`ours` and `theirs` are seconds for one job, and `aim` is the least ratio of theirs to ours that is wanted."""

    job: str
    ours: float
    peer: str
    theirs: float
    aim: float
    note: str = ""

    def __str__(self) -> str:
        ratio = float(self.theirs / self.ours)
        cells = [self.job, duration(self.ours), f"{self.peer}: {duration(self.theirs)}", f"{ratio:.3g}"]
        return "| " + " | ".join([*cells, f"{self.aim:g}" + ", missed" * (ratio < self.aim), self.note]) + " |"
