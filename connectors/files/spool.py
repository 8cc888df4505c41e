"""Putting any number of prices in time order, in bounded memory: sorted runs on disk, merged as they are read."""

import heapq
import os
import tempfile
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

# An entry is a price and where it came from. Entries sort by their fields, in this order.
ENTRY_DTYPE = np.dtype(
    [
        ("time_us", "i8"),
        ("file_index", "i4"),
        ("sequence", "i8"),  # its position among the prices of its file
        ("line", "i8"),
        ("symbol_index", "i4"),
        ("value", "f8"),
        ("is_close", "?"),
    ]
)
Entry = tuple[int, int, int, int, int, float, bool]  # those fields; one is made for every price, so it is a plain tuple
Run = NDArray[np.void]  # of ENTRY_DTYPE: consecutive entries of one file, and at least one

RUN_ENTRIES = 100_000  # the most in a run, and so the most that are sorted in memory
_MERGE_ENTRIES = 50_000  # about the most that are in memory while reading, over all the runs
_MIN_BLOCK_ENTRIES = 64
_IN_MEMORY_BYTES = 1 << 20  # a smaller spool never touches the disk


class _StoredRun(NamedTuple):
    """A sorted run in the spool's file."""

    start: int  # how many entries come before it in the file
    length: int
    first: Entry
    last: Entry


class Spool:
    """Owns a temporary file of entries. Iterating gives them all, sorted, and may be done any number of times."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._runs: list[_StoredRun] = []
        self._count = 0

    def __del__(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._count

    def add(self, run: Run, newest_first: bool) -> None:
        """Sort and store a run. If its file has the `newest_first`, it is taken to have them so within one time too."""
        if newest_first:
            run = run.copy()
            run["sequence"] *= -1
        order = np.lexsort((run["sequence"], run["time_us"]))  # by the last key first
        ordered = run[order]
        self._file.seek(0, os.SEEK_END)
        self._file.write(ordered.tobytes())
        self._runs.append(_StoredRun(self._count, len(ordered), first=ordered[0].item(), last=ordered[-1].item()))
        self._count += len(ordered)

    def __iter__(self) -> Iterator[Entry]:
        runs = sorted(self._runs, key=lambda run: run.first)
        # The 4 keeps the blocks small when there are only a few runs.
        block_entries = max(_MIN_BLOCK_ENTRIES, _MERGE_ENTRIES // (len(runs) + 4))
        readers = [self._read(run, block_entries) for run in runs]
        runs_overlap = any(earlier.last >= later.first for earlier, later in pairwise(runs))
        return heapq.merge(*readers) if runs_overlap else chain(*readers)

    def _read(self, run: _StoredRun, block_entries: int) -> Iterator[Entry]:
        """A run's entries, a block at a time. Each read seeks first, since all the runs share the file."""
        end = run.start + run.length
        for block_start in range(run.start, end, block_entries):
            count = min(block_entries, end - block_start)
            self._file.seek(block_start * ENTRY_DTYPE.itemsize)
            block = self._file.read(count * ENTRY_DTYPE.itemsize)
            yield from cast(list[Entry], np.frombuffer(block, ENTRY_DTYPE).tolist())
