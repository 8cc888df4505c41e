"""`volstream prices`."""

import csv
import sys
from functools import cache, lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from ..config.choices import chosen
from ..config.files import FileOptions
from ..config.universe import MAX_SYMBOLS
from ..connectors.files.reader import when
from .loading import load, say, screened, warn


@cache
def _inert(symbol: str) -> str:
    """So that neither a spreadsheet nor a terminal acts on it. The reader takes the apostrophe off again."""
    text = "".join(repr(each)[1:-1] if each < " " or "\x7f" <= each < "\xa0" else each for each in symbol)
    return "'" * (text[0] in "=+-@") + text


def print_prices(paths: list[Path], options: FileOptions) -> None:
    prices, name = load(paths, options), lru_cache(1)(when)
    say(*(line for line in prices.columns if line not in prices.notes))
    if len(prices.symbols) > MAX_SYMBOLS:
        warn(f"only the first {MAX_SYMBOLS} symbols are checked for closes that look wrong")
    settings = chosen({"symbols": ["any"], "files": options})
    prices = screened(settings.model_copy(update={"symbols": prices.symbols[:MAX_SYMBOLS]}), prices, "warn")
    sys.stdout.reconfigure(encoding="utf-8")  # pyright: ignore[reportAttributeAccessIssue]
    ordered = (price for _, same in groupby(prices, itemgetter(1)) for price in sorted(same, key=itemgetter(0)))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", "symbol", "price"])
    writer.writerows((name(each.time_us, each.is_close), _inert(each.symbol), each.value) for each in ordered)
