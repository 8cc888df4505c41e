"""A table with others below it, as in Kenneth French's files, where yearly returns follow the monthly ones."""

from collections.abc import Iterator
from itertools import takewhile

from .layout import Layout, data_rows
from .numbers import is_number
from .table import Row, Table
from .time_columns import time_text

_MOST_ROWS = 50_000  # no second table is looked for further down, since that takes a pass


def without_later_tables(table: Table, layout: Layout) -> Table:
    """A later table has a title and a header, and then starts over or has dates of another form."""
    may_have_one = table.separator is not None and layout.has_header and layout.time_columns
    title_line = _line_of_second_title(table, layout) if may_have_one else None
    if title_line is None:
        return table

    def rows() -> Iterator[Row]:
        return takewhile(lambda row: row[0] < title_line, table.rows())

    return table._replace(rows=rows).noting(f"read only the first table; another begins at line {title_line}")


def _line_of_second_title(table: Table, layout: Layout) -> int | None:
    first_time = None
    title_line = None
    follows_header = False
    for (line, cells), _ in zip(data_rows(table, layout.first_line), range(_MOST_ROWS), strict=False):
        time = time_text(cells, layout.time_columns)
        first_time = first_time or time
        if any(map(is_number, reversed(cells))):
            if follows_header and (time == first_time or len(time) != len(first_time)):
                return title_line
            title_line = None
            follows_header = False
        elif title_line is None:
            title_line = line if len([cell for cell in cells if cell != ""]) == 1 and not time[:1].isdigit() else None
        else:
            follows_header = len(cells) - cells.count("") > 1 and not time[:1].isdigit()
    return None
