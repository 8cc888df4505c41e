"""Price files: CSV, gzipped or not, wide (a date, then a column for each symbol) or long (time, symbol, price)."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import chain
from operator import itemgetter
from pathlib import Path

from ..config.section import InputError, distinct
from ..config.settings import text_encoding
from ..engine.events import Price
from ..engine.messages import rfc3339
from .records import checked, close_time_us, event_time_us

_MISSING = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def read_prices(paths: Sequence[Path]) -> list[Price]:
    """The prices of all the files, oldest first, and in file order within one time. Raises InputError."""
    closes: dict[tuple[str, int], float] = {}
    prices = [price for path in paths for price in _read(path, closes)]
    prices.sort(key=itemgetter(1))
    return prices


def _read(path: Path, closes: dict[tuple[str, int], float]) -> list[Price]:
    rows, prices = None, []
    try:
        with path.open("rb") as file:
            binary = io.BufferedReader(gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
            text = io.TextIOWrapper(binary, text_encoding(binary.peek(4)), newline="")
            header = text.readline()
            rows = csv.reader(chain([header], text), delimiter=max(",;\t", key=header.count), skipinitialspace=True)
            for price in _prices(filter(any, ([cell.strip() for cell in row] for row in rows))):
                symbol, time_us, value, is_close = price
                if is_close and (other := closes.setdefault((symbol, time_us), value)) != value:
                    day = rfc3339(time_us)[:10]
                    raise ValueError(f"{symbol!r} has two closes on {day}, {other!r} and {value!r}; remove one")
                prices.append(price)
    except UnicodeError:
        raise InputError(f"{path}: the text is not UTF-8; save the file as CSV in UTF-8") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error}); fetch it again") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a CSV file of prices") from None
    except (ValueError, OverflowError, csv.Error) as error:
        raise InputError(f"{path}, line {rows.line_num if rows else 1}: {error}") from None
    if not prices:
        raise InputError(f"{path}: no prices; it needs a header, such as date,AAA,BBB or time,symbol,price, and rows")
    if len(prices) > 20 and 0.25 < sum(price[2] < 0 for price in prices) / len(prices) < 0.75 and _turns(prices):
        raise InputError(f"{path}: the values keep changing sign, as returns do; the file must hold prices")
    return prices


def _turns(prices: list[Price]) -> bool:
    """Whether a symbol's sign changes in over a quarter of its steps. A spread, which may be negative, stays put."""
    signs, turns = {}, 0
    for symbol, _, value, _ in prices:
        turns += signs.get(symbol, value < 0) != (value < 0)
        signs[symbol] = value < 0
    return 4 * turns > len(prices)


def _prices(rows: Iterator[list[str]]) -> Iterator[Price]:
    header = next(rows, None)
    if header is None:
        return
    when, who, columns = _layout(header)
    for row in rows:
        if len(row) <= max(when, who or 0, *columns[-1:]) or any(row[len(header) :]):
            raise ValueError(f"{len(row)} fields under a header of {len(header)}; make them agree")
        time_us, is_close = _time(row[when])
        for column in columns:
            if row[column].lower() in _MISSING:
                continue
            symbol = header[column] if who is None else row[who]
            if not symbol:
                raise ValueError(f"the price in column {column + 1} has no symbol; name it")
            if not _NUMBER.fullmatch(row[column]):
                raise ValueError(f"{symbol!r} has {row[column]!r}, which is not a price; write it as 1234.56")
            try:
                yield symbol, time_us, checked(float(row[column])), is_close
            except ValueError as error:
                raise ValueError(f"{symbol!r}: {error}; correct it or leave it empty") from None


def _layout(header: list[str]) -> tuple[int, int | None, list[int]]:
    """The columns of the time, of the symbol (None if the file is wide) and of the prices."""
    names = [name.lower() for name in header]
    distinct([name for name in header if name])
    when = next((names.index(name) for name in _TIME_HEADERS if name in names), 0)
    if "symbol" in names:
        if (price := next((name for name in ("price", "close") if name in names), None)) is None:
            raise ValueError("there is a symbol column but none named price or close; name one so")
        return when, names.index("symbol"), [names.index(price)]
    if len(header) < 2 or re.match(r"\d{4}-\d\d-\d\d|\d{9}", header[0]):
        raise ValueError("this is not a header; start the file with one, such as date,AAA,BBB or time,symbol,price")
    if {"high", "low"} <= set(names) or {"bid", "ask"} <= set(names) or "price" in names:
        raise ValueError("the columns name no symbol; use time,symbol,price, or head each price column with its symbol")
    return when, None, [column for column in range(len(header)) if column != when]


def _time(text: str) -> tuple[int, bool]:
    """The event time, and whether it is a date, which makes the row a daily close."""
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}|\d{16}|\d{19}", text):
        return event_time_us(float(text) if "." in text else int(text)), False
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a date or time; write 2024-01-02 or 2024-01-02T14:30:00Z") from None
    if moment.tzinfo is not None:
        return event_time_us(moment), False
    if moment.time() != time():
        raise ValueError(f"the time {text!r} has no offset; end it with Z or one such as -05:00")
    return close_time_us(moment.date()), True
