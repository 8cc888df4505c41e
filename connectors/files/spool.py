"""Putting any number of prices in time order, in bounded memory: sorted runs on disk, merged as they are read."""

import heapq
import tempfile
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

# The time, the file's number, the place in that file, the line, the symbol's number, the price, and if it is a close.
Entry = tuple[int, int, int, int, int, float, bool]
_ENTRY = np.dtype("i8, i4, i8, i8, i4, f8, ?")
RUN_ENTRIES, _MERGE_ENTRIES = 100_000, 50_000


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        self._runs: list[tuple[int, int, tuple, tuple]] = []  # the first entry's place, the count, the first and last
        self.count = 0

    def __del__(self) -> None:
        self._file.close()

    def add(self, entries: list[Entry], newest_first: bool) -> None:
        """At most RUN_ENTRIES, of one file. If that has the `newest_first`, it has them so within one time too."""
        run = np.array(entries, _ENTRY)
        run["f2"] *= -1 if newest_first else 1
        run = run[np.lexsort((run["f2"], run["f0"]))]
        self._file.seek(0, 2)
        self._file.write(run.tobytes())
        self._runs.append((self.count, len(run), run[0].item(), run[-1].item()))
        self.count += len(run)

    def _read(self, start: int, count: int, step: int) -> Iterator[Entry]:
        for place in range(start, start + count, step):
            self._file.seek(place * _ENTRY.itemsize)
            data = self._file.read(min(step, start + count - place) * _ENTRY.itemsize)
            yield from np.frombuffer(data, _ENTRY).tolist()

    def __iter__(self) -> Iterator[Entry]:
        runs = sorted(self._runs, key=lambda run: run[2])
        readers = [self._read(start, count, max(64, _MERGE_ENTRIES // (len(runs) + 4))) for start, count, *_ in runs]
        return chain(*readers) if all(a[3] < b[2] for a, b in pairwise(runs)) else heapq.merge(*readers)
