"""Markets round the world that share one stream of news, with their real holidays. It does not use volstream."""

from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd

CALENDARS = {"SONY": "XTKS", "SAP": "XETR", "IBM": "XNYS"}


@cache
def schedule(calendar, first="2019-01-01", last="2024-06-30"):
    return exchange_calendars.get_calendar(calendar, start=first, end=last).schedule


def weekday_hours(times):
    """The hours of Mondays to Fridays since 2000, in UTC. News comes evenly in those, and not at weekends."""
    dates = times.tz_localize(None).normalize()
    days = np.busday_count(np.datetime64("2000-01-03"), dates.values.astype("datetime64[D]"))
    return 24 * days + (times.tz_localize(None) - dates) / pd.Timedelta(hours=1)


def closes(calendars, days, correlation=0.8, seed=0, first="2019-01-01", last="2024-06-30"):
    """Dates by symbols, NaN on a holiday. Over any same stretch of time, returns have that correlation and 1% a day."""
    times = {symbol: schedule(calendar, first, last)["close"] for symbol, calendar in calendars.items()}
    dates = sorted(set().union(*(each.index for each in times.values())))[:days]
    hours = {symbol: weekday_hours(pd.DatetimeIndex(each[: dates[-1]])) for symbol, each in times.items()}
    moments = np.unique(np.concatenate(list(hours.values())))
    random = np.random.default_rng(seed)
    steps = 0.01 * np.sqrt(np.diff(moments, prepend=moments[0]) / 24)
    common = random.standard_normal(len(moments))
    table = pd.DataFrame(index=pd.DatetimeIndex(dates))
    for symbol in calendars:
        shocks = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * random.standard_normal(len(moments))
        path = 100 * np.exp(np.cumsum(steps * shocks))
        table[symbol] = pd.Series(path[np.searchsorted(moments, hours[symbol])], times[symbol][: dates[-1]].index)
    return table


def as_records(table):
    return [
        {"symbol": symbol, "date": str(date.date()), "close": price}
        for date, row in zip(table.index, table.to_dict("records"), strict=True)
        for symbol, price in row.items()
        if price == price
    ]


def instruments(calendars):
    return {symbol: {"calendar": calendar} for symbol, calendar in calendars.items()}


def ticks(symbol, price, start, end, every="1min"):
    """From `start` up to, but not at, `end`, which are in UTC."""
    times = pd.date_range(start, end, freq=every, inclusive="left")
    return [{"symbol": symbol, "time": f"{time.isoformat()}Z", "price": price} for time in times]


def in_order(*streams):
    return sorted((tick for stream in streams for tick in stream), key=lambda tick: pd.Timestamp(tick["time"]))
