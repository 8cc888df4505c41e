"""Finding a table's column of symbols. A header such as "stock" over prices is an asset's name, and no such column."""

import re

import numpy as np

from ...config.files import FileOptions
from .behaviour import FEWEST_STEPS, is_price_like, known, log_steps, typical_size
from .fields import column_named
from .numbers import is_missing
from .sample import Sample
from .table import cell_at
from .vocabulary import Role, normalised

_CODE = re.compile(r"'?[0-9]{1,12}(\.0)?")  # as Tokyo's and Shanghai's tickers are
_ROWS_PER_CODE = 10  # in a file that is sorted by symbol, at least
_MOST_COLUMNS = 30  # in a wider table, no column of symbols is looked for by its values
_LEAST_CHANGES = 0.2  # the share of rows at which several series that are interleaved change over
_LEAST_DISTANCE = 0.02  # between their prices, in logs
_DISTANCE_IN_MOVES = 5
_SIDES_OF_TRADES = {"buy", "sell", "b", "s", "bid", "ask", "true", "false"}


def find_symbol_column(sample: Sample, options: FileOptions, has_header: bool) -> int | None:
    """The one that the user named; else one headed as symbols; else as names or codes; else by its values."""
    if options.symbol_column:
        return column_named(sample.names, options.symbol_column, "--symbol-column")
    headed = [column for column, role in sample.roles.items() if role is Role.SYMBOL]
    headed = [column for column in headed if sample.holds_text(column) or _holds_codes(sample, column)]
    if headed:  # "instrument" may only say what kind each is
        return max(headed, key=lambda column: len(set(sample.cells(column))))
    labels = [column for column, role in sample.roles.items() if role is Role.LABEL]
    for column in labels:
        if sample.holds_text(column) and not _is_currency_of_bars(sample, column):
            return column
    for column in labels:
        if _holds_codes(sample, column) and _has_recurring_codes(sample, column):
            return column
    if not has_header:
        return _leading_text_column(sample)
    if len(sample.names) > _MOST_COLUMNS or options.returns:
        return None
    return next((each for each in sample.names if sample.holds_text(each) and _parts_series(sample, each)), None)


def _holds_codes(sample: Sample, column: int) -> bool:
    """Whether its numbers are whole, and either tell apart the rows of one time or stay the same for long.

    A column of nothing but NA passes too: that is a ticker.
    """
    texts = [str(cell) for cell in sample.cells(column) if not is_missing(cell)]
    if not texts:
        return not sample.is_empty(column)
    code_count = sum(bool(_CODE.fullmatch(text)) for text in texts)
    if code_count < 0.9 * len(texts):
        return False
    times = known(sample.times_us)
    times_repeat = 2 * (len(times) - len(np.unique(times))) >= len(times) - 1
    changes = int(np.count_nonzero(np.diff(sample.labels(column))))
    return times_repeat or _ROWS_PER_CODE * changes <= len(texts)


def _has_recurring_codes(sample: Sample, column: int) -> bool:
    """Under a header such as "id", a number that never recurs is a trade's, and one that never changes is no symbol."""
    codes = set(sample.cells(column))
    if len(codes) > 1:
        return 2 * len(codes) <= len(sample) or normalised(sample.names[column]) != "id"
    return any(
        _CODE.fullmatch(str(cell)) and cell not in codes
        for cell in (cell_at(cells, column) for cells in sample.all_data())
    )


def _is_currency_of_bars(sample: Sample, column: int) -> bool:
    """Whether it only says what one series is priced in."""
    has_range = {Role.HIGH, Role.LOW} <= set(sample.roles.values())
    return has_range and normalised(sample.names[column]) == "currency" and len(set(sample.cells(column))) == 1


def _leading_text_column(sample: Sample) -> int | None:
    """Without a header: the first column of text that comes before any number."""
    for column in sample.names:
        if not sample.holds_text(column):
            return None
        words = {str(cell).lower() for cell in sample.cells(column)}
        if not words <= _SIDES_OF_TRADES:
            return column
    return None


def _parts_series(sample: Sample, column: int) -> bool:
    """Whether prices that leap about from row to row move smoothly within each of the column's values."""
    labels = sample.labels(column)
    in_time = sample.steps(None)
    changes_label = labels[in_time.earlier] != labels[in_time.later]
    if np.count_nonzero(changes_label) < max(_LEAST_CHANGES * len(changes_label), FEWEST_STEPS):
        return False
    within = sample.steps(column)
    for other in sample.names:
        if other != column and not sample.holds_text(other) and is_price_like(sample.values(other), within):
            distance = typical_size(log_steps(sample.values(other), in_time)[changes_label])
            move = typical_size(log_steps(sample.values(other), within))
            return distance > max(_LEAST_DISTANCE, _DISTANCE_IN_MOVES * move)
    return False
