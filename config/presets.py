"""The vendors' frames, and each vendor's rules on which trades count for the last price."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Filter = Mapping[str, Sequence[str | int | bool]]  # a path, to the values that match there


class CorrectedTrade(NamedTuple):
    """How to make an ordinary trade's item out of a correction's, so that the same rules judge it."""

    copied: Mapping[str, str]  # each of the trade's fields, to the correction's that has it
    fixed: Mapping[str, str]  # and to its value


class Shape(NamedTuple):
    """One kind of item in a feed's frames. The fields up to `ask` are those of a feed's settings.

    An item belongs to the first of a feed's shapes whose `only` it matches.
    """

    items: str | None = None
    only: Filter = {}
    ignore: Filter = {}
    symbol: str = "symbol"
    time: str = "time"
    time_unit: str | None = None
    date: str | None = None
    price: str = "price"
    bid: str | None = None
    ask: str | None = None
    range: Sequence[str | None] = ()  # of a close: the paths of its open, high, low and realised variance
    extended_hours: Filter = {}  # ignored too, unless the settings ask for such trades
    sequence: str | None = None  # the path of a number that rises from trade to trade
    is_newest_first: bool = False  # within a frame
    trade_id: Sequence[str] = ()  # the paths by which a cancel names a trade: its id, then where that is unique
    is_corrected: bool = False  # the trade is an earlier one, put right. The record of its wrong data cannot cancel it
    is_cancel: bool = False  # if so, its `trade_id` and `price` are those of an earlier trade
    may_be_the_trade: bool = False  # of a cancel: it can be the trade itself, marked, and so may do without an id
    corrected: CorrectedTrade | None = None  # of a cancel that gives the right trade in place of that one


# US shares. A trade sets the last price unless it has one of these sale conditions. Each vendor has its own codes.


class _Codes(NamedTuple):
    """Of one sale condition."""

    alpaca: str
    polygon: int
    finnhub: int


_NO_LAST_PRICE = {
    "average price": _Codes("W", 2, 3),
    "bunched sold": _Codes("G", 5, 9),
    "cash sale": _Codes("C", 7, 5),
    "derivatively priced": _Codes("4", 10, 32),
    "extended hours, out of sequence": _Codes("U", 13, 25),
    "market center's official close": _Codes("M", 15, 16),
    "market center's official open": _Codes("Q", 16, 20),
    "next day": _Codes("N", 20, 17),
    "price variation": _Codes("H", 21, 10),
    "prior reference price": _Codes("P", 22, 21),
    "seller": _Codes("R", 29, 22),
    "sold out of sequence": _Codes("Z", 32, 30),
    "odd lot": _Codes("I", 37, 12),
    "contingent": _Codes("V", 52, 26),
    "qualified contingent": _Codes("7", 53, 37),
}
_FORM_T = _Codes("T", 12, 24)  # outside regular hours
_CORRECTED_CLOSE = _Codes("9", 38, 39)  # Polygon alone counts it in bars of every length

# Alpaca

_ALPACA_CONDITIONS = [*(codes.alpaca for codes in _NO_LAST_PRICE.values()), _CORRECTED_CLOSE.alpaca]
_ALPACA = Shape(symbol="S", time="t", price="p")
_ALPACA_SHARE = _ALPACA._replace(extended_hours={"c": [_FORM_T.alpaca]}, trade_id=["i", "x"])
_ALPACA_SHAPES = [
    _ALPACA._replace(only={"tks": ["B", "S", "-"], "T": ["t"]}),  # crypto, which has no conditions or cancels
    # B is a bunched trade on Nasdaq's tape, which counts, and an average price on the others.
    _ALPACA_SHARE._replace(only={"z": ["C"], "T": ["t"]}, ignore={"c": _ALPACA_CONDITIONS}),
    _ALPACA_SHARE._replace(only={"T": ["t"]}, ignore={"c": [*_ALPACA_CONDITIONS, "B"]}),
    _ALPACA._replace(only={"T": ["x"]}, trade_id=["i", "x"], is_cancel=True),
    _ALPACA._replace(
        only={"T": ["c"]},
        price="op",
        trade_id=["oi", "x"],
        is_cancel=True,
        corrected=CorrectedTrade(copied={"i": "ci", "p": "cp", "s": "cs", "c": "cc"}, fixed={"T": "t"}),
    ),
]

# Binance. On futures, X is the kind of trade. Those of these kinds were not made in the order book, and NA is none.

_BINANCE = Shape(
    only={"e": ["trade", "aggTrade"]},
    ignore={"X": ["INSURANCE_FUND", "ADL", "NA"], "p": [0]},
    symbol="s",
    time="T",
    price="p",
)

# Coinbase

_COINBASE_SHAPES = [
    Shape(only={"type": ["match", "last_match", "ticker"]}, symbol="product_id"),
    Shape(
        items="events.trades",
        only={"$.channel": ["market_trades"]},
        symbol="product_id",
        sequence="trade_id",
        is_newest_first=True,
    ),
    Shape(
        items="events.tickers",
        only={"$.channel": ["ticker", "ticker_batch"]},
        ignore={"$.events.0.type": ["snapshot"]},  # a trade of any age, under the time of the subscription
        symbol="product_id",
        time="$.timestamp",
    ),
]

# Finnhub

_FINNHUB = Shape(
    items="data",
    only={"$.type": ["trade"]},
    ignore={"c": [*(codes.finnhub for codes in _NO_LAST_PRICE.values()), _CORRECTED_CLOSE.finnhub]},
    extended_hours={"c": [_FORM_T.finnhub]},
    symbol="s",
    time="t",
    price="p",
)

# Polygon. Its correction indicator `e` is 1 on a trade that has been corrected, and holds the right data; 7 or 8 on one
# that was in error or cancelled; 10 or 11 on the record of that; and 12 on the record that holds the wrong data.

_POLYGON_CANCELS = [44, 49, 54]  # cancelled, cancelled as of an earlier day, and in error
_POLYGON_CONDITIONS = [
    *(codes.polygon for codes in _NO_LAST_PRICE.values()),
    33,  # out of sequence, and stopped
    *(42, 43),  # not eligible
    *(45, 46, 47, 48),  # recovered, corrected or reported late, so that its time is not that of the trade
    *(50, 51),  # out of band, and a summary
]
_POLYGON = Shape(symbol="sym", time="t", price="p", sequence="q", trade_id=["i", "x", "trfi"])
_POLYGON_SHARE = _POLYGON._replace(ignore={"c": _POLYGON_CONDITIONS}, extended_hours={"c": [_FORM_T.polygon]})
_POLYGON_CANCEL = _POLYGON._replace(is_cancel=True, may_be_the_trade=True)
_POLYGON_SHAPES = [
    _POLYGON_CANCEL._replace(only={"e": [7, 8, 10, 11, 12], "ev": ["T"]}),
    _POLYGON_CANCEL._replace(only={"c": _POLYGON_CANCELS, "ev": ["T"]}),
    _POLYGON_SHARE._replace(only={"e": [1], "ev": ["T"]}, is_corrected=True),
    _POLYGON_SHARE._replace(only={"ev": ["T"]}),
    Shape(only={"ev": ["XT"]}, symbol="pair", time="t", price="p"),  # its conditions 1 and 2 are the sides of the trade
    Shape(only={"ev": ["C"]}, symbol="p", time="t", bid="b", ask="a"),
]

PRESETS: dict[str, list[Shape]] = {
    "alpaca": _ALPACA_SHAPES,
    "binance": [_BINANCE, _BINANCE._replace(items="data")],
    "coinbase": _COINBASE_SHAPES,
    "finnhub": [_FINNHUB],
    "kraken": [Shape(items="data", only={"$.channel": ["trade"]}, time="timestamp", sequence="trade_id")],
    "polygon": _POLYGON_SHAPES,
}
