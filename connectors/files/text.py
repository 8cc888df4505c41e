"""Text files: their encoding, their lines and their separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import IO

from ...config.settings import text_encoding
from .problems import Problem
from .sources import start_of
from .times import is_time

MAX_LINE = 1 << 20
_SEPARATORS = "\t;|, "


def encoding_of(file: IO[bytes]) -> str:
    """What the file declares; else UTF-8; else a Windows code page, where the text shows which."""
    start = start_of(file, 400)
    if (declared := text_encoding(start)) != "utf-8-sig":
        return declared
    if start.count(0) > len(start) // 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := file.read(1 << 20):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError as error:
            if "дата" in start.decode("cp1251", "replace").lower():
                return "cp1251"
            western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", chunk)
            if western and chunk.decode(errors="ignore").isascii():
                return "cp1252"
            place = chunk[: error.start].count(b"\n") + 1 if file.tell() == len(chunk) else None
            raise Problem("the text is not UTF-8; save it so, or give --encoding, such as gbk", place) from None
    return "utf-8-sig"


def lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    file.seek(0)
    text, count = io.TextIOWrapper(file, "utf-8-sig" if encoding == "utf-8" else encoding, newline=""), 0
    try:
        while line := text.readline(MAX_LINE):
            count += 1
            if len(line) == MAX_LINE:
                raise Problem(f"the line is longer than {MAX_LINE} characters; is this a table?", count)
            yield line
    except UnicodeError:
        raise Problem(f"the text is not {encoding} throughout; save it as UTF-8, or give --encoding") from None
    finally:
        if not file.closed:
            text.detach()


def split(source: Iterator[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with the number of its line."""
    rows = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for row in rows:
            if any(cells := [cell.strip(" \t\r\n\0\xa0\ufeff") for cell in row]):
                yield rows.line_num, cells
    except csv.Error as error:
        raise Problem(f"this is not a table ({error}); look for an unclosed quote", rows.line_num) from None


def separator_of(source: Iterator[str]) -> str:
    """The one that best sets a time apart, in rows of one width."""
    start = list(islice(source, 120))

    def merit(separator: str) -> tuple[bool, int]:
        rows = [row for _, row in split(iter(start), separator) if len(row) > 1]
        dated = [row for row in rows if any(map(is_time, row[:12] + row[-12:]))]
        width = max(Counter(map(len, dated or rows)).items(), key=lambda each: each[1], default=(0, 0))[0]
        return bool(dated), sum(len(row) == width for row in rows)

    return max(_SEPARATORS[:-1], key=merit) if any(map("".join(start[-3:]).count, _SEPARATORS[:-1])) else _lone(start)


def _lone(start: list[str]) -> str:
    """For a file whose last lines hold no usual separator: those above may, or it has spaces, or one column."""
    counts = {separator: sum(separator in line for line in start) for separator in _SEPARATORS}
    usual = max(_SEPARATORS[:-1], key=counts.__getitem__)
    return usual if counts[usual] > 1 or counts[" "] < len(start) / 2 else " "
