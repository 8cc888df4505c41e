"""Finding the columns of symbols and prices, from their headers and their first cells.

A table has one of these shapes, which are tried in this order:

- Grouped: each symbol has several columns of fields, and the header gives both, as in AAPL.Close.
- Long, or one series: one column is the price. A column of symbols, or else the file, says whose it is.
- Wide: each column is the price of the symbol that heads it.
"""

from collections import Counter
from itertools import islice
from typing import NamedTuple

from ...config.files import FileOptions
from .fields import JoinedName, Series, column_named, find_series, split_joined_name
from .header import Header
from .numbers import is_missing, is_number
from .problems import Problem
from .table import Cell, cell_at
from .vocabulary import Role, role_of

_CELLS_TO_JUDGE = 20  # whether a column holds text or numbers
_NO_PRICE_COLUMN = "no column is headed close or price; name one with --price-column"


class PriceColumns(NamedTuple):
    """Where a table's prices are. There is at least one series, and only one if there is a column of symbols."""

    series: list[Series]
    symbol_column: int | None
    skipped_names: list[str]  # of the columns of a wide table that hold something other than prices


class _Sample:
    """A table's header and first rows of data, which guesses about its columns are judged by. It never changes."""

    def __init__(self, names: list[str], data: list[list[Cell]], time_columns: list[int]) -> None:
        self._data = data
        # Both are by index, from the left, and leave out the columns of times.
        self.names = {column: name for column, name in enumerate(names) if column not in time_columns}
        self.roles = {column: role_of(name) for column, name in self.names.items()}

    def is_empty(self, column: int) -> bool:
        return all(cell_at(cells, column) == "" for cells in self._data)

    def holds_text(self, column: int) -> bool:
        """Whether most of the column's first values are not numbers. An empty column does not hold text."""
        column_cells = (cell_at(cells, column) for cells in self._data)
        present = (cell for cell in column_cells if not is_missing(cell))
        values = list(islice(present, _CELLS_TO_JUDGE))
        number_count = sum(map(is_number, values))
        return number_count < len(values) / 2

    def first_column_counts_rows(self) -> bool:
        """Whether the first column just numbers the rows, from 0 or from 1."""
        texts = [str(cells[0]) for cells in self._data]
        counting = [str(number) for number in range(len(texts) + 1)]
        return texts in (counting[:-1], counting[1:])


def find_price_columns(
    header: Header, data: list[list[Cell]], time_columns: list[int], options: FileOptions
) -> PriceColumns:
    """From the header and the first rows of `data`. Raises Problem, without a line."""
    sample = _Sample(header.names, data, time_columns)
    joined_names = _joined_names(sample, header)
    if joined_names is not None:
        return _grouped(joined_names, options)

    symbol_column = _symbol_column(sample, header, options)
    names = {column: name for column, name in sample.names.items() if column != symbol_column}
    numeric_columns = [column for column, name in names.items() if name and not sample.holds_text(column)]
    if symbol_column is not None:
        return _long(names, numeric_columns, symbol_column, options)

    unknown_count = sum(sample.roles[column] is None for column in numeric_columns)
    surely_fields = unknown_count <= len(numeric_columns) / 2
    series = find_series(names, options.price_column, surely_fields)
    if series is not None:
        return PriceColumns([series], symbol_column=None, skipped_names=[])
    has_high_and_low = {Role.HIGH, Role.LOW} <= set(sample.roles.values())
    if surely_fields and has_high_and_low:
        raise Problem(_NO_PRICE_COLUMN)
    return _wide(sample, numeric_columns, options)


def _joined_names(sample: _Sample, header: Header) -> dict[int, JoinedName] | None:
    """The symbol and the field of each column that has both, by index. None unless the table is grouped."""
    if header.symbols:
        return {column: JoinedName(header.symbols[column], name) for column, name in sample.names.items()}
    splits = {column: split_joined_name(name) for column, name in sample.names.items()}
    joined_names = {column: split for column, split in splits.items() if split is not None}
    most_are_joined = len(joined_names) > len(sample.names) / 2
    return joined_names if most_are_joined else None


def _grouped(joined_names: dict[int, JoinedName], options: FileOptions) -> PriceColumns:
    """A series for each symbol that has a price among its fields."""
    fields_by_symbol: dict[str, dict[int, str]] = {}
    for column, joined in joined_names.items():
        if joined.symbol:
            fields = fields_by_symbol.setdefault(joined.symbol, {})
            fields[column] = joined.field

    all_series = []
    for symbol, fields in fields_by_symbol.items():
        series = find_series(fields, options.price_column, surely_fields=True)
        if series is not None:
            all_series.append(series._replace(symbol=symbol))
    if not all_series:
        raise Problem(_NO_PRICE_COLUMN)
    return PriceColumns(all_series, symbol_column=None, skipped_names=[])


def _symbol_column(sample: _Sample, header: Header, options: FileOptions) -> int | None:
    """The column that the user named; else the first that is headed as symbols; else the first of names or codes."""
    if options.symbol_column:
        return column_named(dict(enumerate(header.names)), options.symbol_column, "--symbol-column")
    for column, role in sample.roles.items():
        if role is Role.SYMBOL:
            return column
    for column, role in sample.roles.items():
        if role is Role.LABEL and sample.holds_text(column):
            return column
    return None


def _long(names: dict[int, str], numeric_columns: list[int], symbol_column: int, options: FileOptions) -> PriceColumns:
    """Beside a column of symbols, the price is the field that is named as one, or else the only column of numbers."""
    series = find_series(names, options.price_column, surely_fields=True)
    if series is None:
        if len(numeric_columns) != 1:
            raise Problem(_NO_PRICE_COLUMN)
        series = Series(numeric_columns[0])
    return PriceColumns([series], symbol_column, skipped_names=[])


def _wide(sample: _Sample, numeric_columns: list[int], options: FileOptions) -> PriceColumns:
    """A series for each column of numbers, under its header."""
    price_columns = _wide_price_columns(sample, numeric_columns, options)
    name_counts = Counter(sample.names[column] for column in price_columns)
    for name, count in name_counts.items():
        if count > 1:
            raise Problem(f"two columns are headed {name!r}; rename or remove one")

    other_columns = sorted(sample.names.keys() - price_columns)
    skipped_columns = [column for column in other_columns if not sample.is_empty(column)]
    for column in skipped_columns:
        lacks_header = column > 0 and not sample.names[column]  # the first may be an index, which needs none
        if lacks_header and not sample.holds_text(column):
            raise Problem(f"column {column + 1} has numbers and no header; name it")
    if not price_columns:
        raise Problem("no column holds numbers; name the prices with --price-column")

    return PriceColumns(
        series=[Series(column, symbol=sample.names[column]) for column in price_columns],
        symbol_column=None,
        skipped_names=[sample.names[column] for column in skipped_columns],
    )


def _wide_price_columns(sample: _Sample, numeric_columns: list[int], options: FileOptions) -> list[int]:
    """The columns of numbers, less any such as a volume, and any that numbers the rows of a table without dates."""
    price_columns = []
    for column in numeric_columns:
        may_be_ticker = sample.names[column].isupper()  # such as VOL
        if sample.roles[column] is not Role.OTHER or may_be_ticker:
            price_columns.append(column)

    first_may_count_rows = options.start is not None and len(price_columns) > 1 and price_columns[0] == 0
    if first_may_count_rows and sample.first_column_counts_rows():
        return price_columns[1:]
    return price_columns
