"""A file of native records, one to a line: prices, corporate actions and positions, in any mixture."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from ...config.settings import Settings
from ...engine.events import DecodedRecord, UnreadablePositions
from ..codecs.codec import Record
from ..codecs.native_positions import NativePositions
from ..codecs.native_prices import NativePrices
from .problems import Problem
from .sources import READING_ERRORS, Source, input_error, open_sources, size_of
from .text import detect_encoding, read_lines

_SAMPLE_LINES = 20  # of which one must be a record, or it is another kind of file
_MIXED = "some of its items name a portfolio and some do not; give positions a line of their own"
_NOT_RECORDS = "this is not a file of JSON records, one to a line; give a price file without --records"


class RecordFile:
    """Owns a copy of the file's lines in UTF-8, which can be read once for each universe. Close it.

    A line stands for one Kafka record. It is of the positions topic if it names a portfolio, and else of a price topic.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        """`-` is standard input. Raises InputError if the file cannot be read at all; a bad line is only rejected."""
        self.label = str(path)
        self._topic = path.name
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            for number, source in enumerate(open_sources(path)):
                if number > 0:
                    raise Problem("the archive holds more than one file, and records have one order; unpack it first")
                self._take(source, encoding)
            self._check_kind()
        except READING_ERRORS as error:
            self.close()
            raise input_error(self.label, error, "records") from None
        self._size_bytes = size_of(self._copy)

    def close(self) -> None:
        self._copy.close()

    @property
    def share_read(self) -> float:
        return self._copy.tell() / self._size_bytes

    def decoded(self, settings: Settings, universe: str) -> Iterator[DecodedRecord]:
        """What each line holds for the universe. A record's offset is its line's number, from 1."""
        prices = NativePrices()
        positions = NativePositions(settings, universe, has_timestamps=False)
        timestamp_ms = 0  # a line has none of its own, so it takes the time of the last price before it
        for number, line in self._lines():
            items = _items(line) if b'"portfolio"' in line else []
            position_count = sum("portfolio" in item for item in items)
            is_broken_position = not items and b'"portfolio"' in line
            codec = positions if position_count or is_broken_position else prices
            decoded = codec.decode_traced(Record(self._topic, 0, number, timestamp_ms, None, line))
            if 0 < position_count < len(items):
                named = {item["portfolio"] for item in items if isinstance(item.get("portfolio"), str)}
                held = sorted(named & settings.universes[universe].portfolios.keys())
                decoded = DecodedRecord([UnreadablePositions(name, _MIXED) for name in held], _MIXED, decoded.origin)
            for price in decoded.only_prices():
                timestamp_ms = price.time_us // 1000
            yield decoded

    def _take(self, source: Source, encoding: str | None) -> None:
        self.label = source.label
        lines = read_lines(source.file, encoding or detect_encoding(source.file), cut_long_lines=True)
        self._copy.writelines(line.strip("\ufeff \t\r\n").encode() + b"\n" for line in lines)

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        """Those that are not blank, each with its number."""
        self._copy.seek(0)
        for number, line in enumerate(self._copy, 1):
            if line != b"\n":
                yield number, line.removesuffix(b"\n")

    def _check_kind(self) -> None:
        """Raises Problem for a file that is empty, a table, or one JSON document over many lines."""
        sample = [line for _, line in islice(self._lines(), _SAMPLE_LINES)]
        if not sample:
            raise Problem("there are no records")
        opens_document = sample[0] in (b"[", b"{", b"[{")
        if opens_document or not any(_items(line) for line in sample):
            raise Problem(_NOT_RECORDS)


def _items(line: bytes) -> list[dict[str, Any]]:
    """The objects in a record; none if it is not JSON."""
    try:
        record = msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return []
    items = record if isinstance(record, list) else [record]
    return [item for item in items if isinstance(item, dict)]
