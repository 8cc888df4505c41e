"""Columns of realised variance: each belongs to a series of prices, and is no asset of its own."""

import re

from .behaviour import is_erratic
from .fields import Series
from .sample import Sample
from .vocabulary import REALISED_VARIANCE_HEADERS, looks_like_ticker, normalised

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
    for joint in _JOINT.finditer(name):
        left = name[: joint.start()]
        right = name[joint.end() :]
        for symbol, field in ((left, right), (right, left)):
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
    return [series._replace(realised_variance=columns.get(series.symbol, of_any)) for series in all_series]
