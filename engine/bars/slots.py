"""The few ticks that stand for each slot of a bar's time, and the range and realised variance that they show.

Ticks are rows of four numbers: the symbol; the microseconds since the bar began, counted from 1; the price; and a tag
that stands for the trade's id, which is 0 for none.
"""

import math

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ...models.jit import strict_kernel

SYMBOL, OFFSET, PRICE, TAG = range(4)  # the columns of ticks
FEWEST_TO_JUDGE = 5  # a tick is judged beside the two before it and the two after

# A cell has a symbol's highest, lowest, last and first ticks in one slot, each ranking with its best first.
_RANKING_STARTS = (0, 3, 6, 8, 10)
_PLACES = _RANKING_STARTS[-1]
_PRICE_WEIGHTS = (1.0, -1.0, 0.0, 0.0)  # by ranking; of two with the same weighted price, the time decides
_TIME_WEIGHTS = (1.0, 1.0, 1.0, -1.0)
_OFFSET, _PRICE, _TAG = range(3)  # of one place in a cell. An empty one has the offset 0

# A bad print is further than both of these from the median of the five ticks around it.
_BAD_PRINT_STEPS = 12.0  # of the mean step of those medians
_SMALLEST_BAD_PRINT = 5e-4  # as a share of the price
_LONGEST_PAUSE_SLOTS = 3  # of a longer pause between ticks, the rest counts as not seen

# The rows of a summary: the fields of TickRange, then the count of ticks and the offset of the last.
OPEN, HIGH, LOW, REALISED_VARIANCE, LAST, SEEN_US, COUNT, LAST_OFFSET = range(8)


class SlotTable:
    """Owns one bar's cells. Each holds the same ticks whatever the order in which they came, and however often."""

    def __init__(self, slot_us: int, slot_count: int, symbol_count: int) -> None:
        self._slot_us = float(slot_us)
        self._cells = np.zeros((slot_count, symbol_count, _PLACES, 3))
        self.latest_slot = 0  # that has had a tick

    def add(self, ticks: Floats) -> int:
        """Returns the earliest slot that any of them is in."""
        earliest, latest = _enter(self._cells, self._slot_us, ticks)
        self.latest_slot = max(self.latest_slot, latest)
        return earliest

    def clear(self, symbol: int) -> None:
        self._cells[: self.latest_slot + 1, symbol] = 0.0
        while self.latest_slot and not self._cells[self.latest_slot].any():
            self.latest_slot -= 1

    def holds(self, ticks: Floats) -> Flags:
        return _are_held(self._cells, self._slot_us, ticks)

    def ticks(self, first_slot: int = 0, stop_slot: int | None = None, symbol: int | None = None) -> Floats:
        """Those that are kept, by symbol and then by time."""
        stop_slot = self.latest_slot + 1 if stop_slot is None else stop_slot
        symbols = np.arange(self._cells.shape[1]) if symbol is None else np.array([symbol])
        return _in_order(self._cells[first_slot:stop_slot], symbols)


def summary_of(ticks: Floats, slot_us: int, in_differences: Flags) -> Floats:
    """Of ticks that are in order. It has a column for each symbol, which is NaN if there are too few to judge."""
    summary = np.full((LAST_OFFSET + 1, len(in_differences)), np.nan)
    _summarise(ticks, float(slot_us), in_differences, summary)
    return summary


def joined(earlier: Floats, recent: Floats, slot_us: int) -> Floats:
    """A summary, carried on by one of the ticks that end it and follow it. Its realised variance stays as it is."""
    summary = earlier.copy()
    summary[HIGH] = np.fmax(earlier[HIGH], recent[HIGH])
    summary[LOW] = np.fmin(earlier[LOW], recent[LOW])
    later_us = np.nan_to_num(recent[LAST_OFFSET] - earlier[LAST_OFFSET])
    summary[SEEN_US] += np.clip(later_us, 0, _LONGEST_PAUSE_SLOTS * slot_us)
    return np.where(np.isnan(earlier[COUNT]), recent, summary)


@strict_kernel
def _enter(cells: Floats, slot_us: float, ticks: Floats) -> tuple[int, int]:
    """Put each tick in every ranking that it has a place in. Returns the earliest and the latest slot."""
    earliest = len(cells)
    latest = 0
    for row in range(len(ticks)):
        symbol = int(ticks[row, SYMBOL])
        slot = min(max(int((ticks[row, OFFSET] - 1) / slot_us), 0), len(cells) - 1)
        earliest = min(earliest, slot)
        latest = max(latest, slot)
        for ranking in range(len(_PRICE_WEIGHTS)):
            offset = ticks[row, OFFSET]
            price = ticks[row, PRICE]
            tag = ticks[row, TAG]
            for place in range(_RANKING_STARTS[ranking], _RANKING_STARTS[ranking + 1]):
                held_offset = cells[slot, symbol, place, _OFFSET]
                held_price = cells[slot, symbol, place, _PRICE]
                held_tag = cells[slot, symbol, place, _TAG]
                lead = _PRICE_WEIGHTS[ranking] * (price - held_price)
                if lead == 0.0:
                    lead = _TIME_WEIGHTS[ranking] * (offset - held_offset)
                if lead == 0.0:
                    lead = price - held_price if price != held_price else tag - held_tag
                if lead > 0.0 or held_offset == 0.0:  # it takes the place, and the one that held it moves down
                    cells[slot, symbol, place, _OFFSET] = offset
                    cells[slot, symbol, place, _PRICE] = price
                    cells[slot, symbol, place, _TAG] = tag
                    offset, price, tag = held_offset, held_price, held_tag
                if lead == 0.0 or held_offset == 0.0:
                    break
    return earliest, latest


@strict_kernel
def _are_held(cells: Floats, slot_us: float, ticks: Floats) -> Flags:
    are_held = np.zeros(len(ticks), np.bool_)
    for row in range(len(ticks)):
        symbol = int(ticks[row, SYMBOL])
        slot = min(max(int((ticks[row, OFFSET] - 1) / slot_us), 0), len(cells) - 1)
        for place in range(_PLACES):
            has_time = cells[slot, symbol, place, _OFFSET] == ticks[row, OFFSET]
            has_price = cells[slot, symbol, place, _PRICE] == ticks[row, PRICE]
            if has_time and has_price and cells[slot, symbol, place, _TAG] == ticks[row, TAG]:
                are_held[row] = True
    return are_held


@strict_kernel
def _in_order(cells: Floats, symbols: Integers) -> Floats:
    """Each cell's ticks are sorted by insertion, and one that is in several rankings is taken once."""
    ticks = np.empty((len(cells) * len(symbols) * _PLACES, 4))
    count = 0
    for symbol in symbols:
        for slot in range(len(cells)):
            start = count
            for place in range(_PLACES - 1, -1, -1):
                offset = cells[slot, symbol, place, _OFFSET]
                price = cells[slot, symbol, place, _PRICE]
                tag = cells[slot, symbol, place, _TAG]
                if offset == 0.0:
                    continue
                row = count
                lead = 1.0  # of this tick over the one before `row`
                while row > start:
                    lead = offset - ticks[row - 1, OFFSET]
                    if lead == 0.0:
                        lead = price - ticks[row - 1, PRICE]
                    if lead == 0.0:
                        lead = tag - ticks[row - 1, TAG]
                    if lead >= 0.0:
                        break
                    row -= 1
                if lead == 0.0:
                    continue
                for later in range(count, row, -1):
                    for column in range(4):
                        ticks[later, column] = ticks[later - 1, column]
                ticks[row, SYMBOL] = symbol
                ticks[row, OFFSET] = offset
                ticks[row, PRICE] = price
                ticks[row, TAG] = tag
                count += 1
    return ticks[:count]


@strict_kernel
def _summarise(ticks: Floats, slot_us: float, in_differences: Flags, summary: Floats) -> None:
    medians = np.empty(len(ticks))
    start = 0
    while start < len(ticks):
        symbol = int(ticks[start, SYMBOL])
        stop = start
        while stop < len(ticks) and ticks[stop, SYMBOL] == symbol:
            stop += 1
        if stop - start >= FEWEST_TO_JUDGE:
            _summarise_one(ticks[start:stop], slot_us, in_differences[symbol], medians, summary, symbol)
        start = stop


@strict_kernel
def _summarise_one(
    ticks: Floats, slot_us: float, in_differences: bool, medians: Floats, summary: Floats, symbol: int
) -> None:
    """The realised variance is of the first good price and each slot's last. `medians` is room to work in."""
    tolerance = _BAD_PRINT_STEPS * _find_medians(ticks, medians)
    high = -math.inf
    low = math.inf
    last = sample = last_offset = math.nan
    last_slot = -1
    count = 0
    variance = seen_us = 0.0
    for row in range(len(ticks)):
        price = ticks[row, PRICE]
        offset = ticks[row, OFFSET]
        if abs(price - medians[row]) > max(tolerance, _SMALLEST_BAD_PRINT * abs(medians[row])):
            continue
        slot = int((offset - 1) / slot_us)
        if count == 0:
            summary[OPEN, symbol] = sample = price
        else:
            seen_us += min(offset - last_offset, _LONGEST_PAUSE_SLOTS * slot_us)
            if slot != last_slot:
                variance += (last - sample if in_differences else np.log(last / sample)) ** 2
                sample = last
        high = max(high, price)
        low = min(low, price)
        last = price
        last_offset = offset
        last_slot = slot
        count += 1
    summary[HIGH, symbol] = high
    summary[LOW, symbol] = low
    summary[REALISED_VARIANCE, symbol] = variance + (last - sample if in_differences else np.log(last / sample)) ** 2
    summary[LAST, symbol] = last
    summary[SEEN_US, symbol] = seen_us
    summary[COUNT, symbol] = count
    summary[LAST_OFFSET, symbol] = last_offset


@strict_kernel
def _find_medians(ticks: Floats, medians: Floats) -> float:
    """For each tick, that of the nearest five. Returns the mean size of the steps from one median to the next."""
    steps = 0.0
    for row in range(len(ticks)):
        first = min(max(row - 2, 0), len(ticks) - FEWEST_TO_JUDGE)
        a = ticks[first, PRICE]
        b = ticks[first + 1, PRICE]
        c = ticks[first + 2, PRICE]
        d = ticks[first + 3, PRICE]
        fifth = ticks[first + 4, PRICE]
        # Neither the lowest nor the highest of four can be the median of five.
        one = max(min(a, b), min(c, d))
        other = min(max(a, b), max(c, d))
        medians[row] = max(min(one, other), min(max(one, other), fifth))
        if row:
            steps += abs(medians[row] - medians[row - 1])
    return steps / (len(ticks) - FEWEST_TO_JUDGE + 1)
