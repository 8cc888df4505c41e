"""Tables, numbers and progress for a person at a terminal."""

import sys
from collections.abc import Iterable, Sequence

import msgspec
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

errors = Console(stderr=True)


def plain(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:,.0f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.3%}"


def level(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """The first column is a name, and the others are figures."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, header in enumerate(headers):
        result.add_column(Text(header), justify="right" if place else "left", no_wrap=True)
    for row in rows:
        result.add_row(*(Text(plain(cell)) for cell in row))
    return result


def show(content: Table | str) -> None:
    """Print at full width: a cut figure is a wrong one."""
    Console(width=1000, markup=False, highlight=False, emoji=False).print(content)


def print_json(report: object) -> None:
    """A figure that is not finite is written as null."""
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(report)) + b"\n")


def progress() -> Progress:
    """On standard error, and only if that is a terminal."""
    return Progress(console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False)
