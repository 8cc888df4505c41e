"""Numbers that stand for no value, such as -99.99 and -999."""

import re

from .table import Cell

_CODE = re.compile(r"-9{2,}\.(0|9+)")
_LARGEST_CODE = -99


class MissingCodes:
    """Owns which of a file's series have had a real negative price, after which a code may be one too."""

    def __init__(self, holds_returns: bool) -> None:
        self._holds_returns = holds_returns
        self._can_be_negative: set[Cell] = set()
        self._first: tuple[int, float] | None = None  # its line and value
        self._count = 0

    def is_code(self, symbol: Cell, value: float, line: int) -> bool:
        """To be asked of every negative value, in the file's order."""
        if not _CODE.fullmatch(repr(value)):
            if value < _LARGEST_CODE / 2:
                self._can_be_negative.add(symbol)
            return False
        if symbol in self._can_be_negative and not self._holds_returns:
            return False
        self._first = self._first or (line, value)
        self._count += 1
        return True

    def notes(self) -> list[str]:
        if self._first is None:
            return []
        line, value = self._first
        others = f", as are {self._count - 1} more such codes" if self._count > 1 else ""
        return [f"line {line}: {value:g} is taken to mean no value{others}"]
