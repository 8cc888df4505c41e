"""Ordinary weekdays to build a fault on."""

from datetime import date, timedelta

import numpy as np

from tests.support.records import Desk
from tests.support.series import simulate, to_prices

# Weekdays from 2023 on. With the calendar XNYS, its holidays among them are left out by the engine.
DATES = [str(day) for day in (date(2023, 1, 2) + timedelta(days) for days in range(900)) if day.weekday() < 5]
PRICES = dict(zip("ABC", to_prices(simulate(len(DATES) - 1, 3, seed=3)).T.tolist(), strict=True))
START = 299  # the first day after the history, which ends on a Thursday


def close(symbol, day, price=None, factor=1.0, **fields):
    price = PRICES[symbol][day] * factor if price is None else price
    return {"symbol": symbol, "date": DATES[day], "close": price, **fields}


def closes(days, symbols="AB", **factors):
    """Each day's closes, with those of some symbols multiplied."""
    days = [days] if isinstance(days, int) else days
    return [close(symbol, day, factor=factors.get(symbol, 1.0)) for day in days for symbol in symbols]


def tick(symbol, day, hour, price):
    return {"symbol": symbol, "time": at(day, hour), "price": price}


def at(day, hour):
    minutes = round(60 * hour)
    return f"{DATES[day]}T{minutes // 60:02}:{minutes % 60:02}:00Z"


def desk_of(book=None, symbols="AB", **settings):
    """A universe with a history, and one portfolio."""
    book = {"positions": {"A": 100, "B": -50}} if book is None else book
    return Desk(closes(range(START), symbols), symbols=list(symbols), portfolios={"book": book}, **settings)


def figures(message):
    return np.array([[level["value_at_risk"], level["expected_shortfall"]] for level in message["risk"]])
