"""The loop over records that are already there: those of a file, in its order, as one partition."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...config.universe import UniverseSettings
from ...engine.events import Bar, Clock, DecodedRecord, InputPartition, PositionUpdate, Price, RecordBatch
from ...engine.messages import Message
from ...engine.universe import Universe
from .loop import Loop, Step
from .present import FilePresent
from .refits import InlineRefits
from .schedule import EventTimeSchedule

PARTITION = InputPartition("file", carries_prices=True)
_BATCH_RECORDS = 4096
_NO_TICK = Price("", 0, 0.0, False)  # fills the columns' row of a record that is not one

Playable = Price | DecodedRecord


class ReplaySource:
    """Gives a universe some records in their order. Its monotonic clock stands still, so nothing depends on timing.

    A record of positions counts from where it stands: it goes alone, at the time that the prices before it reached.
    """

    def __init__(self, universe: Universe, records: Iterable[Playable], is_whole_input: bool = True) -> None:
        """If they are the whole input, the bars that are open after the last are closed."""
        self._universe = universe
        self._records = iter(records)
        self._is_whole_input = is_whole_input
        self._present = FilePresent()
        self._clock = Clock(self._present.now_us, 0)
        self._next: Playable | None = next(self._records, None)
        self._is_used_up = False
        self.has_ended = False
        universe.watch([PARTITION], self._clock)

    def clock(self) -> Clock:
        return self._clock

    def fetch(self, wait_seconds: float) -> None:
        if not self._universe.needs_input:
            return
        if self._next is None:
            self._is_used_up = True
            return
        if _has_positions(self._next):
            self._clock = Clock(max(self._universe.watermark_us or 0, 0), 0)
            records = [self._pop()]
        else:
            records = self._pop_prices()
        self._universe.receive({PARTITION.name: batch_of(records)}, behind=(), clock=self._clock)

    def release_bars(self) -> list[Message]:
        if not self._is_used_up or self.has_ended:
            return []
        self.has_ended = True
        return self._universe.end_input(self._clock) if self._is_whole_input else []

    def _pop(self) -> Playable:
        record = self._next
        assert record is not None
        self._next = next(self._records, None)
        return record

    def _pop_prices(self) -> list[Playable]:
        """The next records that can share one reading of the clock.

        A tick is not changed by a later present. A close can be, since its session may end after its date does in UTC.
        """
        records: list[Playable] = []
        has_close = False
        while self._next is not None and len(records) < _BATCH_RECORDS and not _has_positions(self._next):
            prices = _prices_of(self._next)
            present_us = self._present.now_us
            for price in prices:
                self._present.follow(price.time_us)
            if has_close and self._present.now_us != present_us:
                self._clock = Clock(present_us, 0)
                return records
            has_close = has_close or any(price.is_close for price in prices)
            records.append(self._pop())
        self._clock = Clock(self._present.now_us, 0)
        return records


def _has_positions(record: Playable) -> bool:
    return type(record) is DecodedRecord and any(type(event) is PositionUpdate for event in record.events)


def _prices_of(record: Playable) -> Sequence[Price]:
    if isinstance(record, DecodedRecord):
        return [event for event in record.events if type(event) is Price]
    return (record,)


def batch_of(records: Sequence[Playable], first_offset: int = 0) -> RecordBatch:
    ticks = []
    others = {}
    for row, record in enumerate(records):
        if isinstance(record, DecodedRecord):
            others[row] = record
        elif record.is_close:
            others[row] = DecodedRecord([record])
        ticks.append(_NO_TICK if isinstance(record, DecodedRecord) else record)
    symbols, times_us, prices, _ = zip(*ticks, strict=True)
    offsets = first_offset + np.arange(len(records))
    return RecordBatch(offsets, list(symbols), np.array(times_us), np.array(prices, np.float64), others)


def play(universe: Universe, records: Iterable[Playable], is_whole_input: bool = True) -> Iterator[Step]:
    """Refits run in line. One by the clock follows the data's time, and takes over at the next bar."""
    source = ReplaySource(universe, records, is_whole_input)
    return Loop(universe, source, InlineRefits(), EventTimeSchedule(universe.settings.refit)).run()


class Replay:
    """A universe that has started from its history. Iterate it, once, to play the records and get every message."""

    def __init__(
        self,
        name: str,
        settings: UniverseSettings,
        history: Sequence[Bar],
        records: Iterable[Playable],
        backtest: bool = False,
    ) -> None:
        self._start = Universe.start(name, settings, history, backtest=backtest)
        self._records = records
        self.universe = self._start.universe

    def __iter__(self) -> Iterator[list[Message]]:
        yield self._start.messages
        for step in play(self.universe, self._records):
            yield step.messages
