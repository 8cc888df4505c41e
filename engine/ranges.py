"""What is known of a bar besides its closes: the ranges that were given with them, and those that its ticks showed."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ..config.durations import SECOND_US
from ..models.arrays import Floats
from .saving import pack, unpack_rows

SAMPLING_US = 300 * SECOND_US  # of a realised variance. Any faster, and it counts the bounce between bid and ask
FEWEST_TICKS = 36  # in a whole bar. Fewer miss too much of its range
_FEWEST_SLOTS = 12


def slot_length_us(bar_us: int) -> int:
    """A bar's ticks are kept by slots of time, which are as long as the sampling interval if it has room for that."""
    return max(min(SAMPLING_US, bar_us // _FEWEST_SLOTS), 1)


class BarRange(NamedTuple):
    """What is given with one symbol's close, whether or not it can be believed. NaN for what is not."""

    open: float = math.nan
    high: float = math.nan
    low: float = math.nan
    realised_variance: float = math.nan  # in the square of the symbol's return

    def rescaled(self, factor: float, in_differences: bool) -> "BarRange":
        """With its prices multiplied by `factor`."""
        realised_variance = self.realised_variance * (factor**2 if in_differences else 1.0)
        return BarRange(self.open * factor, self.high * factor, self.low * factor, realised_variance)

    def over(self, other: "BarRange | None") -> "BarRange":
        """With what it lacks taken from the other."""
        pairs = zip(self, other or self, strict=True)
        return BarRange._make(theirs if math.isnan(own) else own for own, theirs in pairs)

    def changes(self, other: "BarRange | None") -> bool:
        """Whether it has anything that the other lacks, or has otherwise."""
        pairs = zip(self, other or BarRange(), strict=True)
        return any(own != theirs and not math.isnan(own) for own, theirs in pairs)

    def or_none(self) -> "BarRange | None":
        return None if all(map(math.isnan, self)) else self


class TickRange(NamedTuple):
    """What one symbol's ticks showed of a bar, without the bad prints. All is NaN if there were too few."""

    open: float = math.nan
    high: float = math.nan
    low: float = math.nan
    realised_variance: float = math.nan  # NaN in a bar that is too short to be sampled
    last: float = math.nan  # the price at which that ends
    seen_us: float = math.nan  # how much of the bar's time had ticks


RANGE_FIELDS = len(BarRange._fields)
TICK_RANGE_FIELDS = len(TickRange._fields)
_PRICE_ROWS = [TickRange._fields.index(name) for name in ("open", "high", "low")]
_LAST_ROW = TickRange._fields.index("last")
_VARIANCE_ROW = TickRange._fields.index("realised_variance")


class SavedRanges(Struct, frozen=True, array_like=True):
    """The fields of Ranges; empty for None. `ticked` is in little-endian single precision."""

    given: bytes = b""
    ticked: bytes = b""


class Ranges(NamedTuple):
    """One bar's, with a column for each symbol; None for a kind that no symbol has. The arrays never change.

    The two kinds are kept apart, so that a correction of one leaves the other as it was.
    """

    given: Floats | None = None  # a row for each field of BarRange
    ticked: Floats | None = None  # a row for each field of TickRange. Single precision is enough, and halves a history

    def given_of(self, symbol: int) -> BarRange | None:
        return None if self.given is None else BarRange._make(self.given[:, symbol].tolist()).or_none()

    def ticked_of(self, symbol: int) -> TickRange | None:
        return None if self.ticked is None else TickRange._make(self.ticked[:, symbol].tolist())

    def with_given(self, symbol: int, bar_range: BarRange, symbol_count: int) -> "Ranges":
        given = np.full((RANGE_FIELDS, symbol_count), np.nan) if self.given is None else self.given.copy()
        given[:, symbol] = bar_range
        return self._replace(given=given)

    def with_ticked(self, symbol: int, tick_range: TickRange, symbol_count: int) -> "Ranges":
        unknown = np.full((TICK_RANGE_FIELDS, symbol_count), np.nan, np.float32)
        ticked = unknown if self.ticked is None else self.ticked.copy()
        ticked[:, symbol] = tick_range
        return self._replace(ticked=ticked)

    def or_none(self) -> "Ranges | None":
        """Without a kind that is all NaN."""
        given, ticked = (None if each is None or np.isnan(each).all() else each for each in self)
        return None if given is None and ticked is None else Ranges(given, ticked)

    def rescaled(self, factors: Floats, in_differences: np.ndarray) -> "Ranges":
        """With each symbol's prices multiplied by its factor."""
        multiples = np.ones((TICK_RANGE_FIELDS, len(factors)))
        multiples[[*_PRICE_ROWS, _LAST_ROW]] = factors
        multiples[_VARIANCE_ROW] = np.where(in_differences, factors**2, 1.0)
        return Ranges._make(
            None if each is None else (each * multiples[: len(each)]).astype(each.dtype) for each in self
        )

    def save(self) -> SavedRanges:
        given = b"" if self.given is None else pack(self.given)
        return SavedRanges(given, b"" if self.ticked is None else self.ticked.astype("<f4").tobytes())

    @classmethod
    def restored(cls, saved: SavedRanges, symbol_count: int) -> "Ranges":
        """Raises ValueError for a form that does not fit the symbols."""
        given = unpack_rows(saved.given, symbol_count, RANGE_FIELDS) if saved.given else None
        if not saved.ticked:
            return cls(given)
        return cls(
            given, np.frombuffer(saved.ticked, "<f4").astype(np.float32).reshape(TICK_RANGE_FIELDS, symbol_count)
        )
