"""One partition's decoded records, waiting for their turn in event time."""

from collections import deque
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Integers
from ..events import NEVER, DecodedRecord, InputPartition, PositionUpdate, Price, RecordBatch
from ..symbols import SymbolTable

NOT_A_TICK = -1  # in place of a symbol's index: the record is kept whole
_DROPPED = -2  # likewise: the record holds nothing for this universe
_ROW_BYTES = 40
_RECORD_BYTES = 300  # besides its own size, for one that is kept whole


class Rows(NamedTuple):
    """A row for each record. One tick is all in the columns; any other record has NOT_A_TICK for its symbol."""

    merge_times_us: Integers  # which order them against other partitions' records
    symbols: Integers
    times_us: Integers
    prices: Floats
    offsets: Integers


class _Chunk(NamedTuple):
    """What is kept of one batch."""

    rows: Rows
    whole_records: dict[int, DecodedRecord]  # by offset
    size_bytes: int


class PartitionBuffer:
    """Owns the records of one partition that have come and have not been taken, in their order.

    Nothing here is saved: after a restart they are read again, from `next_offset`.
    """

    def __init__(self, partition: InputPartition, symbols: SymbolTable, leap_us: int) -> None:
        self.name = partition.name
        self.carries_prices = partition.carries_prices
        self.count = 0  # of the waiting records
        self.size_bytes = 0
        self._symbols = symbols
        self._leap_us = leap_us
        self._chunks: deque[_Chunk] = deque()
        self._row = 0  # of the next record, in the first chunk
        self._last_price_us = NEVER  # the time of the last price that was appended

    @property
    def next_merge_time_us(self) -> int:
        return self._chunks[0].rows.merge_times_us.item(self._row)

    @property
    def next_offset(self) -> int:
        return self._chunks[0].rows.offsets.item(self._row)

    def peek(self) -> DecodedRecord:
        """The next record."""
        rows, whole_records, _ = self._chunks[0]
        row = self._row
        symbol = rows.symbols.item(row)
        if symbol == NOT_A_TICK:
            return whole_records[rows.offsets.item(row)]
        tick = Price(self._symbols.names[symbol], rows.times_us.item(row), rows.prices.item(row), False)
        return DecodedRecord([tick])

    def peek_rows(self, most: int) -> Rows:
        """Some of the next records: at least one."""
        return Rows._make(column[self._row : self._row + most] for column in self._chunks[0].rows)

    def drop(self, count: int) -> None:
        """Pass records that one call of `peek` or `peek_rows` gave."""
        self._row += count
        self.count -= count
        if self._row == len(self._chunks[0].rows.offsets):
            self.size_bytes -= self._chunks.popleft().size_bytes
            self._row = 0

    def append(self, batch: RecordBatch, now_us: int) -> int:
        """Keep what `batch` holds for this universe. Returns how many of its events were for other symbols."""
        row_count = len(batch.offsets)
        index = self._symbols.index
        symbols = np.fromiter(map(index.get, batch.symbols, repeat(_DROPPED)), np.int64, row_count)
        symbols[list(batch.others)] = NOT_A_TICK
        ignored = int(np.count_nonzero(symbols == _DROPPED))
        times_us = batch.times_us.copy()  # of each record's first price
        last_times_us = np.where(symbols >= 0, times_us, NEVER)  # and of its last
        prices = batch.prices.copy()

        whole_records: dict[int, DecodedRecord] = {}  # by row
        for row, record in batch.others.items():
            events = [each for each in record.events if isinstance(each, PositionUpdate) or each.symbol in index]
            ignored += len(record.events) - len(events)
            own_prices = [each for each in events if type(each) is Price]
            if own_prices:
                times_us[row] = own_prices[0].time_us
                last_times_us[row] = own_prices[-1].time_us
            is_one_tick = len(events) == len(own_prices) == 1 and not own_prices[0].is_close
            if is_one_tick and record.reason is None:
                symbols[row] = index[own_prices[0].symbol]
                prices[row] = own_prices[0].value
            elif events or record.reason is not None:
                whole_records[row] = DecodedRecord(events, record.reason, record.origin, record.size_bytes)
            else:
                symbols[row] = _DROPPED

        if self.carries_prices:
            merge_times_us = self._merge_times_of_prices(times_us, last_times_us)
        else:
            merge_times_us = _merge_times_of_positions(row_count, whole_records, now_us)
        self._keep(Rows(merge_times_us, symbols, times_us, prices, batch.offsets), whole_records)
        return ignored

    def _merge_times_of_prices(self, first_times_us: Integers, last_times_us: Integers) -> Integers:
        """A record without a price, or with a leap, goes right after the one before, or it would hold up all behind."""
        has_price = last_times_us != NEVER
        seen_us = np.concatenate([[self._last_price_us], last_times_us[has_price]])
        self._last_price_us = seen_us.item(-1)
        previous_us = seen_us[np.cumsum(has_price) - has_price]
        is_leap = (previous_us != NEVER) & (first_times_us - previous_us > self._leap_us)
        return np.where(has_price & ~is_leap, first_times_us, previous_us)

    def _keep(self, rows: Rows, whole_records: dict[int, DecodedRecord]) -> None:
        is_kept = rows.symbols != _DROPPED
        count = int(np.count_nonzero(is_kept))
        if not count:
            return
        size_bytes = _ROW_BYTES * count + sum(_RECORD_BYTES + each.size_bytes for each in whole_records.values())
        by_offset = {rows.offsets.item(row): record for row, record in whole_records.items()}
        self._chunks.append(_Chunk(Rows._make(column[is_kept] for column in rows), by_offset, size_bytes))
        self.count += count
        self.size_bytes += size_bytes


def _merge_times_of_positions(row_count: int, records: dict[int, DecodedRecord], now_us: int) -> Integers:
    """An update goes just before the prices of its time. Without a time, or with one still to come, it goes at once."""
    merge_times_us = np.full(row_count, NEVER)
    for row, record in records.items():
        time_us = record.events[0].time_us if record.events else None
        if time_us is not None and time_us <= now_us:
            merge_times_us[row] = time_us - 1
    return merge_times_us
