"""Finding the column of dates or times in a table's first rows, and any column of clocks that goes with it."""

import re
from typing import NamedTuple

from .problems import Problem
from .table import Cell, Row, cell_at
from .time_cells import is_time
from .vocabulary import TIME_ROLES, Role, normalised, role_of

_HEADER_ROWS = 30  # in which a column's name is looked for
_LEADING_COLUMNS = 3  # where times usually are
_LAST_ROWS = 3  # of any other unnamed column, only these are tried, since a wide file has very many
_CLOCK = re.compile(r"\d\d?:\d\d")
_COMPACT_CLOCK = re.compile(r"\d{6}")


class _Evidence(NamedTuple):
    """How likely a column is to be that of the times. The greater is the likelier, and the first field counts most."""

    is_named_as_time: bool
    time_count: int


def find_time_column(head: list[Row], name: str | None) -> int:
    """The index of the column with that name, or without one of the likeliest column. Raises Problem.

    `head` is the table's first rows, header and all.
    """
    width = max(len(cells) for _, cells in head)
    if name is not None:
        return _named_column(head, width, name)

    evidence = {column: _evidence(head, column) for column in range(width)}
    candidates = [column for column in range(width) if evidence[column].time_count]
    if not candidates:
        raise Problem("no column holds dates or times; name it with --time-column, or count rows from --start DATE")
    return max(candidates, key=lambda column: evidence[column])  # the leftmost of equals


def _named_column(head: list[Row], width: int, name: str) -> int:
    wanted = normalised(name)
    for column in range(width):
        if any(normalised(cell_at(cells, column)) == wanted for _, cells in head[:_HEADER_ROWS]):
            return column
    raise Problem(f"--time-column: there is no column {name!r}")


def _evidence(head: list[Row], column: int) -> _Evidence:
    column_cells = [cell_at(cells, column) for _, cells in head]
    is_named_as_time = any(role_of(cell) in TIME_ROLES for cell in column_cells[:_HEADER_ROWS])
    allow_numbers = is_named_as_time or column_cells[0] in ("t", "T")
    is_likely = is_named_as_time or column < _LEADING_COLUMNS
    tried = column_cells if is_likely else column_cells[-_LAST_ROWS:]
    return _Evidence(is_named_as_time, sum(is_time(cell, allow_numbers) for cell in tried))


def find_clock_column(names: list[str], data: list[list[Cell]], date_column: int) -> int | None:
    """The index of the last other column that holds nothing but times of day. None if there is none."""
    for column in reversed(range(len(names))):
        if column != date_column and _holds_clocks(names[column], [cell_at(cells, column) for cells in data]):
            return column
    return None


def _holds_clocks(name: str, column_cells: list[Cell]) -> bool:
    """Whether every filled cell is like 9:30; or, under a header that says they are times, like 093000."""
    filled = [cell for cell in column_cells if cell != ""]
    if not filled:
        return False
    if all(_CLOCK.match(str(cell)) for cell in filled):
        return True
    return role_of(name) is Role.TIME and all(_COMPACT_CLOCK.fullmatch(str(cell)) for cell in filled)
