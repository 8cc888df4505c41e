"""Columns of numbers. The decimal mark is settled by all their cells, or by an option."""

import re
import unicodedata
from collections.abc import Iterable

from .problems import Problem, shown
from .vocabulary import MISSING

_SIGN = r"(?:[A-Z]{0,3}[$€£¥₹₽₩₺₪฿₿¢]|[A-Z]{3}|kr\.?|Fr\.?|zł|Kč|Ft|lei|円|元)"
_AMOUNT = re.compile(rf"(\()?([-+])? ?{_SIGN}? ?([-+])?([0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?) ?{_SIGN}? ?(%)?(\))?")
_GROUPED = r"[1-9][0-9]{{0,2}}(?:(?:[{0}' ][0-9]{{2}})*|(?:[{0}' ][0-9]{{3}})*)[{0}' ][0-9]{{3}}"
_FORMS = {
    mark: re.compile(rf"(?:(?:{_GROUPED.format(other)}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?").fullmatch
_NAMES = {".": "point", ",": "comma"}


def _bare(text: str) -> tuple[str, float] | None:
    """The digits and marks; and what to multiply them by, for a sign or a percentage."""
    text = unicodedata.normalize("NFKC", text[:60]).replace("\u2212", "-").replace("\u2019", "'")
    if not (match := _AMOUNT.fullmatch(text.removeprefix("'"))):
        return None
    opened, before, after, digits, percent, closed = match.groups()
    if bool(opened) != bool(closed) or sum(map(bool, (opened, before, after))) > 1:
        return None
    return digits, (-1 if opened or "-" in (before, after) else 1) * (0.01 if percent else 1)


def _marks(cell: str) -> set[str]:
    """The decimal marks under which it is a number."""
    bare = _bare(cell)
    return {mark for mark, form in _FORMS.items() if bare and form.fullmatch(bare[0])}


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or bool(_marks(cell))


def is_missing(cell: str | float) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


class Numbers:
    def __init__(self, cells: Iterable[tuple[int, str | float]], mark: str | None, point_is_usual: bool) -> None:
        """If the `point_is_usual`, 1.234 is a little over one, unless it stands beside numbers like 987."""
        self.mark = {"point": ".", "comma": ","}.get(mark or "") or _decide(cells, point_is_usual)

    def read(self, cell: str | float, percent: float | None = None) -> float | None:
        """None if it is missing. A % sign multiplies by `percent`, and is refused without one. Raises ValueError."""
        if not isinstance(cell, str):
            return float(cell)
        if self.mark == "." and _PLAIN(cell):
            return float(cell)
        if cell.lower() in MISSING:
            return None
        if (bare := _bare(cell)) is None or not (marks := _marks(cell)):
            raise ValueError(f"{shown(cell)} is not a number; correct it, or leave it empty")
        if self.mark not in marks:
            raise ValueError(f"{shown(cell)} lacks the decimal {_NAMES[self.mark]} of the others; write them alike")
        if abs(bare[1]) < 1 and percent is None:
            raise ValueError(f"{shown(cell)} is a percentage; for returns, give --returns simple or log")
        digits = re.sub(rf"[^-+0-9eE{self.mark}]", "", bare[0]).replace(",", ".")
        return float(digits) * (bare[1] if abs(bare[1]) == 1 else 100 * bare[1] * (percent or 1))


def _decide(cells: Iterable[tuple[int, str | float]], point_is_usual: bool) -> str:
    doubt, hundreds, units = None, False, False
    for line, cell in cells:
        if not isinstance(cell, str):
            continue
        if cell.isdigit():
            hundreds |= len(cell) == 3
        elif len(marks := _marks(cell)) == 1:
            return marks.pop()
        elif marks and (found := re.search(r"([0-9]+)[.,][0-9]{3}", cell)):
            doubt, units = (line, cell) if not doubt or "," in cell else doubt, units or len(found[1]) == 1
    if doubt and ("," in doubt[1] or not point_is_usual or (hundreds and units)):
        raise Problem(f"{shown(doubt[1])} may have decimals or thousands; give --decimal point or comma", doubt[0])
    return "."
