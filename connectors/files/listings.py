"""Several series under one symbol, such as a company's shares and its bonds in an exchange's daily file."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .table import Cell

# The National Stock Exchange of India moves ordinary shares among these series, and they keep their symbol.
_ORDINARY_SHARES = {"EQ", "BE", "BZ", "SM", "ST"}


class ListedPrice(NamedTuple):
    """The cells of one row."""

    symbol: Cell
    listing: Cell
    date: str
    price: Cell


def name_listings(prices: Callable[[], Iterator[ListedPrice]]) -> dict[tuple[Cell, Cell], str]:
    """A name such as ABC:N4, by the symbol and the listing, for each series that cannot go by its symbol alone.

    There are none unless some symbol has different prices on one date in two listings. Each call of `prices` is a pass.
    """
    listings: dict[Cell, set[Cell]] = defaultdict(set)
    for each in prices():
        listings[each.symbol].add(each.listing)

    firsts: dict[tuple[Cell, str], ListedPrice] = {}
    clashing = set()
    for each in prices():
        if len(listings[each.symbol]) > 1:
            first = firsts.setdefault((each.symbol, each.date), each)
            if first.listing != each.listing and first.price != each.price:
                clashing.add(each.symbol)

    has_ordinary_shares = any(listings[symbol] & _ORDINARY_SHARES for symbol in clashing)
    # With shares in the file, a bond has its longer name even on a day when its company's shares did not trade.
    renamed = listings.keys() if has_ordinary_shares else clashing
    return {
        (symbol, listing): f"{symbol}:{listing}"
        for symbol in renamed
        for listing in listings[symbol] - _ORDINARY_SHARES - {""}
    }
