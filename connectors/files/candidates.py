"""The columns among which the price of one series is looked for."""

from functools import cached_property

from ...models.arrays import Floats
from .bar_columns import INSIDE_SHARE, Bar, find_bar, share_inside
from .behaviour import is_price_like, is_volume
from .realised import holds_realised_variance
from .sample import Sample
from .vocabulary import PRICE_ROLES, RANGE_ROLES, Role, normalised

_ROLES_OF_NUMBERS = (*PRICE_ROLES, *RANGE_ROLES, Role.VALUE, Role.BID, Role.ASK, Role.OTHER)


class Candidates:
    """All of a sample's columns but those of the times and the symbols. It never changes."""

    def __init__(self, sample: Sample, symbol_column: int | None, has_header: bool) -> None:
        self._sample = sample
        self.has_header = has_header
        self.may_be_wide = has_header and symbol_column is None
        self.names = _without_copies(sample, symbol_column)  # by column, as are the roles
        self.roles = sample.roles
        self.numeric = [column for column, name in self.names.items() if name and not sample.holds_text(column)]
        unnamed = [column for column in self.numeric if self.roles[column] not in _ROLES_OF_NUMBERS]
        self.unknown = [column for column in unnamed if not holds_realised_variance(sample, column)]
        self.most_are_known = len(self.unknown) <= len(self.numeric) / 2
        self.steps = sample.steps(symbol_column)
        self.times_us = sample.times_us
        self.row_count = len(sample)

    def values(self, column: int) -> Floats:
        return self._sample.values(column)

    def quoted(self, column: int) -> str:
        return repr(self.names[column])

    def is_price_like(self, column: int) -> bool:
        return is_price_like(self.values(column), self.steps)

    def is_volume(self, column: int) -> bool:
        return is_volume(self.values(column), self.steps)

    def share_between(self, column: int, low: int, high: int) -> float:
        """Of the rows. NaN if they are too few."""
        return share_inside(self.values(column), self.values(low), self.values(high))

    def lies_between(self, column: int, low: int, high: int) -> bool:
        return self.share_between(column, low, high) >= INSIDE_SHARE

    @cached_property
    def bar(self) -> Bar | None:
        return find_bar(self._sample, self.numeric, self.steps)


def _without_copies(sample: Sample, symbol_column: int | None) -> dict[int, str]:
    """The headers by column, less the symbols', and any price that repeats an earlier one in name and values."""
    names = {}
    first_prices: dict[str, int] = {}
    for column, name in sample.names.items():
        first = first_prices.setdefault(normalised(name), column) if sample.roles[column] in PRICE_ROLES else column
        is_copy = sample.names[first] != name and sample.cells(first) == sample.cells(column)
        if column != symbol_column and not is_copy:
            names[column] = name
    return names
