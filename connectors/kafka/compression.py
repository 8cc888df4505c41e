"""Decompresses Kafka's batches a chunk at a time, so that none can take more memory than the limit."""

import struct
import zlib
from collections.abc import Iterator

import lz4.frame
import snappy
import zstandard

MAX_BATCH_BYTES = 64 << 20  # once decompressed
_CHUNK_BYTES = 256 << 10

_NONE, _GZIP, _SNAPPY, _LZ4, _ZSTD = range(5)  # as a batch's attributes number them
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS  # the 16 asks for gzip's header
_XERIAL_MAGIC = b"\x82SNAPPY\x00"  # of the framing that Java's producers put round snappy's blocks
_XERIAL_HEADER_BYTES = 16
_XERIAL_BLOCK_LENGTH = struct.Struct(">I")


class TooLarge(Exception):
    """A batch expands past MAX_BATCH_BYTES."""


class Damaged(Exception):
    """A batch cannot be read. The text says why."""


class Decompressor:
    """Owns zstd's context, which takes longer to make than a small batch takes to decompress."""

    def __init__(self) -> None:
        self._zstd = zstandard.ZstdDecompressor()

    def append(self, codec: int, data: memoryview, plain: bytearray) -> None:
        """Add one batch's records to `plain`. Raises Damaged; or TooLarge, and then `plain` is as it was."""
        if codec == _NONE and len(data) <= MAX_BATCH_BYTES:
            plain += data
            return

        start = len(plain)
        try:
            for chunk in self._chunks(codec, data):
                if len(plain) + len(chunk) - start > MAX_BATCH_BYTES:
                    raise TooLarge
                plain += chunk
        except TooLarge:
            del plain[start:]
            raise
        except (zlib.error, zstandard.ZstdError, snappy.UncompressError, struct.error, RuntimeError) as error:
            raise Damaged(f"it cannot be decompressed ({error})") from None  # the RuntimeError is lz4's

    def _chunks(self, codec: int, data: memoryview) -> Iterator[bytes | memoryview]:
        if codec == _NONE:
            return iter([data])
        if codec == _GZIP:
            return _gzip_chunks(data)
        if codec == _SNAPPY:
            return _snappy_chunks(data)
        if codec == _LZ4:
            return _lz4_chunks(data)
        if codec == _ZSTD:
            return self._zstd_chunks(data)
        raise Damaged(f"its compression, number {codec}, is unknown")

    def _zstd_chunks(self, data: memoryview) -> Iterator[bytes]:
        stream = self._zstd.stream_reader(data, read_across_frames=True)
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def _gzip_chunks(data: bytes | memoryview) -> Iterator[bytes]:
    """Of every member. Like the broker, it ignores whatever follows the last."""
    while data[:2] == _GZIP_MAGIC:
        member = zlib.decompressobj(_GZIP_WINDOW_BITS)
        while not member.eof:
            chunk = member.decompress(data, _CHUNK_BYTES)
            if not chunk and not member.eof:
                raise Damaged("its gzip stream is cut short")
            yield chunk
            data = member.unconsumed_tail
        data = member.unused_data


def _lz4_chunks(data: memoryview) -> Iterator[bytes]:
    """Of the first frame, which is all that the broker reads."""
    context = lz4.frame.create_decompression_context()
    has_ended = False
    while not has_ended:
        chunk, bytes_read, has_ended = lz4.frame.decompress_chunk(context, data, max_length=_CHUNK_BYTES)
        if not (chunk or bytes_read or has_ended):
            raise Damaged("its lz4 frame is cut short")
        yield chunk
        data = data[bytes_read:]


def _snappy_chunks(data: memoryview) -> Iterator[bytes]:
    """A block can only be decompressed whole, but it begins with its length."""
    total_bytes = 0
    for block in _snappy_blocks(data):
        total_bytes += _snappy_length(block)
        if total_bytes > MAX_BATCH_BYTES:
            raise TooLarge
        chunk = snappy.decompress(bytes(block))
        assert isinstance(chunk, bytes)  # it gives text only if asked to
        yield chunk


def _snappy_blocks(data: memoryview) -> Iterator[memoryview]:
    if data[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
        yield data
        return
    position = _XERIAL_HEADER_BYTES
    while position < len(data):
        (length,) = _XERIAL_BLOCK_LENGTH.unpack_from(data, position)
        position += _XERIAL_BLOCK_LENGTH.size
        yield data[position : position + length]
        position += length


def _snappy_length(block: memoryview) -> int:
    """What the block expands to. It is an unsigned varint, of at most five bytes."""
    length = 0
    for index, byte in enumerate(block[:5]):
        length |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            break
    return length
