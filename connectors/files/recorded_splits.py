"""Splits and payouts that a file records beside its quoted closes: in a factor, a previous close or a return."""

import math
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from ...models.arrays import Floats
from .behaviour import known, log_steps, typical_size
from .candidates import Candidates
from .vocabulary import normalised

Numbers = TypeVar("Numbers", float, Floats)

_SMALLEST_CHANGE = 0.03  # in logs; an ordinary dividend is smaller, and is left in the prices
_ROUNDING = 0.1  # of a typical move
_LEAST_AGREEMENT = 0.8  # the share of steps in which a witness must tell what the closes do


class Says(Enum):
    """What a witness's number is."""

    DIVISOR = auto()  # the close over it is adjusted
    MULTIPLIER = auto()  # the close times it is adjusted
    PREVIOUS_CLOSE = auto()  # in the terms of this row's
    RETURN = auto()
    PERCENT = auto()


# Only these are trusted. Any other change may be from the day's open, and would take a real jump for a split.
_READINGS_BY_HEADER = {
    normalised(header): readings
    for readings, headers in (
        ((Says.DIVISOR,), "cfacpr ajexdi ajexm dlycumfacpr"),
        ((Says.MULTIPLIER,), "adjfactor 复权因子"),
        ((Says.PREVIOUS_CLOSE,), "preclose prevclose previousclose dlyprevprc 前收盘 前收盘价 昨收 昨收价"),
        ((Says.RETURN, Says.PERCENT), "ret retx dlyret mthret dretwd pctchg jzzzl 涨跌幅 日增长率 등락률"),
    )
    for header in headers.split()
}


class Witness(NamedTuple):
    """A column that tells how the closes really moved."""

    column: int
    says: Says

    def factor(self, earlier: tuple[Numbers, Numbers], later: tuple[Numbers, Numbers]) -> Numbers:
        """What brings an earlier close to a later one's terms. Each is a close and the witness's number beside it."""
        earlier_close, earlier_number = earlier
        close, number = later
        if self.says is Says.DIVISOR:
            return number / earlier_number
        if self.says is Says.MULTIPLIER:
            return earlier_number / number
        if self.says is Says.PREVIOUS_CLOSE:
            return number / earlier_close
        growth = 1 + (number / 100 if self.says is Says.PERCENT else number)
        return close / growth / earlier_close


class RecordedSplit(NamedTuple):
    """One that takes effect with a symbol's close."""

    symbol: str
    time_us: int
    factor: float  # that brings the earlier closes to this one's terms
    line: int


def find_witness(columns: Candidates, price: int) -> Witness | None:
    """The first column that is headed as one, and that nearly always agrees with the closes."""
    closes = np.abs(columns.values(price))
    earlier, later = columns.steps
    rounding = _ROUNDING * typical_size(log_steps(closes, columns.steps))
    for column in columns.numeric:
        numbers = columns.values(column)
        for says in _READINGS_BY_HEADER.get(normalised(columns.names[column]), ()):
            witness = Witness(column, says)
            with np.errstate(divide="ignore", invalid="ignore"):
                factors = witness.factor((closes[earlier], numbers[earlier]), (closes[later], numbers[later]))
            misses = known(np.abs(factors - 1))
            if len(misses) and np.mean(misses < rounding) >= _LEAST_AGREEMENT:
                return witness
    return None


class _Row(NamedTuple):
    """A close, and the witness's number beside it."""

    time_us: int
    line: int
    close: float
    number: float  # NaN for none


class SplitFinder:
    """Owns each symbol's last row, and the splits `found` so far. It finds none among rows in no order."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        self.found: list[RecordedSplit] = []
        self._last_rows: dict[str, _Row] = {}
        self._directions: set[bool] = set()  # in which the rows have gone: whether forward in time

    def take(self, symbol: str, time_us: int, line: int, close: float, number: float) -> None:
        row = _Row(time_us, line, close, number)
        last = self._last_rows.get(symbol)
        self._last_rows[symbol] = row
        if last is None or last.time_us == time_us:
            return
        self._directions.add(last.time_us < time_us)
        if len(self._directions) > 1:
            self.found = []
            return
        earlier, later = (last, row) if last.time_us < time_us else (row, last)
        factor = self._factor(earlier, later)
        if 0 < factor < math.inf and abs(math.log(factor)) > _SMALLEST_CHANGE:
            self.found.append(RecordedSplit(symbol, later.time_us, factor, later.line))

    def _factor(self, earlier: _Row, later: _Row) -> float:
        """NaN if it is not known."""
        try:
            return self.witness.factor((earlier.close, earlier.number), (later.close, later.number))
        except ZeroDivisionError:
            return math.nan
