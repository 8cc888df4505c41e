"""Columns of numbers. The decimal mark is settled by all their cells, or by an option."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from .problems import Problem, quoted
from .table import Cell

POINT = "."
COMMA = ","
DECIMAL_MARKS = {"point": POINT, "comma": COMMA}  # by the name that the option gives
_MARK_NAMES = {mark: name for name, mark in DECIMAL_MARKS.items()}

# What a cell says, in lower case, when it has no value.
_PLACEHOLDERS = {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?"}
_NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "n/d", "nd", "nc", "k.a.", "missing"}
_PROGRAM_NULLS = {"nan", "null", "none", "nil", "nat", "<na>", "\\n"}
_SPREADSHEET_NOT_AVAILABLE = {"#n/a", "#n/a n/a", "#nv", "#n/b", "#n/d", "#na"}
_SPREADSHEET_ERRORS = {"#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "#wert!"}
_MISSING = _PLACEHOLDERS | _NOT_AVAILABLE | _PROGRAM_NULLS | _SPREADSHEET_NOT_AVAILABLE | _SPREADSHEET_ERRORS

_MAX_CHARACTERS = 60  # the rest of a cell is not looked at
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₽₩₺₪฿₿¢]|[A-Z]{3}|kr\.?|Fr\.?|zł|Kč|Ft|lei|円|元)"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)"
_AMOUNT = re.compile(
    r"(\()?"  # accountants put a negative amount in brackets
    rf"([-+])? ?{_CURRENCY}? ?([-+])?"  # the sign may stand on either side of a currency
    rf"([0-9.,][0-9.,' ]*?{_EXPONENT}?)"
    rf" ?{_CURRENCY}? ?(%)?"
    r"(\))?"
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_THIRTY_SECONDS = re.compile(r"[0-9]{2,3}'([0-2][0-9]|3[01])[0-9]")
_CELLS_TO_SHOW_FRACTIONS = 8
_MARK_BEFORE_THREE_DIGITS = re.compile(r"(?P<whole>[0-9]+)[.,][0-9]{3}")


def _digits_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """What an unsigned number looks like. Its digits may be grouped in threes, or in India's way: 12,34,567."""
    gap = f"[{thousands_mark}' ]"
    pairs = rf"(?:{gap}[0-9]{{2}})*"
    triples = rf"(?:{gap}[0-9]{{3}})*"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{pairs}|{triples}){gap}[0-9]{{3}}"
    whole_and_fraction = rf"(?:{grouped}|[0-9]+)(?:[{decimal_mark}][0-9]*)?"
    fraction_alone = rf"[{decimal_mark}][0-9]+"
    return re.compile(rf"(?:{whole_and_fraction}|{fraction_alone}){_EXPONENT}?")


_DIGITS_BY_MARK = {POINT: _digits_pattern(POINT, COMMA), COMMA: _digits_pattern(COMMA, POINT)}


class _Amount(NamedTuple):
    """A cell's number, parted from its sign and its currency. It is valid under at least one decimal mark."""

    digits: str  # with their marks and exponent
    decimal_marks: list[str]  # under which the digits make a number: both, for 1.234 or 12
    is_negative: bool
    is_percentage: bool


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not isinstance(cell, str) or _parse_amount(cell) is not None


def shows_decimal_mark(cell: Cell) -> bool:
    """Whether the cell is a number under just one of the two."""
    amount = _parse_amount(cell) if isinstance(cell, str) else None
    return amount is not None and len(amount.decimal_marks) == 1


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or says that there is no value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def _parse_amount(cell: str) -> _Amount | None:
    """None if the cell is not a number under either decimal mark."""
    text = unicodedata.normalize("NFKC", cell[:_MAX_CHARACTERS])
    text = text.replace("\u2212", "-").replace("\u2019", "'")  # a typesetter's minus and apostrophe
    match = _AMOUNT.fullmatch(text.removeprefix("'"))  # a spreadsheet marks text with an apostrophe
    if match is None:
        return None

    opening, outer_sign, inner_sign, digits, percent, closing = match.groups("")
    sign = opening + outer_sign + inner_sign
    brackets_match = bool(opening) == bool(closing)
    if len(sign) > 1 or not brackets_match:
        return None

    decimal_marks = [mark for mark, pattern in _DIGITS_BY_MARK.items() if pattern.fullmatch(digits)]
    if not decimal_marks:
        return None
    is_negative = sign in ("-", "(")
    return _Amount(digits, decimal_marks, is_negative, bool(percent))


class _ThirtySeconds:
    """Counts the cells like 112'025, which is a bond future's 112 and 2.5/32, unless others show it to be Swiss."""

    def __init__(self) -> None:
        self._count = 0
        self._is_ruled_out = False

    def take(self, line: int, cell: str) -> None:
        """Raises Problem once there are too many for chance."""
        if "'" in cell[1:] and not self._is_ruled_out:
            self._is_ruled_out = not _THIRTY_SECONDS.fullmatch(cell)
            self._count += 1
            if self._count == _CELLS_TO_SHOW_FRACTIONS and not self._is_ruled_out:
                remedy = "write such prices as decimals, or if the mark is for thousands give --decimal point"
                raise Problem(f"{quoted(cell)} may be in 32nds; {remedy}", line)


def infer_decimal_mark(cells: Iterable[tuple[int, Cell]], point_is_usual: bool) -> str:
    """The mark of the first cell that allows only one; failing that, a point. Each cell comes with its line.

    1.234 and 1,234 allow both. If nothing settles them, the first is a little over one, provided that the
    `point_is_usual` in such a file and that no number like 987 stands beside it. Otherwise it raises Problem.
    """
    ambiguous_cell: str | None = None
    ambiguous_line = 0
    thirty_seconds = _ThirtySeconds()
    has_hundreds = False  # such as 987
    has_units = False  # such as 1.002, which beside 987 may well be a thousand and two
    for line, cell in cells:
        if not isinstance(cell, str):
            continue
        if cell.isdigit():
            has_hundreds |= len(cell) == 3
            continue
        amount = _parse_amount(cell)
        if amount is None:
            continue
        thirty_seconds.take(line, cell)
        if len(amount.decimal_marks) == 1:
            return amount.decimal_marks[0]
        match = _MARK_BEFORE_THREE_DIGITS.search(cell)
        if match is None:
            continue
        has_units |= len(match["whole"]) == 1
        if ambiguous_cell is None or COMMA in cell:
            ambiguous_cell = cell
            ambiguous_line = line

    if ambiguous_cell is None:
        return POINT
    straddles_a_thousand = has_hundreds and has_units
    if COMMA in ambiguous_cell or straddles_a_thousand or not point_is_usual:
        message = f"{quoted(ambiguous_cell)} may have decimals or thousands; give --decimal point or comma"
        raise Problem(message, ambiguous_line)
    return POINT


class NumberReader:
    """Reads the numbers of one file. They all have its `decimal_mark`, which is POINT or COMMA."""

    def __init__(self, decimal_mark: str) -> None:
        self.decimal_mark = decimal_mark
        self._grouping_marks = re.compile(rf"[^-+0-9eE{decimal_mark}]")

    def read(self, cell: Cell, one_percent: float | None = None) -> float | None:
        """The cell's value, or None if it is missing. `one_percent` is what 1% is read as; without it, % is refused.

        Raises ValueError, or OverflowError for a typed integer that is too large for a float.
        """
        if not isinstance(cell, str):
            return float(cell)
        if self.decimal_mark == POINT and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        if cell.lower() in _MISSING:
            return None

        amount = _parse_amount(cell)
        if amount is None:
            raise ValueError(f"{quoted(cell)} is not a number; correct it, or leave it empty")
        if self.decimal_mark not in amount.decimal_marks:
            mark_name = _MARK_NAMES[self.decimal_mark]
            raise ValueError(f"{quoted(cell)} lacks the decimal {mark_name} of the others; write them alike")

        ungrouped = self._grouping_marks.sub("", amount.digits)
        value = float(ungrouped.replace(COMMA, POINT))
        if amount.is_percentage:
            if one_percent is None:
                raise ValueError(f"{quoted(cell)} is a percentage; for returns, give --returns simple or log")
            value *= one_percent
        return -value if amount.is_negative else value
