"""A small market of a share, its implied volatility, a dollar and two yields; and options on it by a plain formula."""

from datetime import date, timedelta

import numpy as np
from scipy.special import ndtr

from tests.support.records import Desk
from tests.support.series import simulate

SYMBOLS = ["S", "V", "USD", "Y2", "Y10"]
LAST_CLOSE = date(2024, 3, 6)  # a Wednesday
LAST_PRICES = {"S": 100.0, "V": 20.0, "USD": 0.9, "Y2": 4.5, "Y10": 4.0}
BARS = 399  # so that 1% of n + 1 is whole


def on(days):
    """The date so many days after the last close."""
    return str(LAST_CLOSE + timedelta(days))


def _returns():
    shocks = simulate(BARS, 5, seed=4)
    volatility = 3 * shocks[:, 1] - 5 * shocks[:, 0]
    return np.column_stack([shocks[:, 0], volatility, shocks[:, 2] / 2, 5 * shocks[:, 3], 3 * shocks[:, 3:].sum(1)])


RETURNS = _returns()


def moved(returns):
    """The prices, by symbol, after returns from the last close."""
    by_symbol = zip(LAST_PRICES.items(), np.transpose(returns), strict=False)
    return {name: price + each if name[0] == "Y" else price * np.exp(each) for (name, price), each in by_symbol}


def history(symbols):
    dates = np.busday_offset(LAST_CLOSE, np.arange(-BARS, 1))
    levels = np.vstack([np.zeros(5), RETURNS.cumsum(axis=0)])
    prices = moved(levels - levels[-1])
    return [{"symbol": s, "date": str(day), "close": prices[s][row]} for row, day in enumerate(dates) for s in symbols]


def option(right="call", strike=100, days=30, **terms):
    """Without an `implied_volatility` of its own it follows V."""
    terms = {"implied_volatility": "V", "underlying": "S", **terms}
    given = {key: each for key, each in terms.items() if each is not None}
    return {"kind": "option", "right": right, "strike": strike, "expiry": on(days), **given}


def bond(maturity="2031-11-15", coupon=0.04, **terms):
    return {"kind": "bond", "curve": "GOVT", "maturity": maturity, "coupon": coupon, **terms}


def desk_with(instruments, positions, symbols=("S", "V"), **settings):
    """Its one portfolio is "book"."""
    defaults = {"volatility": "ewma", "covariance": "ccc", "horizons": [], "confidence": [0.99], "currency": "EUR"}
    defaults["portfolios"] = {"book": {"positions": positions}}
    if "USD" in symbols:
        instruments = instruments | {"USD": {"rate": "USD/EUR"}}
    if "Y2" in symbols:
        defaults["curves"] = {"GOVT": {"2y": "Y2", "10y": "Y10"}}
    return Desk(history(symbols), symbols=list(symbols), instruments=instruments, **defaults | settings)


def closes_on(days, **prices):
    return [{"symbol": symbol, "date": on(days), "close": price} for symbol, price in prices.items()]


def tick(symbol, price, days=1, seconds=43_200):
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return {"symbol": symbol, "time": f"{on(days)}T{clock}Z", "price": price}


def black_scholes(right, spot, strike, days, volatility, rate=0.0, dividend=0.0):
    sign = 1 if right == "call" else -1
    if days <= 0:
        return np.maximum(sign * (spot - strike), 0)
    years = days / 365
    deviation = volatility * np.sqrt(years)
    d1 = (np.log(spot / strike) + (rate - dividend) * years) / deviation + deviation / 2
    of_spot = spot * np.exp(-dividend * years) * ndtr(sign * d1)
    return sign * (of_spot - strike * np.exp(-rate * years) * ndtr(sign * (d1 - deviation)))
