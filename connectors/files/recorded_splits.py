"""Splits and payouts that a file records beside its quoted closes: in a factor, a previous close or a return."""

import math
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...config.durations import DAY_US
from ...models.arrays import Floats, Integers
from .behaviour import known, log_steps, typical_size
from .candidates import Candidates
from .vocabulary import normalised

Numbers = TypeVar("Numbers", float, Floats)

_SMALLEST_CHANGE = 0.03  # in logs; an ordinary dividend is smaller, and is left in the prices
_LONGEST_STEP = 1.25  # of the usual one; months differ in length
_ROUNDING = 0.1  # of a typical move
_LEAST_AGREEMENT = 0.8  # the share of steps in which a witness must tell what the closes do


class Says(Enum):
    """What a witness's number is, from the surest to the least sure."""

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
    usual_step_weekdays: float  # from one row to the next

    def can_tell(self, earlier_us: int, later_us: int) -> bool:
        """All but a factor speak of one step. Across a missing row they would take its real move for a split."""
        is_factor = self.says in (Says.DIVISOR, Says.MULTIPLIER)
        return is_factor or bool(_weekdays_between(earlier_us, later_us) <= _LONGEST_STEP * self.usual_step_weekdays)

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


def _weekdays_between(earlier_us: ArrayLike, later_us: ArrayLike) -> Integers:
    first, last = (
        (np.asarray(each) // DAY_US).astype(np.int64).astype("datetime64[D]") for each in (earlier_us, later_us)
    )
    return np.busday_count(first, last)


def find_witness(columns: Candidates, price: int) -> Witness | None:
    """A column that is headed as one, and that nearly always agrees with the closes. A factor is preferred."""
    closes = np.abs(columns.values(price))
    earlier, later = columns.steps
    headed = [
        (column, says)
        for column in columns.numeric
        for says in _READINGS_BY_HEADER.get(normalised(columns.names[column]), ())
    ]
    if not headed or not len(later):
        return None
    usual_step = max(float(np.median(_weekdays_between(columns.times_us[earlier], columns.times_us[later]))), 1.0)
    rounding = _ROUNDING * typical_size(log_steps(closes, columns.steps))
    for column, says in sorted(headed, key=lambda each: each[1].value):
        witness = Witness(column, says, usual_step)
        numbers = columns.values(column)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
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
        is_large = 0 < factor < math.inf and abs(math.log(factor)) > _SMALLEST_CHANGE
        if is_large and self.witness.can_tell(earlier.time_us, later.time_us):
            self.found.append(RecordedSplit(symbol, later.time_us, factor, later.line))

    def _factor(self, earlier: _Row, later: _Row) -> float:
        """NaN if it is not known."""
        try:
            return self.witness.factor((earlier.close, earlier.number), (later.close, later.number))
        except ZeroDivisionError:
            return math.nan
