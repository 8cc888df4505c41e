"""Choosing the header among the rows above the data, which may also be titles, units or symbols."""

from typing import NamedTuple

from .fields import made_up_name
from .problems import Problem
from .table import NO_LINE, Cell, Row
from .vocabulary import PRICE_ROLES, QUOTE_ROLES, RANGE_ROLES, TIME_ROLES, Role, normalised, role_of

_MAX_CANDIDATES = 6  # the header is among so many rows above the data
_FIELD_ROLES = (*PRICE_ROLES, *RANGE_ROLES, *QUOTE_ROLES)


class Header(NamedTuple):
    """The names of a table's columns, from the left."""

    line: int
    names: list[str]
    symbols: list[str]  # the symbol of each column, if another row gives them; otherwise empty
    is_in_file: bool = True  # or else the names are made up


class _Candidate(NamedTuple):
    """A row above the data, with the signs by which a header is known."""

    line: int
    names: list[str]
    name_count: int  # of the cells that are not empty, outside the column of times
    names_the_time: bool  # it has a word such as Date over the times
    names_fields: bool  # it has a word such as Close or Bid
    lists_symbols: bool  # it starts with a word such as Ticker, over the times


def find_header(above: list[Row], time_column: int | None, width: int, header_line: int | None) -> Header:
    """The header among the rows `above` data that has `width` columns. Raises Problem if several could be it.

    If the user gave a `header_line`, the rows start there, and the first is the header.
    """
    rows = above[:1] if header_line else above[-_MAX_CANDIDATES:]
    are_titles = width > 2 and not header_line and all(_is_title(cells, width) for _, cells in rows)
    if not rows or are_titles:
        return Header(NO_LINE, [made_up_name(column + 1) for column in range(width)], symbols=[], is_in_file=False)
    candidates = _candidates(rows, time_column, width)
    header = _choose(candidates)

    names = header.names
    lacks_first_name = len(names) == width - 1 and time_column == 0 and not header.names_the_time
    if lacks_first_name:  # R leaves out the header of its row names
        names = ["", *names]

    symbol_row = _symbol_row(candidates, header)
    if symbol_row is None:
        return Header(header.line, names, symbols=[])
    padding = [""] * width
    return Header(header.line, names, symbols=_filled_rightwards(symbol_row.names + padding))


def _is_title(cells: list[Cell], width: int) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return 2 * len(filled) < width and not any(map(role_of, filled))


def _candidates(rows: list[Row], time_column: int | None, width: int) -> list[_Candidate]:
    """The rows that are full enough to be a header, from the top; or the last row, if none is."""
    cells_by_line = dict(rows)  # of records that share a line of JSON, the last stands for them all
    candidates = [_candidate(line, [str(cell) for cell in cells], time_column) for line, cells in cells_by_line.items()]
    least_width = min(width - 1, 2)
    full = [candidate for candidate in candidates if candidate.name_count and len(candidate.names) >= least_width]
    return full or candidates[-1:]


def _candidate(line: int, names: list[str], time_column: int | None) -> _Candidate:
    roles = [role_of(name) for name in names]
    role_over_times = roles[time_column] if time_column is not None and time_column < len(roles) else None
    field_count = sum(role in _FIELD_ROLES for role in roles)
    if time_column == 0 and names[0].lower() == "price":  # yfinance's label for a row, and not a field
        field_count -= 1
    return _Candidate(
        line=line,
        names=names,
        name_count=sum(name != "" for column, name in enumerate(names) if column != time_column),
        names_the_time=role_over_times in TIME_ROLES,
        names_fields=field_count > 0,
        lists_symbols=time_column == 0 and role_over_times is Role.SYMBOL,
    )


def _choose(candidates: list[_Candidate]) -> _Candidate:
    """The last row with a header's words; failing that, the one row of symbols, or the one that has the most names."""
    with_time = [candidate for candidate in candidates if candidate.names_the_time]
    with_fields = [candidate for candidate in candidates if candidate.names_fields]
    with_both = [candidate for candidate in with_time if candidate.names_fields]
    with_known_words = with_both or with_fields or with_time
    if with_known_words:
        return with_known_words[-1]

    with_symbols = [candidate for candidate in candidates if candidate.lists_symbols]
    most_names = max(candidate.name_count for candidate in candidates)
    fullest = [candidate for candidate in candidates if candidate.name_count == most_names]
    choices = with_symbols or fullest
    if len(choices) > 1:
        lines = [candidate.line for candidate in choices]
        raise Problem(f"any of the lines {lines} may be the header; say which with --header-line")
    return choices[0]


def _symbol_row(candidates: list[_Candidate], header: _Candidate) -> _Candidate | None:
    """Where a header names fields, such as Close, the other row that says whose they are. None if there is none."""
    if not any(candidate.names_fields for candidate in candidates):
        return None
    others = [candidate for candidate in candidates if candidate is not header]
    for candidate in others:
        if candidate.lists_symbols:
            return candidate

    price_names = [normalised(name) for name in header.names if role_of(name) in PRICE_ROLES]
    repeats_a_price = len(set(price_names)) < len(price_names)
    if repeats_a_price and others and _has_price_for_most(others[-1], header):
        return others[-1]
    return None


def _has_price_for_most(symbol_row: _Candidate, header: _Candidate) -> bool:
    """Or else the row is only the upper half of headers that are written on two lines."""
    symbols = _filled_rightwards(symbol_row.names + [""] * len(header.names))
    priced = {symbol for symbol, name in zip(symbols, header.names, strict=False) if role_of(name) in PRICE_ROLES}
    return 2 * len(priced - {""}) > len(set(symbols) - {""})


def _filled_rightwards(symbols: list[str]) -> list[str]:
    """Give each empty cell the symbol to its left: a symbol is often written once, over the first of its columns."""
    filled = []
    current = ""
    for symbol in symbols:
        current = symbol or current
        filled.append(current)
    return filled
