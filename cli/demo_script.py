"""What the demo stages among the ECB's rates: the firm's trades, and one wrong close with its correction."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from ..connectors.codecs.values import close_time_us
from ..connectors.runtime.replay import Playable
from ..engine.events import Correction, DecodedRecord, PositionUpdate, Price


class Trade(NamedTuple):
    """It is made before that day's close, at the rates of the day before."""

    portfolio: str
    quantities: dict[str, float]  # the holdings after it
    story: str


class Day(NamedTuple):
    """One day's records in their order, and a sentence on each thing in them that is staged."""

    day: date
    records: list[Playable]
    stories: list[str]


TRADES = {
    date(2014, 11, 12): Trade("nordics", {"NOK": 5_000_000}, "nordics buys 3 million Norwegian kroner"),
    date(2014, 12, 19): Trade("nordics", {"NOK": 1_000_000}, "nordics sells 4 million kroner, to get under its limit"),
    date(2015, 1, 20): Trade("reserves", {"CHF": 0}, "reserves sells its francs"),
    date(2015, 3, 10): Trade("reserves", {"GBP": 250_000}, "reserves buys 250,000 pounds"),
}

# A slipped decimal point, which nobody could take for a rate. The engine holds it in doubt, and no model sees it.
WRONG_SYMBOL = "CAD"
WRONG_DAY = date(2014, 11, 24)
CORRECTION_DAY = date(2014, 11, 27)
_WRONG_FACTOR = 100

_TREND_BOOK = "trend"
_TREND_SYMBOLS = ("USD", "CAD", "SEK")
_TREND_BARS = 60
_TREND_EUROS = 300_000


def staged_days(prices: Iterable[Price], after: date) -> Iterator[Day]:
    """`prices` are daily closes in time order. Those up to `after` are not played, but the trend book uses them."""
    past: deque[dict[str, float]] = deque(maxlen=_TREND_BARS)
    last_day = after
    right_value = math.nan
    for time_us, group in groupby(prices, key=lambda price: price.time_us):
        day = date(1970, 1, 1) + timedelta(microseconds=time_us)
        closes = {price.symbol: price for price in group}
        values = {symbol: price.value for symbol, price in closes.items()}
        if day > after:
            trades = [TRADES[day]] if day in TRADES else []
            if day.month != last_day.month:
                trades.append(_follow_trend(past[0], past[-1]))
            records: list[Playable] = [_record_of(trade) for trade in trades]
            stories = [trade.story for trade in trades]
            if day == WRONG_DAY:
                right_value = values[WRONG_SYMBOL]
                closes[WRONG_SYMBOL] = closes[WRONG_SYMBOL]._replace(value=_WRONG_FACTOR * right_value)
                stories.append(f"the close of {WRONG_SYMBOL} is sent {_WRONG_FACTOR} times too large")
            if day == CORRECTION_DAY:
                records.append(DecodedRecord([Correction(WRONG_SYMBOL, close_time_us(WRONG_DAY), True, right_value)]))
                stories.append(f"the close of {WRONG_SYMBOL} on {WRONG_DAY} is corrected to the ECB's rate")
            yield Day(day, [*records, *closes.values()], stories)
        past.append(values)
        last_day = day


def _follow_trend(earlier: dict[str, float], latest: dict[str, float]) -> Trade:
    """Long what has risen and short what has fallen, by about the same amount in euros."""
    quantities = {}
    for symbol in _TREND_SYMBOLS:
        size = round(_TREND_EUROS / latest[symbol], -4)
        quantities[symbol] = math.copysign(size, latest[symbol] - earlier[symbol])
    sides = ", ".join(f"{'long' if quantity > 0 else 'short'} {symbol}" for symbol, quantity in quantities.items())
    return Trade(_TREND_BOOK, quantities, f"{_TREND_BOOK} trades for the month: {sides}")


def _record_of(trade: Trade) -> DecodedRecord:
    update = PositionUpdate(
        trade.portfolio, time_us=None, whole=False, positions=trade.quantities, cash={}, weights={}, value=None
    )
    return DecodedRecord([update])
