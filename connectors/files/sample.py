"""A table's first rows, by which every guess about its columns is checked."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...config.durations import DAY_US
from ...config.files import FileOptions
from ...models.arrays import Floats, Integers
from .numbers import DECIMAL_MARKS, POINT, NumberReader, infer_decimal_mark, is_missing, is_number
from .problems import Problem
from .table import Cell, cell_at
from .time_cells import parse_time
from .time_columns import time_text
from .times import infer_bare_numbers, infer_time_format
from .vocabulary import role_of

_CELLS_TO_JUDGE = 20  # whether a column holds text or numbers


class Steps(NamedTuple):
    """Pairs of rows that follow each other in time within one series, by their indices in a sample."""

    earlier: Integers
    later: Integers


class Sample:
    """The header and the first rows of data. Nothing in it is an error: a cell that cannot be read is just unknown."""

    def __init__(
        self,
        names: list[str],
        data: list[list[Cell]],
        time_columns: list[int],
        options: FileOptions,
        all_data: Callable[[], Iterator[list[Cell]]],
    ) -> None:
        self._data = data
        self._options = options
        self.time_columns = time_columns
        self.all_data = all_data  # a pass over the whole table, for the rare guess that needs one
        # Both are by index, from the left, and leave out the columns of times.
        self.names = {column: name for column, name in enumerate(names) if column not in time_columns}
        self.roles = {column: role_of(name) for column, name in self.names.items()}
        self.values = cache(self._values)

    def __len__(self) -> int:
        return len(self._data)

    def cells(self, column: int) -> list[Cell]:
        return [cell_at(cells, column) for cells in self._data]

    def is_empty(self, column: int) -> bool:
        return all(cell_at(cells, column) == "" for cells in self._data)

    def holds_text(self, column: int) -> bool:
        """Whether most of the column's first values are not numbers. An empty column does not hold text."""
        column_cells = (cell_at(cells, column) for cells in self._data)
        present = (cell for cell in column_cells if not is_missing(cell))
        values = list(islice(present, _CELLS_TO_JUDGE))
        number_count = sum(map(is_number, values))
        return number_count < len(values) / 2

    def _values(self, column: int) -> Floats:
        """A column as numbers, with NaN for any other cell."""
        cells = self.cells(column)
        numbers = NumberReader(self._decimal_mark(cells))
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError, OverflowError):
                values[row] = numbers.read(cell, one_percent=1.0)
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _decimal_mark(self, cells: list[Cell]) -> str:
        """The column's own, if it shows one; else the table's."""
        if self._options.decimal:
            return DECIMAL_MARKS[self._options.decimal]
        try:
            return infer_decimal_mark(enumerate(cells), point_is_usual=False)
        except Problem:
            return self._usual_decimal_mark

    @cached_property
    def _usual_decimal_mark(self) -> str:
        cells = (cell_at(cells, column) for cells in self._data for column in self.names)
        try:
            return infer_decimal_mark(enumerate(cells), point_is_usual=True)
        except Problem:
            return POINT

    @cached_property
    def times_us(self) -> Floats:
        """As each row shows it; NaN for none. If the times cannot be read yet, the rows' numbers stand in."""
        row_numbers = np.arange(len(self._data), dtype=float)
        if not self.time_columns:
            return row_numbers
        texts = [time_text(cells, self.time_columns) for cells in self._data]
        try:
            bare_numbers = infer_bare_numbers(texts[:_CELLS_TO_JUDGE], self._options.date_order)
            order = infer_time_format(enumerate(texts), self._options.date_order, bare_numbers).date_order
        except Problem:
            return row_numbers
        parsed = [parse_time(text, bare_numbers) for text in texts]
        return np.array([each.days.get(order, np.nan) * DAY_US + (each.clock_us or 0) for each in parsed], float)

    def steps(self, symbol_column: int | None) -> Steps:
        """Within each symbol of that column, or without one within the whole table."""
        rows = np.flatnonzero(~np.isnan(self.times_us))
        symbols = np.zeros(len(self), int) if symbol_column is None else self.labels(symbol_column)
        rows = rows[np.lexsort((self.times_us[rows], symbols[rows]))]
        is_same_symbol = symbols[rows[:-1]] == symbols[rows[1:]]
        return Steps(rows[:-1][is_same_symbol], rows[1:][is_same_symbol])

    def labels(self, column: int) -> Integers:
        """For each row, a number that stands for its cell."""
        numbers: dict[Cell, int] = {}
        return np.array([numbers.setdefault(cell, len(numbers)) for cell in self.cells(column)], np.int64)
