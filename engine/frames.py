"""Stored changes as numbered, checksummed records, each small enough for Kafka.

A record is: "VSST", the format version (2 bytes), a CRC-32 of all that follows (4), the change's number (8), the part
(4), the count of parts (4), and that part of the change's MessagePack. Integers are big-endian.
"""

import struct
import zlib
from collections.abc import Iterable

import msgspec

from .stored import VERSION, Change, Reset, Snapshot, StateError

_MAGIC = b"VSST"
_LEAD, _PLACE = struct.Struct(">4sHI"), struct.Struct(">QII")
_PART_BYTES = 512 << 10
_decode = msgspec.msgpack.Decoder(Change).decode


def frame(number: int, change: Change) -> list[bytes]:
    payload = msgspec.msgpack.encode(change)
    starts = range(0, len(payload), _PART_BYTES)
    bodies = (_PLACE.pack(number, i, len(starts)) + payload[at : at + _PART_BYTES] for i, at in enumerate(starts))
    return [_LEAD.pack(_MAGIC, VERSION, zlib.crc32(body)) + body for body in bodies]


def unframe(records: Iterable[tuple[int, bytes | None]]) -> tuple[list[Change], int]:
    """From (offset, value) pairs: the changes from the last snapshot or reset on, and the next change's number.

    Raises StateError for any record that is damaged, missing or repeated.
    """
    changes: list[Change] = []
    pieces: list[bytes] = []
    expected, offset, follows = 0, 0, False
    for offset, value in records:
        number, part, parts, piece = _open(offset, value or b"")
        if part != len(pieces) or (pieces and number != expected):
            raise StateError(f"a part is missing before offset {offset}")
        if not pieces:
            follows, expected = bool(changes) and number == expected, number
        pieces.append(piece)
        if len(pieces) < parts:
            continue
        try:
            change = _decode(b"".join(pieces))
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise StateError(f"the change that ends at offset {offset} is malformed: {error}") from None
        if isinstance(change, Snapshot | Reset):
            changes = []
        elif not follows:
            raise StateError(f"the change at offset {offset} does not follow what comes before it")
        changes.append(change)
        pieces, expected = [], expected + 1
    if pieces:
        raise StateError(f"a part is missing after offset {offset}")
    return changes, expected


def _open(offset: int, value: bytes) -> tuple[int, int, int, bytes]:
    if len(value) < _LEAD.size + _PLACE.size or not value.startswith(_MAGIC):
        raise StateError(f"the record at offset {offset} is not volstream's")
    _, version, checksum = _LEAD.unpack_from(value)
    if version > VERSION:
        raise StateError(
            f"offset {offset} has format {version}, newer than this release's {VERSION}; upgrade volstream"
        )
    if version < 1 or checksum != zlib.crc32(memoryview(value)[_LEAD.size :]):
        raise StateError(f"the record at offset {offset} fails its checksum")
    return *_PLACE.unpack_from(value, _LEAD.size), value[_LEAD.size + _PLACE.size :]
