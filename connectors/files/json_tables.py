"""JSON and JSON Lines as tables.

A frame is one JSON value: a line of JSON Lines, or a whole document. It is a vendor's message, a record, an array of
records, or a document with a table inside it. JSON has no header, so each table starts with one that is made up.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import msgspec

from ...config.files import FileOptions
from ..codecs.values import mid
from .json_documents import document_table
from .problems import Problem
from .sources import first_bytes, size_of
from .table import NO_LINE, Row, Table, to_cell
from .text import MAX_LINE_CHARACTERS, read_lines
from .vendor_frames import recognise_vendor, vendor_table

MAX_DOCUMENT_BYTES = 64 << 20
_MAX_DOCUMENT_LINES = MAX_DOCUMENT_BYTES // 16
_SAMPLE_FRAMES = 1000  # which show the vendor, or the names of the fields
_SAMPLE_RECORDS_PER_FRAME = 1000
_NATIVE_FIELDS = {"symbol", "time", "date", "price", "close", "bid", "ask"}  # of the records on a topic of prices
_NAN_VALUE = re.compile(r'("(?:[^"\\]|\\.)*+")|NaN')  # a string is matched whole, so that it is left alone
_LONG_HEADER = ("time", "symbol", "price")

_Frames = Iterator[tuple[int, Any]]  # each with the line that it starts on


def json_table(file: IO[bytes], encoding: str, options: FileOptions) -> Table:
    """A vendor's frames, if the options name one or one is recognised; otherwise records. Raises Problem."""
    sample = [frame for _, frame in islice(_frames(file, encoding), _SAMPLE_FRAMES)]
    vendor = options.preset or recognise_vendor(sample)
    if vendor:
        return vendor_table(lambda: _frames(file, encoding), vendor, bool(options.extended_hours))

    table = document_table(sample[0]) if len(sample) == 1 else None
    if table is not None:
        return table
    names = _field_names(sample)
    is_native = "symbol" in names and _NATIVE_FIELDS.issuperset(names)
    if is_native:
        return Table(lambda: _native_rows(_frames(file, encoding)))
    return Table(lambda: _record_rows(_frames(file, encoding), names))


def _frames(file: IO[bytes], encoding: str) -> _Frames:
    """The JSON value on each line, or the one in the whole file. Raises Problem."""
    lines = _lines(file, encoding)
    is_first = True
    for line, text in enumerate(lines, 1):
        if not text.strip():
            continue
        try:
            frame = _decode_first(text, lines, file) if is_first else _decode(text)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise Problem(f"this is not valid JSON ({str(error)[:100]})", line) from None
        yield line, frame
        is_first = False


def _lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    """The file's lines. A document that is written on one line is not held to the limit on a line's length."""
    if size_of(file) <= MAX_DOCUMENT_BYTES:
        is_one_line = b"\n" not in first_bytes(file, MAX_LINE_CHARACTERS // 2).strip()
        if is_one_line:
            document = file.read().decode(encoding, "replace").lstrip("\ufeff")
            return iter([document])
    return read_lines(file, encoding)


def _decode_first(text: str, later_lines: Iterator[str], file: IO[bytes]) -> Any:
    """The first frame. If its line is not JSON alone, it opens a document, which uses up the `later_lines`."""
    try:
        return _decode(text)
    except msgspec.DecodeError:
        if file.tell() > MAX_DOCUMENT_BYTES:
            raise
    rest = "".join(islice(later_lines, _MAX_DOCUMENT_LINES))
    return _decode(text + rest)


def _decode(text: str) -> Any:
    """Python writes NaN for a missing number, although JSON has no such thing."""
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        if "NaN" not in text:
            raise
    return msgspec.json.decode(_NAN_VALUE.sub(lambda match: match[1] or "null", text))


def _field_names(sample: list[Any]) -> list[str]:
    """The name of every field in the frames' records, in order of first appearance."""
    names: dict[str, None] = {}
    for frame in sample:
        records = frame if isinstance(frame, list) else [frame]
        for record in records[:_SAMPLE_RECORDS_PER_FRAME]:
            if isinstance(record, dict):
                names.update(dict.fromkeys(record))
    return list(names)


def _records(frames: _Frames) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each record, with the line of its frame. Raises Problem."""
    for line, frame in frames:
        records = frame if isinstance(frame, list) else [frame]
        for record in records:
            if not isinstance(record, dict):
                raise Problem("a record must be an object of names and values", line)
            yield line, record


def _record_rows(frames: _Frames, names: list[str]) -> Iterator[Row]:
    """Records of any shape, with a column for each of the `names`."""
    yield NO_LINE, list(names)
    for line, record in _records(frames):
        yield line, [to_cell(record.get(name)) for name in names]


def _native_rows(frames: _Frames) -> Iterator[Row]:
    """Records in the topics' own format. They may mix ticks, quotes and closes, so those share their columns."""
    yield NO_LINE, list(_LONG_HEADER)
    for line, record in _records(frames):
        price = record.get("price", record.get("close"))
        if price is None:
            price = _mid_price(record.get("bid"), record.get("ask"), line)
        date_and_time = [str(record[name]) for name in ("date", "time") if record.get(name) is not None]
        yield line, [" ".join(date_and_time), to_cell(record.get("symbol")), to_cell(price)]


def _mid_price(bid: Any, ask: Any, line: int) -> float | None:
    """None if there is no quote, and NaN if it is zero or crossed. Raises Problem, or ValueError if out of range."""
    if bid is None and ask is None:
        return None
    if type(bid) in (int, float) and type(ask) in (int, float):
        return mid(bid, ask)  # pyright: ignore[reportArgumentType]
    raise Problem("bid and ask must both be numbers", line)
