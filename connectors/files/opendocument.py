"""The sheets of an OpenDocument workbook, a row at a time.

The libraries for it hold a whole sheet in memory, where one cell that is repeated a billion times would not fit.
"""

import datetime
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Any
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from .problems import Problem

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_ERROR_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_CLOCK = re.compile(r"PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_MAX_COLUMNS = 16_384
_MAX_REPEATED_CELLS = 1_000_000  # in all the rows of a sheet that only repeat the one before

_Rows = Iterator[tuple[int, list[Any]]]


def opendocument_sheets(file: IO[bytes]) -> dict[str, Callable[[], Iterable[tuple[int, Iterable[Any]]]]]:
    """By title: what gives each row's number and values."""
    titles = dict.fromkeys(title for title, _ in _row_elements(file))
    return {title: partial(_rows, file, title) for title in titles}


def _row_elements(file: IO[bytes]) -> Iterator[tuple[str, Element]]:
    """Each with its sheet's title. An element is emptied once the next is asked for."""
    title = ""
    with zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
        for event, element in iterparse(content, events=("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                title = element.get(f"{_TABLE}name", "")
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                yield title, element
                element.clear()


def _rows(file: IO[bytes], wanted_title: str) -> _Rows:
    row_number = 1
    repeated_cells = 0
    for title, element in _row_elements(file):
        if title != wanted_title:
            continue
        count = int(element.get(f"{_TABLE}number-rows-repeated", 1))
        values = _values(element)
        repeated_cells += (count - 1) * len(values)
        if repeated_cells > _MAX_REPEATED_CELLS:
            raise Problem("the row is repeated too often; remove its copies", row_number)
        if values:
            yield from ((row_number + offset, values) for offset in range(count))
        row_number += count


def _values(row: Element) -> list[Any]:
    """Up to the last that is not empty."""
    values: list[Any] = []
    empty_count = 0
    for cell in row:
        count = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        value = _value(cell)
        if value is None:
            empty_count += count
            continue
        if len(values) + empty_count + count > _MAX_COLUMNS:
            raise Problem(f"a sheet may have {_MAX_COLUMNS} columns")
        values += [None] * empty_count + [value] * count
        empty_count = 0
    return values


def _value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(_ERROR_TYPE) == "error":
        return None
    if kind in ("float", "currency", "percentage"):
        number = float(cell.attrib[f"{_OFFICE}value"])
        return int(number) if number.is_integer() else number
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"]
    clock = _CLOCK.fullmatch(cell.get(f"{_OFFICE}time-value", ""))
    if clock:
        since_midnight = datetime.timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3]))
        return (datetime.datetime.min + since_midnight).time()
    return " ".join("".join(paragraph.itertext()) for paragraph in cell.findall(_PARAGRAPH)) or None
