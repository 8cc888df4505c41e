"""A vendor's recorded frames as a table of the trades that count, and that were not cancelled later in the file."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from ...config.feeds import FeedSettings
from ...config.presets import PRESETS
from ...engine.cancels import CancelLog
from ...engine.events import DecodedRecord, Price, TradeCancel
from ..codecs.mapping import FrameMapping
from .problems import Problem
from .table import NO_LINE, Row, Table, to_cell

FrameReader = Callable[[], Iterator[tuple[int, Any]]]  # each call gives the frames from the top, with their lines


def recognise_vendor(sample: list[Any]) -> str | None:
    """The preset that finds the most trades in the frames. None if no preset finds any."""
    counts = {preset: _count_trades(sample, preset) for preset in PRESETS}
    best = max(counts, key=lambda preset: counts[preset])
    return best if counts[best] else None


def _count_trades(frames: list[Any], preset: str) -> int:
    mapping = FrameMapping(FeedSettings(preset=preset))
    try:
        return sum(map(mapping.count_trades, frames))
    except RecursionError:
        return 0


def vendor_table(frames: FrameReader, preset: str, extended_hours: bool) -> Table:
    recording = _Recording(frames, preset, extended_hours)
    table = Table(recording.rows, holds_ticks=True).noting(f"read as {preset} frames")
    count = recording.count_cancels_of_absent_trades()
    remedy = "if those trades are in another file, join the two, or the cancels have no effect"
    return (
        table.noting(f"cancels of trades that this file lacks, or that do not count: {count}; {remedy}")
        if count
        else table
    )


class _Recording:
    """One file of frames. If its vendor cancels trades, it is read through for those before any row is given."""

    def __init__(self, frames: FrameReader, preset: str, extended_hours: bool) -> None:
        self._frames = frames
        self._preset = preset
        self._mapping = FrameMapping(FeedSettings(preset=preset).model_copy(update={"extended_hours": extended_hours}))

    def rows(self) -> Iterator[Row]:
        """Raises Problem for a frame that the preset rejects, and if no trade counts."""
        cancels = self._cancels
        yield NO_LINE, ["time", "symbol", "price"]
        has_rows = False
        for line, record in self._records():
            for price in _standing_prices(record, cancels):
                has_rows = True
                yield line, [price.time_us, price.symbol, to_cell(price.value)]
        if not has_rows:
            raise Problem(
                f"no prices; it has no trade that {self._preset} counts for the last price. "
                "Odd lots and cancelled trades do not, nor those outside regular hours without --extended-hours"
            )

    def count_cancels_of_absent_trades(self) -> int:
        """Those of trades that do not count, such as odd lots, are among them."""
        absent = set(self._cancels.by_trade_id)
        for _, record in self._records() if absent else ():
            absent.difference_update(record.trade_ids or ())
            absent.difference_update(each.corrected_id for each in record.events if isinstance(each, TradeCancel))
        return len(absent)

    @cached_property
    def _cancels(self) -> CancelLog:
        cancels = CancelLog()
        if any(shape.is_cancel for shape in PRESETS[self._preset]):
            for _, record in self._records():
                for event in record.events:
                    if isinstance(event, TradeCancel):
                        cancels.add(event)
        return cancels

    def _records(self) -> Iterator[tuple[int, DecodedRecord]]:
        for line, frame in self._frames():
            record = self._mapping.read(frame)
            if record.reason:
                raise Problem(record.reason, line)
            yield line, record


def _standing_prices(record: DecodedRecord, cancels: CancelLog) -> Iterator[Price]:
    for row, event in enumerate(record.events):
        if isinstance(event, Price):
            standing = cancels.applied_to(event, record.trade_ids[row] if record.trade_ids else None)
            if standing is not None:
                yield standing.price
