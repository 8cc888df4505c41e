"""The loop over records that are already there: those of a file, in its order, as one partition."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...engine.events import (
    Bar,
    Clock,
    DecodedRecord,
    InputPartition,
    InstrumentTerms,
    PortfolioEvent,
    PositionUpdate,
    Price,
    RecordBatch,
    Terms,
)
from ...engine.messages import Message
from ...engine.universe import Universe
from .clock import now_us
from .executors import Inline
from .loop import Loop, Step
from .present import FilePresent
from .schedule import EventTimeSchedule

PARTITION = InputPartition("file", carries_prices=True)
_BATCH_RECORDS = 4096

Playable = Price | DecodedRecord


class _Group(NamedTuple):
    """Records that can share one reading of the clock."""

    records: list[Playable]
    now_us: int | None  # None for a record of positions


class ReplaySource:
    """Gives a universe some records in their order. Its monotonic clock stands still, so nothing depends on timing.

    A record of positions counts from where it stands: it goes alone, at the time that the prices before it reached.
    """

    def __init__(self, universe: Universe, records: Iterable[Playable], is_whole_input: bool = True) -> None:
        """If they are the whole input, the bars that are open after the last are closed."""
        self._universe = universe
        self._groups = _in_groups(_with_contracts_together(records))
        self._is_whole_input = is_whole_input
        self._clock = Clock(now_us(), 0)
        self._is_used_up = False
        self.has_ended = False
        universe.watch([PARTITION], self._clock)

    def clock(self) -> Clock:
        return self._clock

    def fetch(self, wait_seconds: float) -> None:
        if not self._universe.needs_input:
            return
        group = next(self._groups, None)
        if group is None:
            self._is_used_up = True
            return
        reached_us = max(self._universe.watermark_us or 0, 0)
        self._clock = Clock(reached_us if group.now_us is None else group.now_us, 0)
        self._universe.receive({PARTITION.name: batch_of(group.records)}, behind=(), clock=self._clock)

    def release_bars(self) -> list[Message]:
        if not self._is_used_up or self.has_ended:
            return []
        self.has_ended = True
        return self._universe.end_input(self._clock) if self._is_whole_input else []


def _with_contracts_together(records: Iterable[Playable]) -> Iterator[Playable]:
    """Where options' and bonds' terms alternate with their positions, the terms go first, and so as one burst.

    No terms overtake a position in their own contract, or any other kind of record.
    """
    positions: list[Playable] = []  # that have been overtaken
    named: set[str] = set()  # by those, and by the terms
    for record in records:
        events = record.events if isinstance(record, DecodedRecord) else []
        if not (named or events):
            yield record
            continue
        contracts = {
            each.symbol for each in events if isinstance(each, InstrumentTerms) and not isinstance(each.terms, Terms)
        }
        updates = [each for each in events if isinstance(each, PositionUpdate)]
        is_of_contracts = 0 < len(contracts) == len(events)
        if named and 0 < len(updates) == len(events) and len(positions) < _BATCH_RECORDS:
            positions.append(record)
            named.update(*(update.positions for update in updates))
            continue
        if not is_of_contracts or not named.isdisjoint(contracts):
            yield from positions
            positions = []
            named = set()
        named |= contracts if is_of_contracts else set()
        yield record
    yield from positions


def _in_groups(records: Iterable[Playable]) -> Iterator[_Group]:
    """A tick is not changed by a later present. A close can be, as its session may end after its date does in UTC."""
    present = FilePresent()
    group: list[Playable] = []
    group_has_close = False
    for record in records:
        group_now_us = present.now_us
        has_close = has_positions = False
        for event in record.events if isinstance(record, DecodedRecord) else (record,):
            if isinstance(event, Price):
                present.follow(event.time_us)
                has_close = has_close or event.is_close
            elif isinstance(event, PortfolioEvent):
                has_positions = True

        would_change_close = group_has_close and present.now_us != group_now_us
        if group and (has_positions or would_change_close or len(group) == _BATCH_RECORDS):
            yield _Group(group, group_now_us)
            group = []
            group_has_close = False
        if has_positions:
            yield _Group([record], None)
        else:
            group.append(record)
            group_has_close = group_has_close or has_close
    if group:
        yield _Group(group, present.now_us)


def batch_of(records: Sequence[Playable], first_offset: int = 0) -> RecordBatch:
    others = {}
    symbols = [""] * len(records)
    times_us = [0] * len(records)
    prices = [0.0] * len(records)
    for row, record in enumerate(records):
        if isinstance(record, DecodedRecord):
            others[row] = record
        elif record.is_close:
            others[row] = DecodedRecord([record])
        else:
            symbols[row], times_us[row], prices[row], _, _ = record
    offsets = first_offset + np.arange(len(records))
    return RecordBatch(offsets, symbols, np.array(times_us), np.array(prices, np.float64), others)


def play(universe: Universe, records: Iterable[Playable], is_whole_input: bool = True) -> Iterator[Step]:
    """Refits run in line. One by the clock follows the data's time, and takes over at the next bar."""
    source = ReplaySource(universe, records, is_whole_input)
    return Loop(universe, source, Inline(), EventTimeSchedule(universe.settings.refit)).run()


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
