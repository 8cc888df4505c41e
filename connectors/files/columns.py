"""Finding the columns of symbols and prices. Headers propose a reading, and the values must bear it out.

A table has one of these shapes, which are tried in this order:

- Grouped: each symbol has several columns of fields, and the header gives both, as in AAPL.Close.
- Long, or one series: one column is the price. A column of symbols, or else the file, says whose it is.
- Wide: each column is the price of the symbol that heads it.
"""

from typing import NamedTuple

from ...config.files import FileOptions
from .candidates import Candidates
from .fields import NO_PRICE_COLUMN, JoinedName, Series, find_series, split_joined_name
from .header import Header
from .named_price import check_price, is_one_of_them, note_on_others, other_assets, settlement_for_untraded_days
from .problems import Problem
from .recorded_splits import Witness, find_witness
from .sample import Sample
from .symbol_columns import find_symbol_column
from .unnamed_price import find_unnamed_price
from .vocabulary import PRICE_ROLES, WORDS_FOR_RETURNS, Role, normalised
from .wide import wide_series


class PriceColumns(NamedTuple):
    """Where a table's prices are. There is at least one series, and only one if there is a column of symbols."""

    series: list[Series]
    notes: list[str]  # what the user should know of the columns that were, or were not, taken
    symbol_column: int | None = None
    listing_column: int | None = None  # which may tell apart the series that share a symbol
    witness: Witness | None = None  # of splits and payouts that the prices are not adjusted for


def find_price_columns(header: Header, sample: Sample, options: FileOptions) -> PriceColumns:
    """Raises Problem, without a line."""
    if options.layout == "wide":
        return PriceColumns(*wide_series(sample, options))
    joined_names = _joined_names(sample, header)
    if joined_names is not None and not _names_a_lone_column(sample, joined_names, options):
        return _grouped(sample, joined_names, options)

    symbol_column = find_symbol_column(sample, options, header.is_in_file)
    candidates = Candidates(sample, symbol_column, header.is_in_file)
    found = _one_series(candidates, options)
    if found is None:
        return PriceColumns(*wide_series(sample, options))
    series, notes = found
    listings = [column for column, role in sample.roles.items() if role is Role.LISTING and column != symbol_column]
    is_quoted_close = not series.is_adjusted and series.ask is None and not options.returns
    witness = find_witness(candidates, series.price) if is_quoted_close else None
    return PriceColumns([series], notes, symbol_column, listings[0] if listings else None, witness)


def _one_series(columns: Candidates, options: FileOptions) -> tuple[Series, list[str]] | None:
    """With notes for the user. None if the table is wide."""
    holds_returns = bool(options.returns)
    price_name = options.price_column or (_name_of_returns(columns) if holds_returns else None)
    series = find_series(columns.names, price_name, surely_fields=columns.most_are_known or not columns.may_be_wide)
    if series is None:
        return find_unnamed_price(columns, holds_returns)
    if options.price_column:
        return (series if holds_returns else _with_range(columns, series)), []

    settlement = settlement_for_untraded_days(columns, series.price)
    if settlement is not None and not holds_returns:
        note = f"took {columns.quoted(settlement)}, since {columns.quoted(series.price)} is 0 on days with no trade"
        return series._replace(price=settlement), [note]

    stands_alone = series.range is None and series.ask is None
    may_be_asset = columns.may_be_wide and stands_alone and not options.name
    others = other_assets(columns, series.price, holds_returns) if may_be_asset else []
    if is_one_of_them(columns, series.price, others):
        return None
    notes = [note_on_others(columns, others)] if others else []
    if holds_returns:
        return series, notes
    return _with_range(columns, series), notes + check_price(columns, series)


def _name_of_returns(columns: Candidates) -> str | None:
    """Of a long table's column of returns, which may have prices beside it."""
    names = [name for name in columns.names.values() if normalised(name) in WORDS_FOR_RETURNS]
    return names[0] if len(names) == 1 and not columns.may_be_wide else None


def _with_range(columns: Candidates, series: Series) -> Series:
    """Where only the price's header is known, the values may still show its open, high and low."""
    bar = columns.bar if series.range is None and series.ask is None else None
    if bar is None or not bar.is_settled:
        return series
    is_its_bar = bar.range.close == series.price or series.is_adjusted
    return series._replace(range=bar.range) if is_its_bar else series


def _joined_names(sample: Sample, header: Header) -> dict[int, JoinedName] | None:
    """The symbol and the field of each column that has both, by index. None unless the table is grouped."""
    if header.symbols:
        symbols = dict(enumerate(header.symbols))
        return {column: JoinedName(symbols.get(column, ""), name) for column, name in sample.names.items()}
    splits = {column: split_joined_name(name) for column, name in sample.names.items()}
    joined_names = {column: split for column, split in splits.items() if split is not None}
    most_are_joined = len(joined_names) > len(sample.names) / 2
    return joined_names if most_are_joined else None


def _names_a_lone_column(sample: Sample, joined_names: dict[int, JoinedName], options: FileOptions) -> bool:
    return any(name == options.price_column for column, name in sample.names.items() if column not in joined_names)


def _grouped(sample: Sample, joined_names: dict[int, JoinedName], options: FileOptions) -> PriceColumns:
    """A series for each symbol that has a price among its fields."""
    for column, role in sample.roles.items():
        if role in PRICE_ROLES and column not in joined_names and not sample.holds_text(column):
            other = sample.names[min(joined_names)]
            raise Problem(f"{sample.names[column]!r} names no symbol, as {other!r} seems to; head each with its symbol")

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
    unpriced = [symbol for symbol in fields_by_symbol if all(symbol != series.symbol for series in all_series)]
    return PriceColumns(all_series, [f"left out {unpriced[:10]}, which have no column of prices"] * bool(unpriced))
