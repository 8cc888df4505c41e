"""Tables, numbers and progress for a person at a terminal."""

import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgspec
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from ..config.section import InputError

errors = Console(stderr=True)


def plain(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:,.0f}"


def percent(share: float | None) -> str:
    return "-" if share is None else figure(share, ".3%")


def level(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def figure(value: float, form: str = ".4g") -> str:
    return format(value, form) if math.isfinite(value) else "-"


def chance(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else figure(p_value, ".3f")


def toml(value: object) -> str:
    """A value of the settings, on one line and with nothing that could drive a terminal."""
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key) for key in value]
        return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(character if character.isprintable() else f"\\U{ord(character):08x}" for character in text)


class Grid(NamedTuple):
    """A titled table, for the terminal or a page."""

    title: str
    headers: list[str]
    rows: list[list[str]]

    def text_columns(self) -> list[bool]:
        """The first, and any other that holds no figure."""
        figures = [any(re.match(r"[-<\d]", row[i]) for row in self.rows) for i in range(len(self.headers))]
        return [i == 0 or not found for i, found in enumerate(figures)]


def table(headers: list[str], rows: list[list[str]]) -> Table:
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for header, is_text in zip(headers, Grid("", headers, rows).text_columns(), strict=True):
        result.add_column(Text(header), justify="left" if is_text else "right", no_wrap=True)
    for row in rows:
        result.add_row(*(Text(plain(cell)) for cell in row))
    return result


def show_grids(grids: list[Grid]) -> None:
    for i, grid in enumerate(grids):
        show("\n" * bool(i) + plain(grid.title) + "\n" * bool(grid.rows))
        if grid.rows:
            show(table(grid.headers, grid.rows))


@contextmanager
def output(path: Path | None, option: str) -> Iterator[BinaryIO]:
    """The file that `option` names, or standard output."""
    if path is None:
        yield sys.stdout.buffer
        return
    try:
        with path.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another {option}") from None


def show(content: Table | str) -> None:
    """Print at full width: a cut figure is a wrong one."""
    Console(width=1000, markup=False, highlight=False, emoji=False).print(content, soft_wrap=isinstance(content, str))


def print_json(report: object) -> None:
    """A figure that is not finite is written as null."""
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(report)) + b"\n")


def progress() -> Progress:
    """On standard error, and only if that is a terminal."""
    return Progress(console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False)
