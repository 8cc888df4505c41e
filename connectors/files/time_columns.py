"""Finding the column of dates or times in a table's first rows, and any column of clocks that goes with it."""

import re
from itertools import pairwise
from typing import NamedTuple

from .problems import Problem
from .table import Cell, Row, cell_at
from .time_cells import BareNumbers, is_time, parse_time
from .vocabulary import TIME_ROLES, Role, normalised, role_of

_HEADER_ROWS = 30  # in which a column's name is looked for
_LEADING_COLUMNS = 3  # where times usually are
_LAST_ROWS = 3  # of any other unnamed column, only these are tried, since a wide file has very many
_NARROW_COLUMNS = 15  # in a table of no more, any column may be one of bare numbers
_FEWEST_IN_ORDER = 3
_CLOCK = re.compile(r"\d\d?:\d\d")
_COMPACT_CLOCK = re.compile(r"\d{1,6}")


class _Evidence(NamedTuple):
    """How likely a column is to be that of the times. The greater is the likelier, and the first field counts most."""

    is_named_as_time: bool
    time_count: int


def find_time_column(head: list[Row], name: str | None) -> int:
    """The index of the column with that name or number, or without one of the likeliest column. Raises Problem.

    `head` is the table's first rows, header and all.
    """
    width = max(len(cells) for _, cells in head)
    if name is not None:
        return _named_column(head, width, name)

    evidence = {column: _evidence(head, column) for column in range(width)}
    most_times = max(each.time_count for each in evidence.values())
    # A ticker such as DAY may have a few prices that could be dates.
    candidates = [column for column in range(width) if 2 * evidence[column].time_count > most_times]
    if candidates:
        return max(candidates, key=lambda column: evidence[column])  # the leftmost of equals
    for column in range(width if width <= _NARROW_COLUMNS else 1):
        if _counts_time([cell_at(cells, column) for _, cells in head], is_first=column == 0):
            return column
    raise Problem("no column holds dates or times; name it with --time-column, or count rows from --start DATE")


def _named_column(head: list[Row], width: int, name: str) -> int:
    wanted = normalised(name)
    _, first_cells = head[0]
    is_number_of_column = name.isdecimal() and 0 < int(name) <= width and any(is_time(c, True) for c in first_cells)
    if is_number_of_column:
        return int(name) - 1
    for column in range(width):
        if any(normalised(cell_at(cells, column)) == wanted for _, cells in head[:_HEADER_ROWS]):
            return column
    raise Problem(f"--time-column: there is no column {name!r}")


def _evidence(head: list[Row], column: int) -> _Evidence:
    column_cells = [cell_at(cells, column) for _, cells in head]
    roles = {role_of(cell) for cell in column_cells[:_HEADER_ROWS]}
    is_named_as_time = not roles.isdisjoint(TIME_ROLES)
    is_likely = is_named_as_time or column < _LEADING_COLUMNS
    tried = column_cells if is_likely else column_cells[-_LAST_ROWS:]
    if Role.DATE in roles:
        count = sum(is_time(cell, allow_numbers=True) for cell in tried)
    elif is_named_as_time or column_cells[0] in ("t", "T"):  # under which 093000 is a clock
        count = sum(bool(parse_time(str(cell), BareNumbers.SERIALS).days) for cell in tried)
    else:
        count = sum(map(is_time, tried))
    return _Evidence(is_named_as_time, count)


def _counts_time(column_cells: list[Cell], is_first: bool) -> bool:
    """Whether a column without a telling header ends in numbers that could all be times, and that run one way.

    Only the first column may hold short ones, such as 202401. Elsewhere those are more likely to be trades' numbers.
    """
    texts = [str(cell) for cell in column_cells if cell != ""]
    kinds = list(BareNumbers) if is_first else [BareNumbers.NOTHING]
    for kind in kinds:
        numbers = [float(text) for text in texts if parse_time(text, kind).days and text.replace(".", "", 1).isdigit()]
        steps = [later - earlier for earlier, later in pairwise(numbers) if later != earlier]
        runs_one_way = all(step > 0 for step in steps) or all(step < 0 for step in steps)
        if len(steps) + 1 >= _FEWEST_IN_ORDER and 2 * len(numbers) > len(texts) and runs_one_way:
            return True
    return False


def find_clock_column(names: list[str], data: list[list[Cell]], date_column: int) -> int | None:
    """The index of the last other column that holds nothing but times of day. None if there is none."""
    for column in reversed(range(len(names))):
        if column != date_column and _holds_clocks(names[column], [cell_at(cells, column) for cells in data]):
            return column
    return None


def _holds_clocks(name: str, column_cells: list[Cell]) -> bool:
    """Whether every filled cell is like 9:30; or, under a header that says they are times, like 093000."""
    filled = [str(cell) for cell in column_cells if cell != "" and cell != name]
    if not filled:
        return False
    if all(map(_CLOCK.match, filled)):
        return True
    is_compact = all(map(_COMPACT_CLOCK.fullmatch, filled))
    has_seconds = any(len(text) >= len("93000") for text in filled)  # a spreadsheet drops the zero in front
    return role_of(name) is Role.TIME and is_compact and has_seconds


def time_text(cells: list[Cell], columns: list[int]) -> str:
    """A row's time as one text, even if the date and the clock have a column each."""
    if len(columns) == 1:
        column = columns[0]
        return str(cells[column]) if column < len(cells) else ""
    date_column, clock_column = columns
    date = str(cell_at(cells, date_column)).removesuffix("T00:00:00")  # a workbook's dates have a midnight
    clock = str(cell_at(cells, clock_column))
    if _COMPACT_CLOCK.fullmatch(clock):
        digits = clock.zfill(6)
        clock = f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"
    return f"{date} {clock}".strip()
