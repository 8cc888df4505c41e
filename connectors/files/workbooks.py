"""Workbooks as tables: Excel's xlsx and older xls, and OpenDocument's ods.

Their libraries are slow to import, so each is imported only when there is such a file.
"""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

from ...models.names import suggest
from .opendocument import opendocument_sheets
from .problems import Problem
from .sources import WorkbookKind
from .table import Row, Table, reporting_damage, to_cell
from .time_cells import is_time

_SAMPLE_ROWS = 50  # of each sheet, to choose among them
_MAX_SHEETS_LISTED = 10
_MAX_XLS_BYTES = 256 << 20  # such a file is read into memory

Sheet = Callable[[], Iterable[tuple[int, Iterable[Any]]]]  # each call gives every row's number and values


def workbook_table(file: IO[bytes], kind: WorkbookKind, title: str | None) -> Table:
    """The sheet with that title, or without one the only sheet that looks like prices. Raises Problem."""
    with reporting_damage("workbook"), warnings.catch_warnings(action="ignore"):
        sheets = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": opendocument_sheets}[kind](file)
    if title is None:
        title = _choose_sheet(sheets)
    if title not in sheets:
        raise Problem(f"there is no sheet {title!r}; {suggest(title, sheets)}")
    table = Table(partial(_rows, sheets[title]))
    return table.noting(f"read the sheet {title!r}") if len(sheets) > 1 else table


def _choose_sheet(sheets: dict[str, Sheet]) -> str:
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


def _rows(sheet: Sheet) -> Iterator[Row]:
    """Each row that holds anything, with the number that a spreadsheet shows beside it."""
    with reporting_damage("workbook"):
        for row_number, values in sheet():
            cells = list(map(to_cell, values))
            is_empty = cells.count("") == len(cells)
            if not is_empty:
                yield row_number, cells


def _xlsx_sheets(file: IO[bytes]) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    def rows_of(sheet: Any) -> Iterable[tuple[int, Iterable[Any]]]:
        sheet.reset_dimensions()  # which some programs write wrongly
        return enumerate(sheet.iter_rows(values_only=True), 1)

    sheets = load_workbook(file, read_only=True, data_only=True).worksheets
    return {sheet.title: partial(rows_of, sheet) for sheet in sheets}


def _xls_sheets(file: IO[bytes]) -> dict[str, Sheet]:
    import xlrd

    file.seek(0)
    contents = file.read(_MAX_XLS_BYTES + 1)
    if len(contents) > _MAX_XLS_BYTES:
        raise Problem(f"an xls workbook may have {_MAX_XLS_BYTES >> 20} MiB; save it as xlsx")
    book = xlrd.open_workbook(file_contents=contents, logfile=io.StringIO(), ragged_rows=True)

    def value_of(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER:  # which is always a float, even for 20240131
            return int(cell.value) if cell.value.is_integer() else cell.value
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows_of(sheet: Any) -> Iterable[tuple[int, Iterable[Any]]]:
        return ((index + 1, map(value_of, sheet.row(index))) for index in range(sheet.nrows))

    return {sheet.name: partial(rows_of, sheet) for sheet in book.sheets()}
