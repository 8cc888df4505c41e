"""Keeps two kinds of record, both of which a broker accepts, from wedging kafka-python's consumer.

It raises for ever on a header whose key is not UTF-8, so headers are skipped unread. And it decompresses a batch
whole, however large that gets.
"""

import gzip
import io
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import lz4.frame
import zstandard

from ..records import MAX_RECORD_BYTES

MAX_BATCH_BYTES = 64 << 20
_records: Any = import_module("kafka.record.default_records")
_OPENERS: dict[int, Any] = {  # by codec; snappy cannot expand more than some twenty times
    1: gzip.open,
    3: lz4.frame.open,
    4: lambda file: zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True),
}
_OVERSIZED = b"(too large to keep)".ljust(MAX_RECORD_BYTES + 1)


class _Batch(_records.DefaultRecordBatch):
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        if opener := _OPENERS.get(self.compression_type):
            with opener(io.BytesIO(self._buffer[self._pos :])) as stream:
                expanded = bytearray()
                while len(expanded) <= MAX_BATCH_BYTES and (chunk := stream.read(1 << 20)):
                    expanded += chunk
            if len(expanded) > MAX_BATCH_BYTES:
                yield _records.DefaultRecord(0, self.last_offset, self.max_timestamp, 0, None, _OVERSIZED, [])
                return
            self._buffer, self._pos, self._decompressed = expanded, 0, True
        self._maybe_uncompress()
        buffer, at, varint, kind = bytes(self._buffer), self._pos, _records.decode_varint, self.timestamp_type
        base_offset, base_timestamp = self.base_offset, self.max_timestamp if kind else self.first_timestamp
        record = _records.ControlRecord if self.is_control_batch else _records.DefaultRecord
        for _ in range(self._num_records):
            length, start = varint(buffer, at)
            elapsed, at = varint(buffer, start + 1)  # past the attributes
            delta, at = varint(buffer, at)
            size, at = varint(buffer, at)
            key = None if size < 0 else buffer[at : at + size]
            size, at = varint(buffer, at if size < 0 else at + size)
            value = None if size < 0 else buffer[at : at + size]
            if length > MAX_RECORD_BYTES:
                key, value = None, _OVERSIZED
            at, timestamp = start + length, base_timestamp if kind else base_timestamp + elapsed
            yield record(length, base_offset + delta, timestamp, kind, key, value, [])


def harden() -> None:
    reader: Any = import_module("kafka.record.memory_records")
    reader.DefaultRecordBatch = _Batch
