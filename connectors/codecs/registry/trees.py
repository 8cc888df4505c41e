"""What the binary formats share: they give trees of what JSON has, within the same limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

MAX_DEPTH = 64  # of records within records
MAX_VALUES = 250_000
MAX_NAME_LENGTH = 200  # of a field or an enum's symbol, which every item repeats at no cost in bytes
_VALUES_FOR_NOTHING = 5000
_VALUES_PER_BYTE = 16
TOO_MANY_VALUES = f"the record holds more than {MAX_VALUES} values, or too many for its size"

DEFAULT = object()  # stands for a field's default of zero, false or empty, which its producer may never have set
PayloadReader = Callable[[bytes], Any]  # gives a tree, or raises ValueError


class BadSchema(ValueError):
    """The registry gave a schema that is not valid, or is past a limit. Its records are rejected."""


@dataclass(frozen=True)
class Defaults:
    """What a tree has for a field that holds its default: the `stand_in`, unless its name and value are `kept`."""

    stand_in: object = None
    kept: frozenset[tuple[str, object]] = frozenset()

    def value_of(self, name: str, default: object) -> object:
        is_kept = isinstance(default, str | int | float) and (name, default) in self.kept
        return default if is_kept else self.stand_in


class Budget:
    """Owns how many more values the record that is being read may make, and how deep the reading is.

    A value can take no bytes at all, so a record's size does not bound its tree's.
    """

    def __init__(self) -> None:
        self._values_left = 0
        self._depth = 0

    def start(self, size_bytes: int) -> None:
        self._values_left = min(_VALUES_FOR_NOTHING + _VALUES_PER_BYTE * size_bytes, MAX_VALUES)
        self._depth = 0

    def spend(self, value_count: int) -> None:
        """Raises ValueError."""
        self._values_left -= value_count
        if self._values_left < 0:
            raise ValueError(TOO_MANY_VALUES)

    def enter(self, value_count: int) -> None:
        """Start on a nested record with so many fields. Raises ValueError."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError("the record is nested too deeply")
        self.spend(value_count + 1)

    def leave(self) -> None:
        self._depth -= 1


def checked_name(name: str) -> str:
    """Raises BadSchema."""
    if len(name) > MAX_NAME_LENGTH:
        raise BadSchema(f"the name {name[:20]!r}... is longer than {MAX_NAME_LENGTH} characters")
    return name
