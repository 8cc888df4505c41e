"""The interface behind which all decoding is done."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...engine.events import DecodedRecord, Origin, RecordBatch
from ...models.arrays import Floats, Integers

_ORIGIN_BYTES = 200
LATEST_TIMESTAMP_MS = 10**14  # a record's timestamp can be anything


class Record(NamedTuple):
    """As it is in Kafka. A line of a file stands in for one."""

    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None


class Fetched(NamedTuple):
    """One partition's next records: at least one. Most are needed only as values, so the rest is made on demand."""

    values: list[bytes | None]
    offsets: Integers
    record: Callable[[int], Record]  # the whole of one, by its row here


class TickColumns(NamedTuple):
    """The records of a batch that are one plain tick each, a row for every record."""

    symbols: list[str]
    times_us: Integers
    prices: Floats
    other_rows: list[int]  # those that must be decoded one by one


class Codec(ABC):
    """Turns records into events. It knows nothing of a universe's symbols, and no record makes it raise.

    A format needs only `decode`.
    """

    counts_empty_records = False  # whether a record without events is one that the format ignores by design

    @abstractmethod
    def decode(self, record: Record) -> DecodedRecord:
        """The record's good events, and the reason to reject it if any part is bad."""

    def decode_ticks(self, values: list[bytes | None]) -> TickColumns:
        """A format may read its plain ticks faster together. Each must give what `decode` would."""
        count = len(values)
        return TickColumns([""] * count, np.zeros(count, np.int64), np.zeros(count), list(range(count)))

    def decode_traced(self, record: Record) -> DecodedRecord:
        """`decode`, with the record's size, and its origin if the engine could come to reject it."""
        decoded = self.decode(record)
        value = record.value or b""
        decoded.size_bytes = len(value)
        if decoded.reason is not None or not decoded.only_prices():
            start = value[:_ORIGIN_BYTES]
            decoded.origin = Origin(record.topic, record.partition, record.offset, record.timestamp_ms, start)
        return decoded

    def decode_batch(self, fetched: Fetched, with_timestamps: bool = False) -> RecordBatch:
        ticks = self.decode_ticks(fetched.values)
        others = {row: self.decode_traced(fetched.record(row)) for row in ticks.other_rows}
        ignored = 0
        if self.counts_empty_records:
            ignored = sum(not decoded.events and decoded.reason is None for decoded in others.values())
        sent_us = None
        if with_timestamps:
            timestamps_ms = [fetched.record(row).timestamp_ms for row in range(len(fetched.values))]
            sent_us = 1000 * np.clip(timestamps_ms, 0, LATEST_TIMESTAMP_MS)
        return RecordBatch(fetched.offsets, ticks.symbols, ticks.times_us, ticks.prices, others, ignored, sent_us)
