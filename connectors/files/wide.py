"""A wide table: a series for each column of prices, under its header."""

import re
from collections import Counter

from ...config.files import FileOptions
from .behaviour import counts_rows, is_change_of, is_erratic, is_volume, typical_size
from .fields import Series
from .problems import Problem
from .realised import holds_realised_variance
from .sample import Sample
from .time_cells import is_time
from .vocabulary import TIME_ROLES, Role, looks_like_ticker

_MOST_TO_JUDGE = 12  # columns of numbers; in a wider table, each is taken for an asset unless its header is known
_MOST_LISTED = 10
_FIELDS_IN_BAR = 4
_SAME_LEVEL = 1.2
_VOLUME_IN_NAME = re.compile(r"(?<![a-z])(volume|turnover|market.?cap)(?![a-z])")


def wide_series(sample: Sample, options: FileOptions) -> tuple[list[Series], list[str]]:
    """The series, and notes for the user. Raises Problem."""
    numeric_columns = [column for column, name in sample.names.items() if name and not sample.holds_text(column)]
    takes_all = options.layout == "wide"
    price_columns = numeric_columns if takes_all else _price_columns(sample, numeric_columns, options)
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
        kind = "prices" if numeric_columns else "numbers"
        raise Problem(f"no column holds {kind}; name the prices with --price-column")

    notes = []
    if skipped_columns:
        names = [sample.names[column] for column in skipped_columns[:_MOST_LISTED]]
        remedy = "; if they are prices, give --layout wide" if set(skipped_columns) & set(numeric_columns) else ""
        notes.append(f"skipped the columns {names}{remedy}")
    if not takes_all and not options.returns and 1 < len(price_columns) <= _MOST_TO_JUDGE:
        notes += _erratic_notes(sample, price_columns)
    return [Series(column, symbol=sample.names[column]) for column in price_columns], notes


def _price_columns(sample: Sample, numeric_columns: list[int], options: FileOptions) -> list[int]:
    """Less any that its header or its values show to be something else, such as a volume."""
    columns = [column for column in numeric_columns if not _is_headed_otherwise(sample, column)]
    first_may_count_rows = len(columns) > 1 and columns[0] == 0
    if first_may_count_rows and counts_rows(sample.values(0)):
        columns = columns[1:]
    if options.returns or len(columns) > _MOST_TO_JUDGE:
        return columns

    steps = sample.steps(None)

    def is_derived(column: int) -> bool:
        values = sample.values(column)
        is_change = any(is_change_of(values, sample.values(other), steps) for other in columns if other != column)
        return is_change or is_volume(values, steps)

    remaining = [column for column in columns if not is_derived(column)]
    smooth = [column for column in remaining if not is_erratic(sample.values(column), steps)]
    if len(smooth) < len(columns) and _are_alike(sample, smooth):
        raise Problem(
            "the columns look like the open, high, low and close of one series; say which is the close with "
            "--price-column, or if each is an asset give --layout wide"
        )
    return remaining


def _are_alike(sample: Sample, columns: list[int]) -> bool:
    """Whether there are enough for a bar, under words, and all at one level."""
    if len(columns) < _FIELDS_IN_BAR or all(looks_like_ticker(sample.names[column]) for column in columns):
        return False
    levels = [typical_size(sample.values(column)) for column in columns]
    return max(levels) < _SAME_LEVEL * min(levels)


def _is_headed_otherwise(sample: Sample, column: int) -> bool:
    name = sample.names[column]
    if sample.roles[column] in TIME_ROLES:  # a second form of the time, unless it is a ticker such as TS
        return all(
            len(str(cell)) > len("202401") and is_time(cell, allow_numbers=True) for cell in sample.cells(column)
        )
    if _VOLUME_IN_NAME.search(name.lower()) or holds_realised_variance(sample, column):
        return True
    return sample.roles[column] is Role.OTHER and not looks_like_ticker(name)  # such as VOL


def _erratic_notes(sample: Sample, price_columns: list[int]) -> list[str]:
    steps = sample.steps(None)
    erratic = [sample.names[column] for column in price_columns if is_erratic(sample.values(column), steps)]
    if not erratic:
        return []
    return [f"took {erratic} for prices, though they jump about as volumes do; if so, give --price-column"]
