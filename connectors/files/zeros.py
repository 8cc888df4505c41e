"""Closes of zero that stand for no price, as FRED's workbooks have on holidays, and Chinese files in a suspension."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .spool import Entry

_FEWEST_MOVES = 3
_MEMORY_MOVES = 20
_FAR_MOVES = 10  # a price that is so many typical moves above zero does not get there in one, and back in another


@dataclass
class _Series:
    """One symbol's closes so far."""

    last_price: float  # that was not zero
    move_count: int = 0
    typical_move: float = 0.0
    zeros: list[Entry] = field(default_factory=list)  # since then

    def is_far_from_zero(self, price: float) -> bool:
        return self.move_count >= _FEWEST_MOVES and min(self.last_price, price) > _FAR_MOVES * self.typical_move > 0

    def take(self, price: float) -> None:
        self.move_count += 1
        move = abs(price - self.last_price)
        self.typical_move += (move - self.typical_move) / min(self.move_count, _MEMORY_MOVES)
        self.last_price = price
        self.zeros = []


def false_zeros(entries: Iterable[Entry]) -> list[Entry]:
    """Among entries in time order: the zeros between two closes that are far from it. A yield may really be zero."""
    by_symbol: dict[int, _Series] = {}
    found = []
    for entry in entries:
        _, _, _, _, symbol_index, value, is_close = entry
        series = by_symbol.get(symbol_index)
        if not is_close:
            continue
        if series is None:
            if value:
                by_symbol[symbol_index] = _Series(value)
        elif value == 0:
            series.zeros.append(entry)
        else:
            if series.zeros and series.is_far_from_zero(value):
                found += series.zeros
            series.take(value)
    return found
