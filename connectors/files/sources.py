"""From a path to the plain files inside it: standard input, gzip and zip."""

import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from .problems import Problem

MAX_MEMBERS, MAX_EXPANDED_BYTES = 10_000, 32 << 30
MAX_RATIO, FREE_BYTES = 200, 64 << 20  # an archive may expand so many times, or to this size if that is more
_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".parquet", ".json", ".jsonl", ".ndjson"}
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, NotImplementedError)


class Source(NamedTuple):
    label: str  # for messages
    stem: str  # the symbol, if it names none
    file: IO[bytes]  # seekable


def _stem(name: str) -> str:
    path = PurePosixPath(name)
    while path.suffix.lower() in {*_SUFFIXES, ".gz", ".zip"}:
        path = path.with_suffix("")
    return path.name.encode(errors="surrogateescape").decode(errors="replace")


def start_of(file: IO[bytes], size: int = 8) -> bytes:
    file.seek(0)
    start = file.read(size)
    file.seek(0)
    return start


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, 2)
    file.seek(0)
    return size


def _allowance(file: IO[bytes]) -> int:
    return min(max(FREE_BYTES, MAX_RATIO * size_of(file)), MAX_EXPANDED_BYTES)


def _too_large(limit: int) -> Problem:
    return Problem(f"it expands to more than {limit >> 20} MiB, the limit for its size; unpack it first")


@contextmanager
def _expanded(stream: IO[bytes] | gzip.GzipFile, limit: int) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        while chunk := stream.read(1 << 20):
            if copy.tell() + len(chunk) > limit:
                raise _too_large(limit)
            copy.write(chunk)
        yield copy


def sources(path: Path) -> Iterator[Source]:
    """`-` is standard input. Each is open until the next is asked for. Raises Problem, OSError or any of DAMAGE."""
    with ExitStack() as stack:
        label, stem = ("standard input", "price") if str(path) == "-" else (str(path), _stem(path.name))
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if str(path) == "-" or not file.seekable():
            shutil.copyfileobj(file, copy := stack.enter_context(tempfile.TemporaryFile()))
            file = copy
        limit = _allowance(file)
        if start_of(file, 2) == b"\x1f\x8b":
            file = stack.enter_context(_expanded(gzip.GzipFile(fileobj=file, mode="rb"), limit))
        if start_of(file, 4) != b"PK\x03\x04" or is_workbook(file):
            yield Source(label, stem, file)
            return
        archive = stack.enter_context(zipfile.ZipFile(file))
        for member in _members(archive, limit):
            with archive.open(member) as stream, _expanded(stream, limit) as copy:
                yield Source(f"{label}: {member.filename}", _stem(member.filename), copy)


def _members(archive: zipfile.ZipFile, limit: int) -> list[zipfile.ZipInfo]:
    def holds_data(name: PurePosixPath) -> bool:
        hidden = any(part.startswith((".", "__MACOSX")) for part in name.parts)
        return name.suffix.lower() in _SUFFIXES and not hidden and name.stem.lower() not in ("readme", "license")

    members = [each for each in archive.infolist() if holds_data(PurePosixPath(each.filename))]
    if not 0 < len(members) <= MAX_MEMBERS:
        raise Problem(f"the archive must hold from 1 to {MAX_MEMBERS} CSV, xlsx, Parquet or JSON files")
    if any(each.flag_bits & 1 for each in members):
        raise Problem("the archive has a password; unpack it first")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise Problem("the archive is not compressed with deflate; unpack it first")
    if sum(each.file_size for each in members) > limit:
        raise _too_large(limit)
    return members


def is_workbook(file: IO[bytes]) -> bool:
    """Raises Problem for one that expands too far."""
    if start_of(file, 4) != b"PK\x03\x04":
        return False
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        if sum(each.file_size for each in archive.infolist()) > (limit := min(_allowance(file), 2 << 30)):
            raise _too_large(limit)
    return True
