"""Finding a table's header, and in it the columns of times, symbols and prices."""

import re
from collections import Counter
from itertools import accumulate
from typing import NamedTuple

from ...config.files import FileOptions
from ...models.names import suggest
from .numbers import is_missing, is_number
from .problems import Problem, shown
from .tables import Cell, Row
from .times import is_time
from .vocabulary import key, role

HEAD_ROWS = 200
_CLOCKS, _PRICES, _RANGE = ("date", "time"), ("adjusted", "close", "price"), ("open", "high", "low")


class Column(NamedTuple):
    """The cells of one series of prices."""

    symbol: str | None  # None if a column of symbols, or the file, names it
    price: int
    ask: int | None = None  # with it, `price` is the bid
    range: tuple[int, ...] = ()  # the open, high, low and unadjusted close


class Layout(NamedTuple):
    first_line: int  # of the data
    names: list[str]
    times: list[int]  # none, one, or a date's and a time's
    symbol: int | None
    columns: list[Column]
    skipped: list[str]  # columns of a wide file that hold no prices


def _at(row: list[Cell], place: int) -> Cell:
    return row[place] if place < len(row) else ""


def layout_of(head: list[Row], options: FileOptions) -> Layout:
    """From the first rows. Raises Problem."""
    head = [(line, row) for line, row in head if line >= (options.header_line or 0) or not line]
    if len(head) < 2:
        raise Problem("no prices; it needs a header, such as date,AAA,BBB or time,symbol,price, and rows")
    when = None if options.start else _time_column(head, options.time_column)
    start = next((i for i, (_, row) in enumerate(head) if _is_data(head[i:], when)), len(head))
    above, data = head[:start], [row for _, row in head[start:]]
    if not data:
        raise Problem("no prices; there is no row with a date and a number")
    if not above:
        raise Problem("this is not a header; start with one, such as date,AAA,BBB or time,symbol,price", head[0][0])
    width = Counter(map(len, data)).most_common(1)[0][0]
    line, names, symbols = _header(above, when, width, options)
    for i, (number, row) in enumerate(above):
        if number > line and when is not None and is_time(_at(row, when), True):
            start = min(start, i)
        elif number > line and any(is_number(cell) for cell in row):
            raise Problem(f"{shown(_at(row, when or 0))} is not a date or time; correct it", number)
    times = [] if when is None else [when]
    for place, name in enumerate(names if when is not None else []):
        clocks = [cell for row in data if (cell := _at(row, place)) != ""]
        if (place != when and clocks and all(re.match(r"\d\d?:\d\d", str(cell)) for cell in clocks)) or (
            place != when and role(name) == "time" and clocks and all(re.fullmatch(r"\d{6}", str(c)) for c in clocks)
        ):
            times = [*times[:1], place]
    try:
        return Layout(head[start][0], names, times, *_columns(names, symbols, times, data, options))
    except Problem as problem:
        raise Problem(str(problem), line or None) from None


def _time_column(head: list[Row], name: str | None) -> int:
    merits: dict[int, tuple[bool, int, int]] = {}
    for place in range(max(len(row) for _, row in head)):
        cells = [_at(row, place) for _, row in head]
        if name is not None and key(name) in map(key, cells[:30]):
            return place
        words = {role(cell) for cell in cells[:30]} & {*_CLOCKS}
        numbers = bool(words) or any(cell in ("t", "T") for cell in cells[:1])
        if count := sum(is_time(cell, numbers) for cell in (cells if words or place < 3 else cells[-3:])):
            merits[place] = bool(words), count, -place
    if name is not None:
        raise Problem(f"--time-column: there is no column {name!r}")
    if not merits:
        raise Problem("no column holds dates or times; name it with --time-column, or count rows from --start DATE")
    return max(merits, key=merits.__getitem__)


def _is_data(rows: list[Row], when: int | None) -> bool:
    """Whether the first of `rows` is. A date among the details above a header has that header soon after it."""
    row = rows[0][1]
    if when is None:
        return 2 * sum(is_number(cell) or is_missing(cell) for cell in row) > len(row) and any(map(is_number, row))
    others = [cell for place, cell in enumerate(row) if place != when]
    if not (is_time(_at(row, when), True) and any(is_number(cell) or is_missing(cell) for cell in others)):
        return False
    return any(map(is_number, others)) or not any(role(_at(later, when)) in _CLOCKS for _, later in rows[1:20])


def _header(above: list[Row], when: int | None, width: int, options: FileOptions) -> tuple[int, list[str], list[str]]:
    """The header's line and names; and, if another row gives each column's symbol, those."""
    rows = {line: [str(cell) for cell in row] for line, row in above[:1] if options.header_line}
    rows = rows or {line: [str(cell) for cell in row] for line, row in above[-6:]}

    def words(line: int) -> int:
        return sum(role(name) in (*_PRICES, *_RANGE, "bid", "ask") for name in rows[line])

    def named(line: int) -> int:
        return sum(name != "" for place, name in enumerate(rows[line]) if place != when)

    full = [line for line in rows if named(line) and len(rows[line]) >= min(width - 1, 2)] or list(rows)[-1:]
    timed = [line for line in full if when is not None and role(_at(list(rows[line]), when)) in _CLOCKS]
    fielded = [line for line in full if words(line) > (rows[line][0].lower() == "price" and when == 0)]
    tagged = [line for line in full if when == 0 and role(rows[line][0]) == "symbol"]
    whole = [line for line in full if named(line) == max(map(named, full))]
    choices = [each for each in timed if each in fielded] or fielded[-1:] or timed[-1:] or tagged or whole
    if len(choices) > 1 and not timed:
        raise Problem(f"any of the lines {choices} may be the header; say which with --header-line")
    names = rows[line := choices[-1]]
    if len(names) == width - 1 and when == 0 and line not in timed:  # R leaves out the header of its row names
        names = ["", *names]
    repeated = max(Counter(key(name) for name in names if role(name) in _PRICES).values(), default=0) > 1
    others = [each for each in tagged if each != line] or [each for each in full[::-1] if each != line and repeated]
    symbols = list(accumulate([*rows[others[0]], *[""] * width], lambda a, b: b or a)) if others and fielded else []
    return line, names, symbols


def _place(names: list[str], option: str, name: str) -> int:
    if name not in names and key(name) not in map(key, names):
        raise Problem(f"--{option}: there is no column {name!r}; {suggest(name, names)}")
    return names.index(name) if name in names else list(map(key, names)).index(key(name))


def _columns(
    names: list[str], symbols: list[str], times: list[int], data: list[list[Cell]], options: FileOptions
) -> tuple[int | None, list[Column], list[str]]:
    def holds_text(place: int) -> bool:
        cells = [cell for row in data if not is_missing(cell := _at(row, place))]
        return 2 * sum(map(is_number, cells[:20])) < len(cells[:20])

    places = [place for place in range(len(names)) if place not in times]
    joined = {place: _split_name(names[place]) for place in places}
    if not symbols and sum(pair is not None for pair in joined.values()) > len(places) / 2:
        names, symbols = ([(joined.get(place) or ("", ""))[side] for place in range(len(names))] for side in (1, 0))
    if symbols:
        groups = {symbols[place]: [each for each in places if symbols[each] == symbols[place]] for place in places}
        found = {symbol: _series(names, group, options, True) for symbol, group in groups.items() if symbol}
        if columns := [column._replace(symbol=symbol) for symbol, column in found.items() if column]:
            return None, columns, []
        raise Problem("no column is headed close or price; name one with --price-column")
    roles = {place: role(names[place]) for place in places}
    who = next((place for place in places if roles[place] == "symbol"), None)
    if who is None:
        who = next((place for place in places if roles[place] == "label" and holds_text(place)), None)
    if options.symbol_column:
        who = _place(names, "symbol-column", options.symbol_column)
    numeric = [place for place in places if place != who and names[place] and not holds_text(place)]
    unknown = [place for place in numeric if roles[place] is None]
    sure = who is not None or len(unknown) <= len(numeric) / 2
    if column := _series(names, [place for place in places if place != who], options, sure):
        return who, [column], []
    if who is not None and len(numeric) == 1:
        return who, [Column(None, numeric[0])], []
    if who is not None or (sure and {"high", "low"} <= set(roles.values())):
        raise Problem("no column is headed close or price; name one with --price-column")
    wide = [place for place in numeric if roles[place] != "other" or names[place].isupper()]
    if options.start and wide[:1] == [0] and len(wide) > 1 and _counts(data):
        wide = wide[1:]
    if repeated := [name for name, count in Counter(names[place] for place in wide).items() if count > 1]:
        raise Problem(f"two columns are headed {repeated[0]!r}; rename or remove one")
    skipped = [place for place in places if place not in wide and any(_at(row, place) != "" for row in data)]
    for place in [place for place in skipped if place and not names[place] and not holds_text(place)]:
        raise Problem(f"column {place + 1} has numbers and no header; name it")
    if not wide:
        raise Problem("no column holds numbers; name the prices with --price-column")
    return None, [Column(names[place], place) for place in wide], [names[place] for place in skipped]


def _counts(data: list[list[Cell]]) -> bool:
    """Whether the first column just numbers the rows."""
    cells = [str(row[0]) for row in data]
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _split_name(name: str) -> tuple[str, str] | None:
    """The symbol and the field of a header such as AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    if role(name):
        return None
    if pair := re.fullmatch(r"\('(.+)', '(.+)'\)", name):
        splits = [(pair[1], pair[2])]
    else:
        splits = [(name[: mark.start()], name[mark.end() :]) for mark in re.finditer(r"[._: ]+", name[:200])]
    for symbol, field in [*splits, *(pair[::-1] for pair in splits[::-1])]:
        if role(field) in (*_PRICES, *_RANGE) or key(field) == "volume":
            return None if role(symbol) or key(symbol) in ("adj", "prev", "previous") else (symbol, field)
    return None


def _series(names: list[str], places: list[int], options: FileOptions, sure: bool) -> Column | None:
    """The prices among the fields of one series. Unless `sure` that they are fields, words like LOW may be tickers."""
    letters = {"o": "open", "h": "high", "l": "low", "c": "close"}
    short = letters if letters.keys() <= {names[place] for place in places} else {}
    found = {short.get(names[place]) or role(names[place]): place for place in places[::-1]}
    if options.price_column:
        price = places[_place([names[place] for place in places], "price-column", options.price_column)]
    else:
        price = next((found[each] for each in _PRICES if each in found), None)
        if price is not None and not sure and names[price].isupper() and key(names[price]) not in ("price", "close"):
            return None
        if price is None and sure and {"bid", "ask"} <= found.keys():
            return Column(None, found["bid"], found["ask"])
        if price is None and sure:
            price = found.get("value")
        if price is not None and sum(key(names[place]) == key(names[price]) for place in places) > 1:
            raise Problem(f"two columns are headed {names[price]!r}; head each with its symbol")
    if price is None:
        return None
    ranged = set(_RANGE) <= found.keys()
    return Column(None, price, None, (*(found[each] for each in _RANGE), found.get("close", price)) if ranged else ())
