"""xlsx workbooks as tables. openpyxl is slow to import, so it is imported only when there is such a file."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from ...models.names import suggest
from .problems import Problem
from .table import Row, Table, reporting_damage, to_cell
from .time_cells import is_time

_SAMPLE_ROWS = 50  # of each sheet, to choose among them
_MAX_SHEETS_LISTED = 10


def workbook_table(file: IO[bytes], title: str | None) -> Table:
    """The sheet with that title, or without one the only sheet that looks like prices. Raises Problem."""
    sheets = _sheets_by_title(file)
    if title is None:
        title = _choose_sheet(sheets)
    if title not in sheets:
        raise Problem(f"there is no sheet {title!r}; {suggest(title, sheets)}")
    sheet = sheets[title]
    note = f"read the sheet {title!r}" if len(sheets) > 1 else None
    return Table(lambda: _rows(sheet), note=note)


def _sheets_by_title(file: IO[bytes]) -> dict[str, Any]:
    from openpyxl import load_workbook

    with reporting_damage("workbook"), warnings.catch_warnings(action="ignore"):
        sheets = load_workbook(file, read_only=True, data_only=True).worksheets
    return {sheet.title: sheet for sheet in sheets}


def _choose_sheet(sheets: dict[str, Any]) -> str:
    """The title of the one sheet with dates, or else of the one that is not empty. Raises Problem if there are more."""
    samples = {title: list(islice(_rows(sheet), _SAMPLE_ROWS)) for title, sheet in sheets.items()}
    dated = [title for title, rows in samples.items() if _count_dated(rows) > 1]
    filled = [title for title, rows in samples.items() if rows]
    candidates = dated or filled or list(sheets)
    if len(candidates) != 1:
        raise Problem(f"the workbook has the sheets {candidates[:_MAX_SHEETS_LISTED]}; choose one with --sheet")
    return candidates[0]


def _count_dated(rows: list[Row]) -> int:
    return sum(any(map(is_time, cells)) for _, cells in rows)


def _rows(sheet: Any) -> Iterator[Row]:
    """Each row that holds anything, with the number that a spreadsheet shows beside it."""
    with reporting_damage("workbook"):
        sheet.reset_dimensions()  # which some programs write wrongly
        for row_number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(to_cell, values))
            is_empty = cells.count("") == len(cells)
            if not is_empty:
                yield row_number, cells
