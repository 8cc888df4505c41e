"""The latest rows of a series, in order and in one block of memory."""

import numpy as np

from ..models.arrays import Floats


class Window:
    def __init__(self, rows: Floats) -> None:
        self._buffer, self._start, self._stop = rows, 0, len(rows)

    @property
    def rows(self) -> Floats:
        """A view, oldest first."""
        return self._buffer[self._start : self._stop]

    def last(self, count: int | None) -> Floats:
        """A view of at most `count` rows, or of all."""
        return self.rows if count is None else self.rows[-count:]

    def append(self, row: Floats, keep: int | None) -> None:
        """Add `row`, and forget all but the last `keep`. Views taken earlier keep their values."""
        if self._stop == len(self._buffer):
            rows = self.rows
            self._buffer = np.empty((len(rows) + len(rows) // 4 + 16, len(row)))
            self._buffer[: len(rows)] = rows
            self._start, self._stop = 0, len(rows)
        self._buffer[self._stop] = row
        self._stop += 1
        if keep is not None:
            self._start = max(self._start, self._stop - keep)
