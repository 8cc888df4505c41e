"""One table's rows as prices."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import dropwhile, islice

import numpy as np

from ...config.durations import DAY_US
from ...config.files import FileOptions
from ..records import checked, mid
from .layout import HEAD_ROWS, Column, layout_of
from .numbers import Numbers, is_missing, is_number
from .problems import Problem, shown
from .tables import Cell, Row, Table
from .times import Times
from .vocabulary import key, role

_MAX_FOOTER_ROWS = 50
Found = tuple[int, str, int, float, bool]  # the line, and then a Price
Range = tuple[float, float, float]  # the open, high and low, adjusted as the price is


class Rows:
    """`notes` say what was decided, and are complete once the prices have been read. All raises Problem."""

    def __init__(self, table: Table, stem: str, options: FileOptions) -> None:
        self._table, self._options, self._name = table, options, options.name or stem
        self.layout = layout = layout_of(list(islice(table.rows(), HEAD_ROWS)), options)
        names, self._symbols = layout.names, dict[Cell, str]()
        header = " ".join(names[place] for place in layout.times if place < len(names))
        zone = options.timezone or ("UTC" if re.search(r"(?<![a-z])(utc|gmt)(?![-+ ]*\d)", header.lower()) else None)
        cells = ((line, self._time(row)) for line, row in self._data()) if layout.times else ()
        self._times = Times(cells, options.date_order, zone, role(header) == "date")
        places = [
            place for each in layout.columns for place in (each.price, each.ask, *each.range) if place is not None
        ]
        amounts = ((line, row[place]) for line, row in self._data() for place in places if place < len(row))
        usual = table.separator == "," or (table.separator != ";" and not self._times.note.endswith("dmy"))
        self._numbers = Numbers(amounts, options.decimal, usual)
        self._percent = (1.0 if options.returns.endswith("percent") else 0.01) if options.returns else None
        self.ranges: dict[tuple[str, int], Range] | None = None  # filled, if the caller gives one
        self.notes = [table.note, self._times.note, "the decimal mark is a comma" * (self._numbers.mark == ",")]
        self.notes.append(f"skipped the columns {layout.skipped[:10]}" * bool(layout.skipped))

    @property
    def is_plain(self) -> bool:
        """Whether there was no choice of columns to make."""
        layout, first = self.layout, self.layout.columns[0]
        return len(layout.names) == 3 if layout.symbol is not None else first.symbol == layout.names[first.price]

    def columns_taken(self) -> str:
        names, first, layout = self.layout.names, self.layout.columns[0], self.layout
        when = " and ".join(repr(names[place]) if names[place] else f"column {place + 1}" for place in layout.times)
        price = repr(names[first.price]) + ("" if first.ask is None else f" and {names[first.ask]!r} (the mid)")
        who = f"the symbol is {self._name!r}" if layout.symbol is None else f"symbols from {names[layout.symbol]!r}"
        if first.symbol is not None:
            price += f" and {len(layout.columns) - 1} more" * (len(layout.columns) > 1)
            who = "symbols from the header"
        what = "returns" if self._options.returns else "prices"
        return f"times from {when or 'counting weekdays'}, {what} from {price}; {who}"

    def _data(self) -> Iterator[Row]:
        return dropwhile(lambda row: row[0] < self.layout.first_line, self._table.rows())

    def _time(self, row: list[Cell]) -> str:
        places = self.layout.times
        if len(places) == 1:
            return str(row[places[0]]) if places[0] < len(row) else ""
        date, clock = (str(row[place]) if place < len(row) else "" for place in places)
        return f"{date.removesuffix('T00:00:00')} {clock}".strip()

    def _symbol(self, cell: Cell) -> str:
        if (symbol := self._symbols.get(cell)) is None:
            symbol = re.sub(r"^'(?=[-+=@])", "", unicodedata.normalize("NFC", str(cell)))
            if not 0 < len(symbol) <= 200:
                raise ValueError("the price needs a symbol, of up to 200 characters")
            self._symbols[cell] = symbol
        return symbol

    def prices(self) -> Iterator[Found]:
        layout, start, footer, last, when = self.layout, self._options.start, list[Row](), None, None
        width, read, who = len(layout.names), self._numbers.read, layout.symbol
        needed = 1 + max(place or 0 for each in layout.columns for place in (each.price, each.ask, who, *each.range))
        needed = max(needed, len(list(dropwhile(lambda name: not name, layout.names[::-1]))))
        count = 0
        for line, row in self._data():
            try:
                if start is not None:
                    day = np.busday_offset(start, count, "forward").astype(np.int64)
                    when, count = ((int(day) + 1) * DAY_US - 1, True), count + 1
                elif (text := self._time(row)) != last:
                    when, last = self._times.read(text), text
                if when is None:
                    footer += self._undated(line, row, len(footer))
                    continue
                if footer:
                    raise Problem(f"{shown(self._time(footer[0][1]))} is not a date or time; correct it", footer[0][0])
                if len(row) != width:
                    if (len(row) < needed and self._table.separator) or any(cell != "" for cell in row[width:]):
                        raise ValueError(f"{len(row)} fields under a header of {width}; make them agree")
                    row += [""] * (width - len(row))
                for column in layout.columns:
                    if (value := read(row[column.price], self._percent)) is None:
                        continue
                    if column.ask is not None and math.isnan(value := mid(value, read(row[column.ask]) or 0.0)):
                        self.notes += ["left out quotes that are zero or crossed"] * (len(self.notes) < 5)
                        continue
                    symbol = self._symbol(column.symbol or (self._name if who is None else row[who]))
                    if column.range and self.ranges is not None:
                        self.ranges[symbol, when[0]] = self._range(row, column, value)
                    yield line, symbol, when[0], checked(value), when[1]
            except (ValueError, OverflowError) as error:
                raise (error if isinstance(error, Problem) else Problem(str(error), line)) from None
        self.notes += [f"skipped the footer, from line {line}" for line, _ in footer[:1]]

    def _range(self, row: list[Cell], column: Column, price: float) -> Range:
        first, high, low, close = (self._numbers.read(row[place]) or math.nan for place in column.range)
        return first * price / close, high * price / close, low * price / close

    def _undated(self, line: int, row: list[Cell], earlier: int) -> list[Row]:
        """A row without a time: nothing if it is a comment, empty or the header again, and else perhaps the footer."""
        text, names = self._time(row), self.layout.names
        if str(row[0]).startswith("#") or all(map(is_missing, row)) or list(map(key, row)) == list(map(key, names)):
            return []
        priced = any(is_number(row[each.price]) for each in self.layout.columns if each.price < len(row))
        labelled = any(not is_number(cell) and not is_missing(cell) for cell in row)
        like_data = len(re.findall(r"\d", text)) > len(text) / 2 or (
            priced and (not labelled or re.search(r"\d", text))
        )
        if like_data or earlier >= _MAX_FOOTER_ROWS:
            raise ValueError(f"{shown(text)} is not a date or time; correct it")
        return [(line, row)]
