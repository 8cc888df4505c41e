"""Keeps two kinds of record, both of which a broker accepts, from wedging kafka-python's consumer.

It raises for ever on a header whose key is not UTF-8, and it decompresses a batch whole, however large that gets.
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
                yield self._plain(self.last_offset, None, _OVERSIZED)
                return
            self._buffer, self._pos, self._decompressed = expanded, 0, True
        self._maybe_uncompress()
        for _ in range(self._num_records):
            start = self._pos
            try:
                record = self._read_msg()
            except UnicodeDecodeError:
                record = self._read_without_headers()
            if self._pos - start > MAX_RECORD_BYTES:
                record = self._plain(record.offset, None, _OVERSIZED)
            yield record

    def _plain(self, offset: int, key: bytes | None, value: bytes | None) -> Any:
        return _records.DefaultRecord(0, offset, self.max_timestamp, self.timestamp_type, key, value, [])

    def _read_without_headers(self) -> Any:
        buffer, varint = self._buffer, _records.decode_varint
        length, at = varint(buffer, self._pos)
        self._pos = at + length
        _, at = varint(buffer, at + 1)  # past the attributes, the time
        delta, at = varint(buffer, at)
        fields = []
        for _ in ("key", "value"):
            size, at = varint(buffer, at)
            fields.append(None if size < 0 else bytes(buffer[at : at + size]))
            at += max(size, 0)
        return self._plain(self.base_offset + delta, *fields)


def harden() -> None:
    reader: Any = import_module("kafka.record.memory_records")
    reader.DefaultRecordBatch = _Batch
