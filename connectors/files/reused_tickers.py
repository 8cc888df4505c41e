"""Tickers that have passed from one company to another, in a file that has a lasting number for each as well."""

from collections import Counter

from .layout import Layout, data_rows
from .table import Table, cell_at
from .vocabulary import normalised

_LASTING_NUMBERS = ("permno", "gvkey")  # CRSP's and Compustat's
_MOST_LISTED = 5


def doubts_of_tickers(table: Table, layout: Layout) -> list[str]:
    """Notes on series that the tickers join or part wrongly. It takes a pass over a table that has such numbers."""
    ticker_column = layout.symbol_column
    number_columns = [column for column, name in enumerate(layout.names) if normalised(name) in _LASTING_NUMBERS]
    if ticker_column is None or not number_columns or ticker_column in number_columns:
        return []
    rows = (cells for _, cells in data_rows(table, layout.first_line))
    pairs = {(str(cell_at(cells, ticker_column)), cell_at(cells, number_columns[0])) for cells in rows}
    numbers_by_ticker = Counter(ticker for ticker, _ in pairs)
    tickers_by_number = Counter(number for _, number in pairs)
    reused = sorted(ticker for ticker, count in numbers_by_ticker.items() if count > 1)
    renamed = sorted({ticker for ticker, number in pairs if tickers_by_number[number] > 1})

    header = layout.names[number_columns[0]]
    remedy = f"give --symbol-column {header}"
    notes = []
    if reused:
        notes.append(f"{reused[:_MOST_LISTED]} each join companies with another {header!r}; to part them, {remedy}")
    if renamed:
        notes.append(f"{renamed[:_MOST_LISTED]} share their {header!r} with another ticker; to join them, {remedy}")
    return notes
