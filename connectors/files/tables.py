"""Every format as rows of cells. A cell is text, or a number that its format has typed."""

import datetime
import decimal
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

import msgspec

from ...config.feeds import PRESETS, FeedSettings
from ...config.files import FileOptions
from ...models.names import suggest
from ..feeds import Mapping
from ..records import mid
from . import text
from .problems import Problem
from .sources import is_workbook, size_of, start_of

Cell = str | float
Row = tuple[int, list[Cell]]  # with the number of its line, or row
MAX_DOCUMENT_BYTES = 64 << 20


class Table(NamedTuple):
    rows: Callable[[], Iterator[Row]]  # from the top each time
    separator: str = ""
    note: str = ""


def table_of(file: IO[bytes], options: FileOptions) -> Table:
    """Raises Problem."""
    start = start_of(file)
    if is_workbook(file):
        return _workbook(file, options.sheet)
    if start.startswith(b"PAR1"):
        return Table(lambda: _guarded(_parquet(file), "Parquet file"))
    if start.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc")):
        raise Problem("this kind of file is not read; unpack it, or save it as CSV or xlsx")
    encoding = options.encoding or text.encoding_of(file)
    note = f"read as {encoding}; if names look wrong, give --encoding" * (encoding[:2] == "cp" and not options.encoding)
    file.seek(0)
    first = file.read(4096).decode(encoding, "ignore").lstrip("\ufeff \t\r\n")
    if first[:9].lower().startswith(("<!doctype", "<html", "<?xml")):
        raise Problem("this is a web page, not a table; download the file again")
    if first[:1] == "{" or (first[:1] == "[" and first[1:].lstrip()[:1] in "{[]"):
        return _json(lambda: _frames(file, encoding), options.preset)
    separator = text.separator_of(text.lines(file, encoding))
    rows: Any = lambda: text.split(text.lines(file, encoding), separator)  # noqa: E731
    return Table(rows, separator, note)


def _cell(value: Any) -> Cell:
    if value is None or value != value:
        return ""
    if type(value) in (int, float):
        return value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return float(value) if isinstance(value, decimal.Decimal) else str(value).strip()


def _guarded(rows: Iterator[Any], what: str) -> Iterator[Any]:
    """The libraries raise errors of every kind for a damaged file."""
    try:
        yield from rows
    except Problem:
        raise
    except Exception as error:
        raise Problem(f"the {what} is damaged ({str(error)[:100]}); save it again") from None


def _parquet(file: IO[bytes]) -> Iterator[Row]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    def values(column: Any) -> list:
        if pa.types.is_float32(column.type):  # by way of text, or 1.1 would be 1.10000002
            column = column.cast(pa.string()).cast(pa.float64())
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
        return column.to_pylist()

    table, count = ParquetFile(file), 1
    yield 1, ["" if name.startswith("__index_level") else name for name in table.schema_arrow.names]
    for batch in table.iter_batches(max(16, 100_000 // len(table.schema_arrow.names))):
        for row in zip(*map(values, batch.columns), strict=True):
            if (cells := list(map(_cell, row))).count("") < len(cells):
                yield count + 1, cells
            count += 1


def _workbook(file: IO[bytes], name: str | None) -> Table:
    from openpyxl import load_workbook

    def sheets() -> Iterator[Any]:
        with warnings.catch_warnings(action="ignore"):
            found = load_workbook(file, read_only=True, data_only=True).worksheets
        yield from found

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # which some programs write wrongly
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if (cells := list(map(_cell, row))).count("") < len(cells):
                yield number, cells

    found = {sheet.title: sheet for sheet in _guarded(sheets(), "workbook")}
    if name is None:
        starts = {title: list(islice(_guarded(rows(sheet), "workbook"), 50)) for title, sheet in found.items()}
        dated = [title for title, start in starts.items() if sum(any(map(text.is_time, row)) for _, row in start) > 1]
        if len(choices := dated or [title for title in found if starts[title]] or list(found)) != 1:
            raise Problem(f"the workbook has the sheets {choices[:10]}; choose one with --sheet")
        name = choices[0]
    if name not in found:
        raise Problem(f"there is no sheet {name!r}; {suggest(str(name), found)}")
    return Table(lambda: _guarded(rows(found[name]), "workbook"), note=f"read the sheet {name!r}" * (len(found) > 1))


def _frames(file: IO[bytes], encoding: str) -> Iterator[tuple[int, Any]]:
    """A JSON value on each line, or one in the whole file."""
    if size_of(file) <= MAX_DOCUMENT_BYTES and b"\n" not in start_of(file, text.MAX_LINE // 2).strip():
        source = iter([file.read().decode(encoding, "replace").lstrip("\ufeff")])
    else:
        source = text.lines(file, encoding)
    seen = False
    for number, line in enumerate(source, 1):
        if not line.strip():
            continue
        try:
            try:
                frame = msgspec.json.decode(line)
            except msgspec.DecodeError:
                if seen or file.tell() > MAX_DOCUMENT_BYTES:
                    raise
                rest = "".join(islice(source, MAX_DOCUMENT_BYTES // 16))
                frame = msgspec.json.decode(line + rest)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise Problem(f"this is not valid JSON ({str(error)[:100]})", number) from None
        yield number, frame
        seen = True


def _json(frames: Callable[[], Iterator[tuple[int, Any]]], preset: str | None) -> Table:
    start, counts = [frame for _, frame in islice(frames(), 1000)], {}
    for name in [] if preset else PRESETS:
        mapping, found = Mapping(FeedSettings(preset=name)), []
        for frame in start:
            mapping.take(frame, found)
        counts[name] = len(found)
    vendor = preset or max(counts, key=counts.__getitem__)
    if preset or counts[vendor]:
        return Table(lambda: _mapped(frames(), Mapping(FeedSettings(preset=vendor))), note=f"read as {vendor} frames")
    records = (record for frame in start for record in (frame if isinstance(frame, list) else [frame])[:1000])
    names = list(dict.fromkeys(name for record in records if isinstance(record, dict) for name in record))
    return Table(lambda: _records(frames(), names))


def _mapped(frames: Iterator[tuple[int, Any]], mapping: Mapping) -> Iterator[Row]:
    yield 0, ["time", "symbol", "price"]
    for number, frame in frames:
        if reason := mapping.take(frame, prices := []):
            raise Problem(reason, number)
        for symbol, time_us, price, _ in prices:
            yield number, [time_us, symbol, _cell(price)]


def _records(frames: Iterator[tuple[int, Any]], names: list[str]) -> Iterator[Row]:
    """Records in the topics' own format may mix ticks, quotes and closes, so they share columns."""
    native = "symbol" in names and set(names) <= {"symbol", "time", "date", "price", "close", "bid", "ask"}
    yield 0, ["time", "symbol", "price"] if native else list(names)
    for number, frame in frames:
        for record in frame if isinstance(frame, list) else [frame]:
            if not isinstance(record, dict):
                raise Problem("a record must be an object of names and values", number)
            if not native:
                yield number, [_cell(record.get(name)) for name in names]
                continue
            price, quote = record.get("price", record.get("close")), [record.get("bid"), record.get("ask")]
            if price is None and all(type(each) in (int, float) for each in quote):
                price = mid(*quote)  # pyright: ignore[reportArgumentType]
            elif price is None and quote != [None, None]:
                raise Problem("bid and ask must both be numbers", number)
            when = [str(record[name]) for name in ("date", "time") if record.get(name) is not None]
            yield number, [" ".join(when), _cell(record.get("symbol")), _cell(price)]
