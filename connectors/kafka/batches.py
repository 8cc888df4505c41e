"""Keeps two kinds of record, both of which a broker accepts, from wedging kafka-python's consumer.

It raises for ever on a header whose key is not UTF-8, so headers are skipped unread. And it decompresses a batch
whole, however large that gets.
"""

import gzip
import io
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, Any

import lz4.frame
import zstandard

from ..codecs.items import MAX_RECORD_BYTES

MAX_BATCH_BYTES = 64 << 20  # once decompressed
_CHUNK_BYTES = 1 << 20
# Stands in for a value that is too large. It is just over the limit, so that it is rejected as the real one would be.
_OVERSIZED_VALUE = b"(too large to keep)".ljust(MAX_RECORD_BYTES + 1)

_default_records: Any = import_module("kafka.record.default_records")  # untyped
_memory_records: Any = import_module("kafka.record.memory_records")


def _open_zstd(compressed: IO[bytes]) -> Any:
    return zstandard.ZstdDecompressor().stream_reader(compressed, read_across_frames=True)


# Snappy is left to the library, since it cannot expand more than some twenty times.
_STREAM_OPENERS: dict[int, Callable[[IO[bytes]], Any]] = {
    _default_records.DefaultRecordBatch.CODEC_GZIP: gzip.open,
    _default_records.DefaultRecordBatch.CODEC_LZ4: lz4.frame.open,
    _default_records.DefaultRecordBatch.CODEC_ZSTD: _open_zstd,
}


class _BoundedBatch(_default_records.DefaultRecordBatch):
    """A fetched batch whose records have no headers, and which stops decompressing once past MAX_BATCH_BYTES.

    A record that is too large keeps its offset, but its value is a stand-in. A batch that is too large gives one such
    record, at its last offset. Either way, the consumer moves past it.
    """

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        if self._decompress_within_limit():
            return self._records()
        return iter([self._stand_in()])

    def _decompress_within_limit(self) -> bool:
        """Leave the records' plain bytes in the library's `_buffer`, from `_pos` on. False if they are too many."""
        open_stream = _STREAM_OPENERS.get(self.compression_type)
        if open_stream is None:
            self._maybe_uncompress()
            return True

        expanded = bytearray()
        with open_stream(io.BytesIO(self._buffer[self._pos :])) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                expanded += chunk
                if len(expanded) > MAX_BATCH_BYTES:
                    return False
        self._buffer = expanded
        self._pos = 0
        self._decompressed = True
        return True

    def _stand_in(self) -> Any:
        return _default_records.DefaultRecord(
            size_in_bytes=0,
            offset=self.last_offset,
            timestamp=self.max_timestamp,
            timestamp_type=0,
            key=None,
            value=_OVERSIZED_VALUE,
            headers=[],
        )

    def _records(self) -> Iterator[Any]:
        """Parse the records. This runs for every record that is read, so it makes no call that it can do without.

        A record is its length, a byte of attributes, its timestamp and offset less the batch's, its key, its value and
        its headers. The numbers are varints. A key or a value starts with its length, which is negative for a null.
        """
        buffer = bytes(self._buffer)
        decode_varint = _default_records.decode_varint  # gives the number, and the position after it
        record_class = _default_records.ControlRecord if self.is_control_batch else _default_records.DefaultRecord
        base_offset = self.base_offset
        timestamp_type = self.timestamp_type
        stamped_by_broker = timestamp_type == self.LOG_APPEND_TIME  # which gives all the records one time
        base_timestamp_ms = self.max_timestamp if stamped_by_broker else self.first_timestamp

        next_record = self._pos
        for _ in range(self._num_records):
            length, attributes_position = decode_varint(buffer, next_record)
            next_record = attributes_position + length
            timestamp_delta_ms, position = decode_varint(buffer, attributes_position + 1)
            offset_delta, position = decode_varint(buffer, position)

            key_length, position = decode_varint(buffer, position)
            key = None
            if key_length >= 0:
                key = buffer[position : position + key_length]
                position += key_length

            value_length, position = decode_varint(buffer, position)
            value = buffer[position : position + value_length] if value_length >= 0 else None
            if length > MAX_RECORD_BYTES:
                key = None
                value = _OVERSIZED_VALUE

            timestamp_ms = base_timestamp_ms if stamped_by_broker else base_timestamp_ms + timestamp_delta_ms
            yield record_class(length, base_offset + offset_delta, timestamp_ms, timestamp_type, key, value, [])


class _BoundedBatches(_memory_records.MemoryRecords):
    """One partition's part of a fetch, whose batches are bounded."""

    __slots__ = ()

    def next_batch(self) -> Any:
        batch = super().next_batch()
        if isinstance(batch, _default_records.DefaultRecordBatch):
            return _BoundedBatch(batch._buffer)
        return batch


def bound_batches(consumer: Any) -> None:
    """Make one consumer read its batches in this way, and leave every other as it is."""
    library_class = consumer._fetcher.PartitionRecords

    def partition_records(offset: int, partition: Any, records: Any, **options: Any) -> Any:
        return library_class(offset, partition, _BoundedBatches(records._buffer), **options)

    consumer._fetcher.PartitionRecords = partition_records
