"""One file that needs nothing else: tables, a choice of series, and their charts."""

from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import msgspec

from ..terminal import Grid, output
from .figures import Figure

_OPEN_TABLES = 4


def _table(grid: Grid, is_open: bool) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = [' class="text"' * text for text in grid.text_columns()]
        return "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=True))

    rows = "".join(f"<tr>{each}</tr>" for each in [row(grid.headers, "th"), *(row(cells, "td") for cells in grid.rows)])
    summary = f"<summary>{escape(grid.title)}</summary>"
    return f"<details{' open' * is_open}>{summary}<div><table>{rows}</table></div></details>"


def write_page(
    path: Path, title: str, about: str, grids: list[Grid], series: list[tuple[str, list[Figure]]], joint: list[Figure]
) -> None:
    data = msgspec.json.encode({"series": [figures for _, figures in series], "joint": joint}).decode()
    page = Template((files("volstream.cli.report") / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        about=escape(about),
        tables="".join(_table(grid, i < _OPEN_TABLES) for i, grid in enumerate(grids)),
        options="".join(f"<option>{escape(name)}</option>" for name, _ in series),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        data=data.replace("<", "\\u003c"),
    )
    with output(path, "--report") as file:
        file.write(page.encode(errors="replace"))
