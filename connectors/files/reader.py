"""Price files in, prices in time order out. Every file is read and checked before the first price is given."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice, pairwise
from operator import itemgetter
from pathlib import Path

from ...config.durations import DAY_US
from ...config.files import RETURNS, FileOptions
from ...config.section import InputError
from ...engine.events import Price
from ...engine.messages import rfc3339
from ..records import MAX_PRICE, MIN_PRICE
from .problems import Problem
from .rows import Range, Rows
from .sources import DAMAGE, Source, size_of, sources
from .spool import RUN_ENTRIES, Entry, Spool
from .tables import table_of

MAX_FILE_SYMBOLS = 100_000
Progress = Callable[[str, float], None]  # of a file, the share that has been read


def read_prices(
    paths: Sequence[Path], options: FileOptions | None = None, progress: Progress | None = None, ranges: bool = False
) -> "Prices":
    """Raises InputError. Opens, highs and lows are kept, in memory, only if `ranges` asks for them."""
    prices = Prices(options or FileOptions(), {} if ranges else None)
    for path in paths:
        label = str(path)
        try:
            for source in sources(path):
                label = source.label
                prices.add(source, progress or (lambda label, share: None))
        except Problem as problem:
            raise InputError(f"{label}{f', line {problem.line}' if problem.line else ''}: {problem}") from None
        except DAMAGE as error:
            raise InputError(f"{label}: the archive is damaged or cut short ({error}); fetch it again") from None
        except OSError as error:
            raise InputError(f"{label}: {error.strerror or error}; give the path of a file of prices") from None
    prices.check()
    return prices


def when(time_us: int, is_close: bool) -> str:
    return rfc3339(time_us)[:10] if is_close else rfc3339(time_us)


class Prices:
    """Iterate, as often as needed: oldest first, and in the files' order within one time."""

    def __init__(self, options: FileOptions, ranges: dict[tuple[str, int], Range] | None) -> None:
        self._options, self._spool, self._labels = options, Spool(), list[str]()
        self._places: dict[str, int] = {}
        self._folded: dict[str, str] = {}
        self._bars: set[int] = set()  # the files in which a symbol has one price for each time
        self.ranges = ranges  # by symbol and time
        self.kinds: set[tuple[str, bool]] = set()  # each symbol, with whether it has closes, or ticks
        self.columns: list[str] = []  # for each file, which were taken
        self.notes: list[str] = []  # what a reader should know: choices made, and oddities
        self.first_us, self.last_us = 2**62, -(2**62)

    @property
    def symbols(self) -> list[str]:
        return list(self._places)

    def __len__(self) -> int:
        """Counting repeats."""
        return self._spool.count

    def _place(self, symbol: str, line: int) -> int:
        other = self._folded.setdefault(unicodedata.normalize("NFKC", symbol).casefold().rstrip("."), symbol)
        if other != symbol:
            raise Problem(f"{symbol!r} and {other!r} look like one symbol; spell them alike, or further apart", line)
        if len(self._places) >= MAX_FILE_SYMBOLS:
            raise Problem(f"there are over {MAX_FILE_SYMBOLS} symbols; name their column with --symbol-column", line)
        return self._places.setdefault(symbol, len(self._places))

    def add(self, source: Source, progress: Progress) -> None:
        """Raises Problem."""
        size, number, places = size_of(source.file), len(self._labels), self._places
        rows = Rows(table_of(source.file, self._options), source.stem, self._options)
        rows.ranges, newest_first, nonpositive, kinds = self.ranges, None, dict[int, Entry](), set[tuple[int, bool]]()
        self._labels.append(source.label)
        self._bars |= {number} if rows.layout.columns[0].range or self._options.returns else set()
        entries = (
            (time_us, number, i, line, places[symbol] if symbol in places else self._place(symbol, line), value, close)
            for i, (line, symbol, time_us, value, close) in enumerate(rows.prices())
        )
        while run := list(islice(entries, RUN_ENTRIES)):
            if newest_first is None:
                steps = [b[0] - a[0] for a, b in pairwise(run)]
                newest_first = sum(step < 0 for step in steps) > sum(step > 0 for step in steps)
                self._check_kind(run)
            self._spool.add(run, newest_first)
            kinds |= {(entry[4], entry[6]) for entry in run}
            nonpositive = {entry[4]: entry for entry in run[::-1] if entry[5] <= 0} | nonpositive
            self.first_us, self.last_us = min(self.first_us, min(run)[0]), max(self.last_us, max(run)[0])
            progress(source.label, source.file.tell() / size)
        if newest_first is None:
            raise Problem("no prices; every cell of them is empty")
        symbols, notes = self.symbols, [rows.columns_taken() * (not rows.is_plain), *rows.notes]
        self.kinds |= {(symbols[place], close) for place, close in kinds}
        for time_us, _, _, line, place, value, close in list(nonpositive.values())[: 0 if self._options.returns else 5]:
            notes.append(
                f"line {line}: {symbols[place]!r} has the {'negative ' * (value < 0)}price {value!r} on "
                f"{when(time_us, close)}. It is kept, but has no log return; `differences` in the settings models it"
            )
        self.columns.append(f"{source.label}: {rows.columns_taken()}")
        self.notes += [f"{source.label}: {note}" for note in notes if note]

    def _check_kind(self, run: list[Entry]) -> None:
        """Returns change sign in over a quarter of their steps. A spread, which may be negative, stays put."""
        signs, turns = {}, 0
        for _, _, _, _, place, value, _ in run:
            turns += signs.get(place, value < 0) != (value < 0)
            signs[place] = value < 0
        if not self._options.returns and len(run) > 8 and 4 * turns > len(run):
            raise Problem(
                f"the values keep changing sign, as returns do; if they are, give --returns {'|'.join(RETURNS)}"
            )
        if self._options.returns and len(run) > 30 and min(entry[5] for entry in run) > 0:
            raise Problem("no value is zero or negative, so these are not returns; leave out --returns")
        if self._options.returns in ("log", "simple") and 10 * sum(abs(entry[5]) > 0.5 for entry in run) > len(run):
            raise Problem(f"these returns look like percentages; if so, give --returns {self._options.returns}-percent")

    def check(self) -> None:
        """Raises InputError for duplicates that conflict, and returns that give no price."""
        if self._bars or any(close for _, close in self.kinds):
            for _ in self:
                pass

    def _place_of(self, entry: Entry) -> str:
        return f"{self._labels[entry[1]]}, line {entry[3]}"

    def _distinct(self) -> Iterator[Entry]:
        symbols, seen, now = self.symbols, dict[int, Entry](), None
        for entry in self._spool:
            time_us, number, _, _, place, value, close = entry
            if close or number in self._bars:
                seen, now = seen if time_us == now else {}, time_us
                if (other := seen.setdefault(place, entry)) is not entry:
                    if other[5] == value:
                        continue
                    raise InputError(
                        f"{self._place_of(entry)}: {symbols[place]!r} has two closes on {when(time_us, close)}, "
                        f"{value!r} here and {other[5]!r} at {self._place_of(other)}; remove one, or if they are of "
                        "different symbols, give --symbol-column"
                    )
            yield entry

    def __iter__(self) -> Iterator[Price]:
        if self._options.returns:
            return self._compounded(self._options.returns)
        symbols = self.symbols
        return ((symbols[place], time_us, value, close) for time_us, _, _, _, place, value, close in self._distinct())

    def _compounded(self, kind: str) -> Iterator[Price]:
        """Each symbol stands at 100 at the time before its first return: before the first of all, a day or a second."""
        symbols, levels, unit, before_us = self.symbols, dict[int, float](), 0.01 if "percent" in kind else 1.0, None
        for time_us, group in groupby(self._distinct(), itemgetter(0)):
            entries = list(group)
            for _, _, _, _, place, _, close in entries:
                if place not in levels:
                    levels[place] = 100.0
                    yield symbols[place], before_us or time_us - (DAY_US if close else 1_000_000), 100.0, close
            for entry in entries:
                place, move = entry[4], unit * entry[5]
                levels[place] *= math.exp(min(move, 700)) if kind.startswith("log") else 1 + move
                if not MIN_PRICE <= levels[place] <= MAX_PRICE:
                    problem = f"the {kind} return {entry[5]!r} takes {symbols[place]!r} to a price of {levels[place]:g}"
                    raise InputError(f"{self._place_of(entry)}: {problem}; check --returns")
                yield symbols[place], time_us, levels[place], entry[6]
            before_us = time_us
