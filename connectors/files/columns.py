"""Finding the columns of symbols and prices. Headers propose a reading, and the values must bear it out.

A table has one of these shapes, which are tried in this order:

- Grouped: each symbol has several columns of fields, and the header gives both, as in AAPL.Close.
- Long, or one series: one column is the price. A column of symbols, or else the file, says whose it is.
- Wide: each column is the price of the symbol that heads it.
"""

from typing import NamedTuple

from ...config.files import FileOptions
from .fields import NO_PRICE_COLUMN, JoinedName, Series, find_series, split_joined_name
from .header import Header
from .one_series import OneSeries
from .problems import Problem
from .sample import Sample
from .symbol_columns import find_symbol_column
from .vocabulary import Role
from .wide import wide_series


class PriceColumns(NamedTuple):
    """Where a table's prices are. There is at least one series, and only one if there is a column of symbols."""

    series: list[Series]
    notes: list[str]  # what the user should know of the columns that were, or were not, taken
    symbol_column: int | None = None
    listing_column: int | None = None  # which may tell apart the series that share a symbol


def find_price_columns(header: Header, sample: Sample, options: FileOptions) -> PriceColumns:
    """Raises Problem, without a line."""
    if options.layout == "wide":
        return PriceColumns(*wide_series(sample, options))
    joined_names = _joined_names(sample, header)
    if joined_names is not None:
        return _grouped(joined_names, options)

    symbol_column = find_symbol_column(sample, options, header.is_in_file)
    search = OneSeries(sample, symbol_column, options, header.is_in_file)
    series = search.find()
    if series is None:
        return PriceColumns(*wide_series(sample, options))
    listings = [column for column, role in sample.roles.items() if role is Role.LISTING and column != symbol_column]
    return PriceColumns([series], search.notes, symbol_column, listings[0] if listings else None)


def _joined_names(sample: Sample, header: Header) -> dict[int, JoinedName] | None:
    """The symbol and the field of each column that has both, by index. None unless the table is grouped."""
    if header.symbols:
        symbols = dict(enumerate(header.symbols))
        return {column: JoinedName(symbols.get(column, ""), name) for column, name in sample.names.items()}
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
        raise Problem(NO_PRICE_COLUMN)
    return PriceColumns(all_series, notes=[])
