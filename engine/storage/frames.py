"""A stored change as numbered, checksummed records, each small enough for Kafka. All formats are framed alike.

A record is: "VSST", the format version (2 bytes), a CRC-32 of all that follows (4), the change's number (8), the part
(4), the count of parts (4), and that part of the change's MessagePack. Integers are big-endian.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..saving import StateError
from .format2 import VERSION

_MAGIC = b"VSST"
_LEAD = struct.Struct(">4sHI")  # the magic, the version and the checksum
_POSITION = struct.Struct(">QII")  # the change's number, the part and the count of parts
_PART_BYTES = 512 << 10


class FramedChange(NamedTuple):
    """One change, with its parts joined."""

    version: int
    number: int
    payload: bytes
    last_offset: int


class _Part(NamedTuple):
    """What one record holds."""

    version: int
    number: int
    position: int
    part_count: int
    payload: bytes


def frame(number: int, payload: bytes) -> list[bytes]:
    """In the present format."""
    starts = range(0, len(payload), _PART_BYTES)
    records = []
    for part, start in enumerate(starts):
        body = _POSITION.pack(number, part, len(starts)) + payload[start : start + _PART_BYTES]
        records.append(_LEAD.pack(_MAGIC, VERSION, zlib.crc32(body)) + body)
    return records


def unframe(records: Iterable[tuple[int, bytes | None]]) -> Iterator[FramedChange]:
    """From (offset, value) pairs. Raises StateError for a record that is damaged, and a part missing or repeated."""
    parts: list[_Part] = []
    offset = 0
    for offset, value in records:
        part = _open(offset, value or b"")
        is_of_same_change = not parts or (part.version, part.number) == (parts[0].version, parts[0].number)
        if part.position != len(parts) or not is_of_same_change:
            raise StateError(f"a part is missing before offset {offset}")
        parts.append(part)
        if len(parts) >= part.part_count:
            yield FramedChange(part.version, part.number, b"".join(each.payload for each in parts), offset)
            parts = []
    if parts:
        raise StateError(f"a part is missing after offset {offset}")


def _open(offset: int, value: bytes) -> _Part:
    payload_start = _LEAD.size + _POSITION.size
    if len(value) < payload_start or not value.startswith(_MAGIC):
        raise StateError(f"the record at offset {offset} is not volstream's")
    _, version, checksum = _LEAD.unpack_from(value)
    if version > VERSION:
        raise StateError(
            f"offset {offset} has format {version}, newer than this release's {VERSION}; upgrade volstream"
        )
    if version < 1 or checksum != zlib.crc32(memoryview(value)[_LEAD.size :]):
        raise StateError(f"the record at offset {offset} fails its checksum")
    number, position, part_count = _POSITION.unpack_from(value, _LEAD.size)
    return _Part(version, number, position, part_count, value[payload_start:])
