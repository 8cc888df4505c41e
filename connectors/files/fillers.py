"""Closes that only fill the place of a day without a price: a zero, or Friday's close over the weekend."""

from calendar import SATURDAY, day_name
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...config.durations import DAY_US
from .spool import Entry

_FEWEST_FILLED_DAYS = 4
_FILLED_SHARE = 0.98  # of one weekday's closes
_FEWEST_MOVES = 3
_MEMORY_MOVES = 20
_FAR_MOVES = 10  # a price that is so many typical moves above zero does not get there in one, and back in another


@dataclass(frozen=True)
class Fillers:
    """Those of some files. It is false if there are none."""

    zeros: frozenset[Entry] = frozenset()
    weekdays: frozenset[tuple[int, int]] = frozenset()  # each with a symbol's index before it

    def __bool__(self) -> bool:
        return bool(self.zeros or self.weekdays)

    def holds(self, entry: Entry) -> bool:
        time_us, _, _, _, symbol_index, _, is_close = entry
        return is_close and (entry in self.zeros or (symbol_index, _weekday_of(time_us)) in self.weekdays)

    def notes(self, symbols: list[str], locate: Callable[[Entry], str]) -> list[str]:
        notes = []
        if self.weekdays:
            filled = [symbols[index] for index in sorted({index for index, _ in self.weekdays})]
            days = " and ".join(f"{day_name[day]}s" for day in sorted({day for _, day in self.weekdays}))
            notes.append(f"on {days}, {filled[:10]} only repeat the last close, so those are taken for none")
        if self.zeros:
            others = f", as are {len(self.zeros) - 1} more" if len(self.zeros) > 1 else ""
            notes.append(f"{locate(min(self.zeros))}: a close of 0 among far higher ones is taken for none{others}")
        return notes


def find_fillers(entries: Iterable[Entry], close_days: set[int], may_have_zeros: bool) -> Fillers:
    """`entries` are in time order, and are read once for each kind that they could have."""
    has_weekends = any(_weekday_of(day * DAY_US) >= SATURDAY for day in close_days)
    return Fillers(
        zeros=frozenset(_false_zeros(entries) if may_have_zeros else ()),
        weekdays=frozenset(_filled_weekdays(entries) if has_weekends else ()),
    )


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


def _false_zeros(entries: Iterable[Entry]) -> list[Entry]:
    """Among entries in time order: the zeros between two closes that are far from it. A yield may really be zero.

    FRED's workbooks have them on holidays, and Chinese files in a suspension.
    """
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


def _weekday_of(time_us: int) -> int:
    """0 for Monday."""
    return (time_us // DAY_US + 3) % 7


def _filled_weekdays(entries: Iterable[Entry]) -> set[tuple[int, int]]:
    """Among entries in time order: each symbol's index and weekday on which it only ever repeats its last close.

    A symbol that seldom moves on any day has none.
    """
    last_prices: dict[int, float] = {}
    counts: Counter[tuple[int, int]] = Counter()
    repeats: Counter[tuple[int, int]] = Counter()
    for time_us, _, _, _, symbol_index, value, is_close in entries:
        if is_close and symbol_index in last_prices:
            key = (symbol_index, _weekday_of(time_us))
            counts[key] += 1
            repeats[key] += value == last_prices[symbol_index]
        if is_close:
            last_prices[symbol_index] = value
    moving = {key[0] for key, count in counts.items() if count >= _FEWEST_FILLED_DAYS and 2 * repeats[key] < count}
    return {
        key
        for key, count in counts.items()
        if key[0] in moving and count >= _FEWEST_FILLED_DAYS and repeats[key] >= _FILLED_SHARE * count
    }
