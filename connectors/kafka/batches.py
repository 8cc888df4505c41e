"""Splits one partition's part of a fetch into its batches, and finds those that a `read_committed` reader may see."""

import struct
from collections.abc import Iterable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from crc32c import crc32c

from .compression import Damaged

_default_records: Any = import_module("kafka.record.default_records")  # untyped
_legacy_records: Any = import_module("kafka.record.legacy_records")

HEADER = np.dtype(
    [
        ("base_offset", ">i8"),
        ("length", ">i4"),  # of all that follows it
        ("leader_epoch", ">i4"),
        ("magic", "i1"),  # the version of the format
        ("crc", ">u4"),  # of all that follows it
        ("attributes", ">i2"),
        ("last_offset_delta", ">i4"),
        ("base_timestamp_ms", ">i8"),
        ("max_timestamp_ms", ">i8"),
        ("producer_id", ">i8"),
        ("producer_epoch", ">i2"),
        ("base_sequence", ">i4"),
        ("record_count", ">i4"),
    ]
)
# The bits of the attributes.
CODEC = 0x07
LOG_APPEND_TIME = 0x08
_TRANSACTIONAL = 0x10
_CONTROL = 0x20

_PREFIX = struct.Struct(">8xi4xbI")  # the header up to its checksum: the length, the magic and the checksum
_UNCOUNTED_BYTES = 12  # the base offset and the length
_MAGIC = 2


class Batches(NamedTuple):
    """Batches of one partition, in order."""

    headers: np.ndarray  # of HEADER
    contents: list[memoryview]  # each whole, with its header

    def only(self, is_kept: np.ndarray) -> "Batches":
        if is_kept.all():
            return self
        return Batches(self.headers[is_kept], [self.contents[index] for index in np.flatnonzero(is_kept)])


def last_offsets(headers: np.ndarray) -> np.ndarray:
    """A batch keeps its last offset even when compaction has removed that record."""
    return headers["base_offset"] + headers["last_offset_delta"]


def split_batches(fetched: bytes) -> Batches:
    """The whole batches, up to any that fails its checksum. Raises Damaged if that is the first.

    The broker cuts the last batch short where a fetch reaches its size.
    """
    view = memoryview(fetched)
    contents = []
    start = 0
    while start + _PREFIX.size <= len(view):
        length, magic, crc = _PREFIX.unpack_from(view, start)
        end = start + _UNCOUNTED_BYTES + length
        if end > len(view):
            break
        content = view[start:end]
        if magic < _MAGIC and length > 0:
            contents += _upgraded(content, magic)
        elif len(content) >= HEADER.itemsize and crc32c(content[_PREFIX.size :]) == crc:
            contents.append(content)
        elif contents:
            break
        else:
            raise Damaged("it fails its checksum")
        start = end

    header_bytes = b"".join([content[: HEADER.itemsize] for content in contents])
    return Batches(np.frombuffer(header_bytes, HEADER), contents)


def committed_batches(batches: Batches, aborted_transactions: Iterable[Any]) -> Batches:
    """Those with records to read: not a transaction's marker, not aborted, and not emptied by compaction.

    The broker gives each aborted transaction's `producer_id` and `first_offset`. It lasts to that producer's marker.
    """
    headers = batches.headers
    is_marker = (headers["attributes"] & _CONTROL) != 0
    is_transactional = (headers["attributes"] & _TRANSACTIONAL) != 0
    is_kept = ~is_marker & (headers["record_count"] > 0)
    ends = last_offsets(headers)

    for transaction in aborted_transactions:
        is_by_producer = is_transactional & (headers["producer_id"] == transaction.producer_id)
        since_start = np.flatnonzero(is_by_producer & (ends >= transaction.first_offset))
        is_before_marker = np.cumsum(is_marker[since_start]) == 0
        is_kept[since_start[is_before_marker]] = False
    return batches.only(is_kept)


def _upgraded(content: memoryview, magic: int) -> list[memoryview]:
    """A message set of Kafka 0.10 or before, as a batch for each record. The library decompresses it, with no limit."""
    message_set = _legacy_records.LegacyRecordBatch(content, magic)
    if not message_set.validate_crc():
        raise Damaged("it fails its checksum")
    contents = []
    for record in message_set:
        builder = _default_records.DefaultRecordBatchBuilder(
            magic=_MAGIC,
            compression_type=0,
            is_transactional=False,
            producer_id=-1,
            producer_epoch=-1,
            base_sequence=-1,
            batch_size=0,  # a first record is always taken
        )
        timestamp_ms = -1 if record.timestamp is None else record.timestamp
        builder.append(0, timestamp_ms, record.key, record.value, headers=[])
        batch = builder.build()
        header = np.frombuffer(batch, HEADER, count=1)
        header["base_offset"] = record.offset
        header["leader_epoch"] = -1
        contents.append(memoryview(batch))
    return contents
