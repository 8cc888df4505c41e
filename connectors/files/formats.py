"""Telling a file's format from its first bytes, whatever its name, and opening it as a table."""

from typing import IO

from ...config.files import FileOptions
from .delimited import delimited_table
from .json_tables import json_table
from .parquet import PARQUET_SIGNATURE, parquet_table
from .problems import Problem
from .sources import GZIP_SIGNATURE, ZIP_SIGNATURE, first_bytes, workbook_kind
from .table import Table
from .text import detect_encoding
from .workbooks import workbook_table

_UNREADABLE_SIGNATURES = (
    b"%PDF",
    GZIP_SIGNATURE,  # here, an archive inside another
    ZIP_SIGNATURE,  # likewise
    b"BZh",  # bzip2
    b"\xfd7zXZ",  # xz
    b"7z\xbc",  # 7-Zip
)
_SIGNATURE_BYTES = 8
_OPENING_BYTES = 4096  # enough to tell one kind of text from another


def open_table(file: IO[bytes], options: FileOptions) -> Table:
    """The table in a seekable file, which must stay open while the table is read. Raises Problem."""
    signature = first_bytes(file, _SIGNATURE_BYTES)
    kind = workbook_kind(file)
    if kind is not None:
        return workbook_table(file, kind, options.sheet)
    if signature.startswith(PARQUET_SIGNATURE):
        return parquet_table(file)
    if signature.startswith(_UNREADABLE_SIGNATURES):
        raise Problem("this kind of file is not read; unpack it, or save it as CSV or xlsx")
    return _text_table(file, options)


def _text_table(file: IO[bytes], options: FileOptions) -> Table:
    encoding = options.encoding or detect_encoding(file)
    opening = first_bytes(file, _OPENING_BYTES).decode(encoding, "ignore").lstrip("\ufeff \t\r\n")
    if opening.lower().startswith(("<!doctype", "<html", "<?xml")):
        raise Problem("this is a web page, not a table; download the file again")
    if _looks_like_json(opening):
        return json_table(file, encoding, options)

    table = delimited_table(file, encoding)
    guessed_code_page = not options.encoding and not encoding.startswith("utf")
    return table.noting(f"read as {encoding}; if names look wrong, give --encoding") if guessed_code_page else table


def _looks_like_json(opening: str) -> bool:
    """Whether text opens an object, or an array of objects or arrays. A header such as [Date] does neither."""
    if opening.startswith("["):
        inside = opening[1:].lstrip()
        return not inside or inside.startswith(("{", "[", "]"))
    return opening.startswith("{")
