"""One table's rows as prices."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import dropwhile

import numpy as np

from ...config.durations import DAY_US
from ...config.files import FileOptions
from ..codecs.values import checked_price, mid
from .fields import RangeColumns
from .layout import Layout
from .numbers import COMMA, DECIMAL_MARKS, NumberReader, infer_decimal_mark, is_missing, is_number
from .problems import Problem, quoted
from .table import Cell, Row, Table, cell_at
from .times import RowTime, TimeFormat, TimeReader, infer_time_format
from .vocabulary import Role, normalised, role_of

# These are made for every price, so they are plain tuples.
RowPrice = tuple[int, str, int, float, bool]  # the line; then a Price's symbol, time_us, value and is_close
Range = tuple[float, float, float]  # the open, high and low, adjusted as the price is; NaN where one is unknown
Ranges = dict[tuple[str, int], Range]  # by symbol and time_us

_MAX_FOOTER_ROWS = 50
_MAX_SYMBOL_CHARACTERS = 200
_MAX_SKIPPED_LISTED = 10
_UTC_IN_HEADER = re.compile(r"(?<![a-z])(utc|gmt)(?![-+ ]*\d)")  # but not UTC+2
_FORMULA_GUARD = re.compile(r"^'(?=[-+=@])")  # the apostrophe that keeps a spreadsheet from running a symbol
_DIGIT = re.compile(r"\d")


class RowReader:
    """Turns the rows of one table into prices, in the file's order. It serves for one pass.

    How times and numbers are spelt is settled when it is made, which may read the whole table, and raises Problem.
    Where neither the header nor a column names the symbol, it is the `default_symbol`.
    """

    def __init__(self, table: Table, layout: Layout, default_symbol: str, options: FileOptions) -> None:
        self._table = table
        self._layout = layout
        self._default_symbol = default_symbol
        self._options = options
        self._least_width = _least_width(layout)

        self._time_format = self._settle_time_format()
        self._times = TimeReader(self._time_format, self._zone())
        self._numbers = NumberReader(self._settle_decimal_mark())

        self._symbol_by_cell: dict[Cell, str] = {}
        self._footer: list[Row] = []  # rows without a time, which are an error if one with a time follows
        self._left_out_quotes = False

    def prices(self, ranges: Ranges | None) -> Iterator[RowPrice]:
        """Each price of each row. If `ranges` is given, opens, highs and lows are put in it. Raises Problem."""
        all_series = self._layout.series
        symbol_column = self._layout.symbol_column
        width = len(self._layout.names)
        one_percent = _one_percent(self._options.returns)
        read_number = self._numbers.read

        for line, cells, (time_us, is_close) in self._timed_rows():
            try:
                if len(cells) != width:
                    cells = self._padded(cells)
                row_symbol = self._default_symbol if symbol_column is None else cells[symbol_column]
                for series in all_series:
                    value = read_number(cells[series.price], one_percent)
                    if value is None:
                        continue
                    if series.ask is not None:
                        ask = read_number(cells[series.ask]) or 0.0
                        value = mid(value, ask)
                        if math.isnan(value):
                            self._left_out_quotes = True
                            continue
                    symbol_cell = series.symbol or row_symbol
                    symbol = self._symbol_by_cell.get(symbol_cell) or self._new_symbol(symbol_cell)
                    if ranges is not None and series.range is not None:
                        ranges[symbol, time_us] = self._range(cells, series.range, value)
                    yield line, symbol, time_us, checked_price(value), is_close
            except (ValueError, OverflowError) as error:
                raise Problem(str(error), line) from None

    def notes(self) -> list[str]:
        """What was decided or left out, for the user. It is complete once all the prices have been read."""
        notes = []
        if self._table.note:
            notes.append(self._table.note)
        if self._time_format.order_was_inferred:
            notes.append(f"dates are in the order {self._time_format.date_order}")
        if self._numbers.decimal_mark == COMMA:
            notes.append("the decimal mark is a comma")
        if self._layout.skipped_names:
            notes.append(f"skipped the columns {self._layout.skipped_names[:_MAX_SKIPPED_LISTED]}")
        if self._left_out_quotes:
            notes.append("left out quotes that are zero or crossed")
        if self._footer:
            footer_line, _ = self._footer[0]
            notes.append(f"skipped the footer, from line {footer_line}")
        return notes

    def _data_rows(self) -> Iterator[Row]:
        """A new pass over the rows below the header."""

        def is_above_data(row: Row) -> bool:
            line, _ = row
            return line < self._layout.first_line

        return dropwhile(is_above_data, self._table.rows())

    # How the cells are spelt

    def _time_header(self) -> str:
        names = self._layout.names
        return " ".join(names[column] for column in self._layout.time_columns if column < len(names))

    def _zone(self) -> str | None:
        """The zone of times that have no offset: the user's, or UTC if the header says so."""
        if self._options.timezone:
            return self._options.timezone
        return "UTC" if _UTC_IN_HEADER.search(self._time_header().lower()) else None

    def _settle_time_format(self) -> TimeFormat:
        rows = self._data_rows() if self._layout.time_columns else ()
        time_cells = ((line, self._time_text(cells)) for line, cells in rows)
        allow_serials = role_of(self._time_header()) is Role.DATE
        return infer_time_format(time_cells, self._options.date_order, allow_serials)

    def _settle_decimal_mark(self) -> str:
        if self._options.decimal:
            return DECIMAL_MARKS[self._options.decimal]
        # Semicolons and day-first dates come from countries that write a decimal comma.
        separator = self._table.separator
        found_day_first = self._time_format.order_was_inferred and self._time_format.date_order == "dmy"
        looks_continental = separator == ";" or (found_day_first and separator != ",")
        return infer_decimal_mark(self._number_cells(), point_is_usual=not looks_continental)

    def _number_cells(self) -> Iterator[tuple[int, Cell]]:
        """Every cell that belongs to a series, with its line."""
        columns = [column for series in self._layout.series for column in series.columns]
        for line, cells in self._data_rows():
            for column in columns:
                if column < len(cells):
                    yield line, cells[column]

    # The time of a row

    def _timed_rows(self) -> Iterator[tuple[int, list[Cell], RowTime]]:
        """The line, the cells and the time of each row of data."""
        if self._options.start is not None:
            return self._rows_on_weekdays(self._options.start)
        return self._rows_with_own_times()

    def _rows_on_weekdays(self, start: datetime.date) -> Iterator[tuple[int, list[Cell], RowTime]]:
        """Each row is the close of the next weekday, from `start` on."""
        for count, (line, cells) in enumerate(self._data_rows()):
            day = int(np.busday_offset(start, count, "forward").astype(np.int64))
            close_us = (day + 1) * DAY_US - 1
            yield line, cells, (close_us, True)

    def _rows_with_own_times(self) -> Iterator[tuple[int, list[Cell], RowTime]]:
        """Rows without a time are set aside. Raises Problem."""
        last_text = None
        row_time = None
        for line, cells in self._data_rows():
            text = self._time_text(cells)
            if text != last_text:  # neighbours often share a time, which is then read once
                try:
                    row_time = self._times.read(text)
                except (ValueError, OverflowError) as error:
                    raise Problem(str(error), line) from None
                last_text = text

            if row_time is None:
                self._set_aside(line, cells)
            elif self._footer:  # data follows it, so it was no footer
                raise self._not_a_time(*self._footer[0])
            else:
                yield line, cells, row_time

    def _time_text(self, cells: list[Cell]) -> str:
        """The row's time as one text, even if the date and the clock have a column each."""
        columns = self._layout.time_columns
        if len(columns) == 1:
            column = columns[0]
            return str(cells[column]) if column < len(cells) else ""
        date_column, clock_column = columns
        date = str(cell_at(cells, date_column)).removesuffix("T00:00:00")  # a workbook's dates have a midnight
        clock = cell_at(cells, clock_column)
        return f"{date} {clock}".strip()

    def _set_aside(self, line: int, cells: list[Cell]) -> None:
        """Pass over a row without a time, or take it for part of the footer. Raises Problem if it can be neither."""
        is_comment = str(cells[0]).startswith("#")
        if is_comment or all(map(is_missing, cells)) or self._repeats_header(cells):
            return
        if self._looks_like_data(cells) or len(self._footer) >= _MAX_FOOTER_ROWS:
            raise self._not_a_time(line, cells)
        self._footer.append((line, cells))

    def _repeats_header(self, cells: list[Cell]) -> bool:
        return list(map(normalised, cells)) == list(map(normalised, self._layout.names))

    def _looks_like_data(self, cells: list[Cell]) -> bool:
        """Whether a row without a time is data whose time is wrong, rather than a total or a remark."""
        text = self._time_text(cells)
        digit_count = len(_DIGIT.findall(text))
        if digit_count > len(text) / 2:
            return True
        has_price = any(is_number(cell_at(cells, series.price)) for series in self._layout.series)
        has_words = any(not is_number(cell) and not is_missing(cell) for cell in cells)
        return has_price and (digit_count > 0 or not has_words)

    def _not_a_time(self, line: int, cells: list[Cell]) -> Problem:
        return Problem(f"{quoted(self._time_text(cells))} is not a date or time; correct it", line)

    # The rest of a row

    def _padded(self, cells: list[Cell]) -> list[Cell]:
        """The row, at least as wide as the header. Raises ValueError if a field seems to be lost, or to be extra."""
        width = len(self._layout.names)
        is_delimited = self._table.separator is not None  # other formats leave out a row's last empty cells
        is_cut_short = is_delimited and len(cells) < self._least_width
        has_extra_fields = any(cell != "" for cell in cells[width:])
        if is_cut_short or has_extra_fields:
            raise ValueError(f"{len(cells)} fields under a header of {width}; make them agree")
        return cells + [""] * (width - len(cells))

    def _new_symbol(self, cell: Cell) -> str:
        """The symbol that a cell spells, which is remembered. Raises ValueError."""
        composed = unicodedata.normalize("NFC", str(cell))
        symbol = _FORMULA_GUARD.sub("", composed)
        if not 0 < len(symbol) <= _MAX_SYMBOL_CHARACTERS:
            raise ValueError(f"the price needs a symbol, of up to {_MAX_SYMBOL_CHARACTERS} characters")
        self._symbol_by_cell[cell] = symbol
        return symbol

    def _range(self, cells: list[Cell], columns: RangeColumns, price: float) -> Range:
        """The open, high and low, scaled as the close is to give `price`. Raises ValueError."""
        read_number = self._numbers.read
        opening = read_number(cells[columns.open]) or math.nan
        high = read_number(cells[columns.high]) or math.nan
        low = read_number(cells[columns.low]) or math.nan
        close = read_number(cells[columns.close]) or math.nan
        return opening * price / close, high * price / close, low * price / close


def _least_width(layout: Layout) -> int:
    """How many fields a line must have, to reach every column that has a name or is read."""
    needed = [column for column, name in enumerate(layout.names) if name]
    for series in layout.series:
        needed += series.columns
    if layout.symbol_column is not None:
        needed.append(layout.symbol_column)
    return max(needed) + 1


def _one_percent(kind_of_returns: str | None) -> float | None:
    """What a cell of 1% is read as. None for prices, which are never percentages."""
    if kind_of_returns is None:
        return None
    return 1.0 if kind_of_returns.endswith("percent") else 0.01
