"""From a path to the plain files inside it: standard input, gzip and zip."""

import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple

from ...config.section import InputError
from .problems import Problem

GZIP_SIGNATURE = b"\x1f\x8b"
ZIP_SIGNATURE = b"PK\x03\x04"
_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # of xls, and the other binary formats of Microsoft Office
WorkbookKind = Literal["xlsx", "xls", "ods"]
# What the standard library raises for an archive that is damaged or cut short.
ARCHIVE_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, NotImplementedError)
READING_ERRORS = (Problem, *ARCHIVE_ERRORS, OSError)

MAX_MEMBERS = 10_000
MAX_EXPANSION_RATIO = 200
ALWAYS_ALLOWED_BYTES = 64 << 20  # any archive may expand to this size, whatever the ratio
MAX_EXPANDED_BYTES = 32 << 30
MAX_WORKBOOK_BYTES = 2 << 30

_CHUNK_BYTES = 1 << 20
_ENCRYPTED_FLAG = 1  # of a zip's member
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".dat", ".parquet", ".json", ".jsonl", ".ndjson"}
_TABLE_SUFFIXES |= {".xlsx", ".xlsm", ".xls", ".ods"}
_KNOWN_SUFFIXES = _TABLE_SUFFIXES | {".gz", ".zip"}


class Source(NamedTuple):
    """One unpacked file. It is seekable, and open until the next source is asked for."""

    label: str  # its name in messages
    stem: str  # its name without folders or suffixes, which is the symbol if it names none
    file: IO[bytes]


def open_sources(path: Path) -> Iterator[Source]:
    """The file at `path`, or each table in it if it is a zip. `-` is standard input.

    Raises any of READING_ERRORS.
    """
    with ExitStack() as stack:
        source = stack.enter_context(_opened(path))
        limit_bytes = _expansion_limit_bytes(source.file)
        if _starts_with(source.file, GZIP_SIGNATURE):
            stream = gzip.GzipFile(fileobj=source.file, mode="rb")
            expanded = stack.enter_context(_expanded(stream, limit_bytes))
            source = source._replace(file=expanded)

        is_zip_of_tables = _starts_with(source.file, ZIP_SIGNATURE) and workbook_kind(source.file) is None
        if is_zip_of_tables:
            yield from _zip_sources(source, limit_bytes)
        else:
            yield source


def input_error(label: str, error: BaseException, contents: str) -> InputError:
    """One of READING_ERRORS as the user sees it. `contents` is what the file should hold."""
    if isinstance(error, Problem):
        location = f"{label}, line {error.line}" if error.line else label
        return InputError(f"{location}: {error}")
    if isinstance(error, ARCHIVE_ERRORS):
        return InputError(f"{label}: the archive is damaged or cut short ({error}); fetch it again")
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{label}: {cause}; give the path of a file of {contents}")


def workbook_kind(file: IO[bytes]) -> WorkbookKind | None:
    """None if it is no workbook. Two kinds are zips, and for one that expands too far it raises Problem."""
    if _starts_with(file, _OFFICE_SIGNATURE):
        return "xls"
    if not _starts_with(file, ZIP_SIGNATURE):
        return None
    with zipfile.ZipFile(file) as archive:
        names = set(archive.namelist())
        if "xl/workbook.xml" not in names and not {"mimetype", "content.xml"} <= names:
            return None
        limit_bytes = min(_expansion_limit_bytes(file), MAX_WORKBOOK_BYTES)
        _check_expanded_size(archive.infolist(), limit_bytes)
    return "xlsx" if "xl/workbook.xml" in names else "ods"


def first_bytes(file: IO[bytes], count: int) -> bytes:
    """Up to `count` bytes from the start. It leaves the file rewound."""
    file.seek(0)
    opening = file.read(count)
    file.seek(0)
    return opening


def size_of(file: IO[bytes]) -> int:
    """The size in bytes. It leaves the file rewound."""
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size_bytes


def _starts_with(file: IO[bytes], signature: bytes) -> bool:
    return first_bytes(file, len(signature)) == signature


@contextmanager
def _opened(path: Path) -> Iterator[Source]:
    """The path's bytes as they are. A file is read several times over, so a pipe is copied to disk first."""
    if str(path) == "-":
        with _copied(sys.stdin.buffer) as copy:
            yield Source("standard input", "price", copy)
        return
    stem = _stem(path.name)
    with path.open("rb") as file:
        if file.seekable():
            yield Source(str(path), stem, file)
        else:
            with _copied(file) as copy:
                yield Source(str(path), stem, copy)


def _stem(name: str) -> str:
    """The name without folders or known suffixes: BRK.B for prices/BRK.B.csv.gz."""
    path = PurePosixPath(name)
    while path.suffix.lower() in _KNOWN_SUFFIXES:
        path = path.with_suffix("")
    # A file's name may hold bytes that are not UTF-8, and a symbol may not.
    return path.name.encode(errors="surrogateescape").decode(errors="replace")


@contextmanager
def _copied(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        yield copy


@contextmanager
def _expanded(stream: IO[bytes] | gzip.GzipFile, limit_bytes: int) -> Iterator[IO[bytes]]:
    """A temporary file with all that `stream` decompresses to. Raises Problem rather than pass the limit."""
    with tempfile.TemporaryFile() as copy:
        while chunk := stream.read(_CHUNK_BYTES):
            if copy.tell() + len(chunk) > limit_bytes:
                raise _too_large(limit_bytes)
            copy.write(chunk)
        yield copy


def _zip_sources(source: Source, limit_bytes: int) -> Iterator[Source]:
    with zipfile.ZipFile(source.file) as archive:
        members = [member for member in archive.infolist() if _is_table(member)]
        _check_members(members)
        _check_expanded_size(members, limit_bytes)
        for member in members:
            with archive.open(member) as stream, _expanded(stream, limit_bytes) as copy:
                yield Source(f"{source.label}: {member.filename}", _stem(member.filename), copy)


def _is_table(member: zipfile.ZipInfo) -> bool:
    """Whether a zip's member may hold prices, to judge by its name."""
    path = PurePosixPath(member.filename)
    is_hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    is_documentation = path.stem.lower() in ("readme", "license")
    return path.suffix.lower() in _TABLE_SUFFIXES and not is_hidden and not is_documentation


def _check_members(members: list[zipfile.ZipInfo]) -> None:
    """Raise Problem if there are none or too many, or if one cannot be unpacked."""
    if not 0 < len(members) <= MAX_MEMBERS:
        raise Problem(f"the archive must hold from 1 to {MAX_MEMBERS} CSV, Parquet or JSON files, or workbooks")
    if any(member.flag_bits & _ENCRYPTED_FLAG for member in members):
        raise Problem("the archive has a password; unpack it first")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise Problem("the archive is not compressed with deflate; unpack it first")


def _expansion_limit_bytes(archive: IO[bytes]) -> int:
    """How large the contents of an archive of this size may be."""
    allowed_bytes = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION_RATIO * size_of(archive))
    return min(allowed_bytes, MAX_EXPANDED_BYTES)


def _check_expanded_size(members: list[zipfile.ZipInfo], limit_bytes: int) -> None:
    if sum(member.file_size for member in members) > limit_bytes:
        raise _too_large(limit_bytes)


def _too_large(limit_bytes: int) -> Problem:
    return Problem(f"it expands to more than {limit_bytes >> 20} MiB, the limit for its size; unpack it first")
