"""Columns of realised variance: each belongs to a series of prices, and is no asset of its own."""

import re
from collections.abc import Iterator

from .behaviour import is_erratic
from .fields import Series
from .sample import Sample
from .vocabulary import PRICE_ROLES, REALISED_VARIANCE_HEADERS, looks_like_ticker, normalised, role_of

_JOINT = re.compile(r"[._: ]+")
_LONGEST_TICKER = 4


def holds_realised_variance(sample: Sample, column: int) -> bool:
    """A header such as RV may be a ticker, unless the values jump about as no price does."""
    name = sample.names[column]
    if normalised(name) not in REALISED_VARIANCE_HEADERS:
        return owner_of(name) is not None
    may_be_ticker = looks_like_ticker(name) and len(name) <= _LONGEST_TICKER
    return not may_be_ticker or is_erratic(sample.values(column), sample.steps(None))


def owner_of(name: str) -> str | None:
    """The symbol in a header such as AAPL.rv or realised_variance_AAPL. None for any other."""
    for symbol, field in _split_in_two(name):
        may_be_part_of_ticker = field.isupper() and len(field) <= _LONGEST_TICKER
        if normalised(field) in REALISED_VARIANCE_HEADERS and not may_be_part_of_ticker:
            return symbol
    return None


def with_realised_variance(sample: Sample, all_series: list[Series], symbols: list[str] | None) -> list[Series]:
    """Each with its column, if it has one. `symbols` are those of a header of two levels, by column."""
    prices = {series.price for series in all_series}
    columns: dict[str | None, int] = {}  # by symbol; None for a column that names none
    for column, name in sample.names.items():
        if column in prices or sample.holds_text(column):
            continue
        if normalised(name) in REALISED_VARIANCE_HEADERS:
            columns.setdefault(symbols[column] if symbols and column < len(symbols) else None, column)
        elif symbol := owner_of(name):
            columns.setdefault(symbol, column)
    of_any = columns.get(None) if len(all_series) == 1 else None
    return [
        series._replace(realised_variance=columns.get(series.symbol, columns.get(_stem_of(series.symbol), of_any)))
        for series in all_series
    ]


def notes_on_unused(sample: Sample, all_series: list[Series]) -> list[str]:
    """For the columns of realised variance that belong to no series."""
    used = {column for series in all_series for column in (series.price, series.realised_variance)}
    others = [column for column in sample.names if column not in used and not sample.holds_text(column)]
    names = [sample.names[column] for column in others if holds_realised_variance(sample, column)]
    if not names:
        return []
    return [f"left out {names[:5]}, which hold realised variance; to use one, head it with its symbol, as in AAPL_rv"]


def _stem_of(header: str | None) -> str:
    """The AAPL of AAPL_close, or else nothing. In a table with no other fields, the whole header is the symbol."""
    parts = (pair for pair in _split_in_two(header or "") if role_of(pair[1]) in PRICE_ROLES)
    return next((symbol for symbol, _ in parts), "")


def _split_in_two(header: str) -> Iterator[tuple[str, str]]:
    """Each way in which it could be a symbol and a field."""
    for joint in _JOINT.finditer(header):
        left = header[: joint.start()]
        right = header[joint.end() :]
        yield left, right
        yield right, left
