"""One made-up series of bars, and writers that lay it out as various sources do."""

import csv
import io
import json

import numpy as np
import pandas as pd

from volstream.connectors.files.reader import when


def bars(seed, days=120, start="2023-01-02", level=100.0, volatility=0.015, night_share=0.2, frequency="B"):
    """A random walk's opens, highs, lows and closes, with the usual other columns. The index is the date."""
    random = np.random.default_rng(seed)
    shares = np.sqrt([night_share, *[(1 - night_share) / 20] * 20])
    path = level * np.exp(np.cumsum(volatility * shares * random.standard_normal((days, 21))).reshape(days, 21))
    decimals = 2 if level >= 50 else 4
    path = path.round(decimals)
    frame = pd.DataFrame(
        {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]},
        pd.date_range(start, periods=days, freq=frequency, name="date"),
    )
    frame["volume"] = np.exp(12 + 0.5 * random.standard_normal(days)).astype(int)
    frame["average"] = path.mean(axis=1).round(decimals)
    frame["previous"] = frame["close"].shift(fill_value=level)
    frame["change"] = (frame["close"] - frame["previous"]).round(decimals)
    frame["percent"] = (100 * frame["change"] / frame["previous"]).round(2)
    frame["turnover"] = (frame["volume"] * frame["average"]).round(2)
    return frame


def by_symbol(prices):
    found = {}
    for symbol, time_us, value, is_close, _ in prices:
        found.setdefault(symbol, {})[when(time_us, is_close)] = value
    return found


def closes(frame):
    return dict(zip(frame.index.strftime("%Y-%m-%d"), frame["close"], strict=True))


def delimited(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def table(frame, header, fields, dates="%Y-%m-%d", separator=",", comma=False, newest_first=False):
    """`header` and `fields` are split at commas. A field is `date`, a column of the frame, or else itself."""
    write_date = dates if callable(dates) else lambda day: day.strftime(dates)

    def cell(day, row, field):
        if field == "date":
            return write_date(day)
        return str(row[field]).replace(".", "," if comma else ".") if field in row else field

    rows = [[cell(day, row, field) for field in fields.split(",")] for day, row in frame.to_dict("index").items()]
    return delimited([header.split(",")] * bool(header) + rows[:: -1 if newest_first else 1], separator)


def seconds(day):
    return int(day.timestamp())


def milliseconds(day):
    return 1000 * seconds(day)


def in_utc(zone, hours=0.0, form="%Y-%m-%d %H:%M:%S+00:00"):
    """Writes a date as the time in UTC of so many hours after its midnight in that zone."""
    return lambda day: (day + pd.Timedelta(hours=hours)).tz_localize(zone).tz_convert("UTC").strftime(form)


def records(frame, names, dates=lambda day: f"{day:%Y-%m-%d}"):
    """`names` is from each key to `date` or a column of the frame."""
    rows = frame.to_dict("index").items()
    return [{key: dates(day) if field == "date" else row[field] for key, field in names.items()} for day, row in rows]


def as_json(document):
    return json.dumps(document, indent=1)
