"""Real downloads, ticks and frames, against pandas and json told exactly how each is written."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import xlrd

from tests.support.sites import by_symbol
from volstream.config.files import FileOptions
from volstream.config.section import InputError
from volstream.connectors.files.reader import read_prices

DAY_US = 86_400_000_000
DOWNLOADS = {
    "yahoo_CL=F.csv": ("Adj Close", {}),
    "yfinance_multiheader_GSPC.csv": ("Close", {"skiprows": [1, 2]}),
    "nasdaq_com_AAPL.csv": (" Close/Last", {"converters": {1: lambda cell: float(cell.strip(" $"))}}),
    "investing_com_DAX.csv": ("Price", {"thousands": ",", "date_format": "%b %d, %Y"}),
    "investing_nl_daimler_truck.csv": ("Laatste", {"decimal": ",", "date_format": "%d-%m-%Y"}),
    "fred_DEXUSEU.csv": ("DEXUSEU", {"na_values": "."}),
    "mt5_EURUSD_Daily.csv": ("<CLOSE>", {"sep": "\t"}),
    "excel_SPX_Index.xlsx": ("Close", None),
}


def microseconds(times):
    return pd.DatetimeIndex(times).as_unit("us").asi8


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_gives_its_closes(data, name):
    (column, options), path = DOWNLOADS[name], data / "downloads" / name
    usual = {"index_col": 0, "parse_dates": True}
    frame = pd.read_excel(path, **usual) if options is None else pd.read_csv(path, **usual, **options)
    closes = frame[column].dropna().sort_index()
    expected = list(zip(microseconds(closes.index) + DAY_US - 1, closes, strict=True))
    assert [price[1:3] for price in read_prices([path])] == expected


@pytest.mark.parametrize("name", ["downloads/ecb_eurofxref-hist.zip", "daily/ecb_fx8.csv"])
def test_a_wide_file_gives_every_cell(data, name):
    cells = pd.read_csv(data / name, index_col=0, parse_dates=True).stack().dropna()
    times, symbols = microseconds(cells.index.get_level_values(0)) + DAY_US - 1, cells.index.get_level_values(1)
    found = list(read_prices([data / name]))
    assert sorted(price[:3] for price in found) == sorted(zip(symbols, times, cells, strict=True))
    assert [time_us for _, time_us, *_ in found] == sorted(times)


def test_an_old_workbook_gives_its_closes_without_the_zeros_of_holidays(data):
    path = data / "downloads" / "fred_DCOILWTICO.xls"
    sheet = xlrd.open_workbook(path).sheet_by_index(0)
    days = pd.to_datetime(sheet.col_values(0, 11), unit="D", origin="1899-12-30").strftime("%Y-%m-%d")
    expected = {day: close for day, close in zip(days, sheet.col_values(1, 11), strict=True) if close}
    assert by_symbol(read_prices([path])) == {"DCOILWTICO": expected}


def test_a_document_keyed_by_date_gives_its_closes(data):
    path = data / "downloads" / "alpha_vantage_btc.json.gz"
    days = json.loads(gzip.decompress(path.read_bytes()))["Time Series (Digital Currency Daily)"]
    expected = {day: float(fields["4a. close (USD)"]) for day, fields in days.items()}
    assert by_symbol(read_prices([path])) == {"alpha_vantage_btc": expected}


def test_daily_prices_with_a_clock_are_closes(data):
    path = data / "downloads" / "coingecko_btc.csv.gz"
    frame = pd.read_csv(path)
    assert by_symbol(read_prices([path])) == {
        "coingecko_btc": dict(zip(frame.snapped_at.str[:10], frame.price, strict=True))
    }


def test_a_long_file_with_other_headers_gives_each_symbol(data):
    path = data / "downloads" / "tushare_600519.csv"
    frame = pd.read_csv(path).assign(
        day=lambda each: pd.to_datetime(each.trade_date.astype(str), format="%Y%m%d").astype(str)
    )
    assert by_symbol(read_prices([path])) == frame.pivot(index="day", columns="ts_code", values="close").to_dict()


def test_monthly_returns_compound_from_the_month_before(data):
    path = data / "downloads" / "french_monthly.csv"
    returns = pd.read_csv(path, index_col=0)
    times_us, values = as_table(read_prices([path], FileOptions(returns="simple-percent")))
    assert times_us == list(microseconds(pd.date_range("1926-06-30", "2018-09-30", freq="ME")) + DAY_US - 1)
    assert np.allclose(100 * (values[1:] / values[:-1] - 1), returns, rtol=0, atol=1e-10)


def as_table(prices):
    """The time of each row, and the prices by row and symbol, of a file in which every row has every symbol."""
    pairs = np.fromiter(((time_us, price) for _, time_us, price, *_ in prices), [("time_us", "i8"), ("price", "f8")])
    table = pairs.reshape(-1, len(prices.symbols))
    return table["time_us"][:, 0].tolist(), table["price"]


def test_a_file_of_returns_compounds_from_100_on_the_day_before(data):
    path = data / "daily" / "dji30ret.csv.gz"
    returns = pd.read_csv(path, index_col=0, parse_dates=True)
    closes_us = microseconds(returns.index) + DAY_US - 1
    prices = read_prices([path], FileOptions(returns="log"))
    times_us, values = as_table(prices)
    assert prices.symbols == list(returns)
    assert times_us == [closes_us[0] - DAY_US, *closes_us]
    assert (values[0] == 100).all()
    assert np.allclose(np.diff(np.log(values), axis=0), returns, rtol=0, atol=1e-12)


def test_an_undated_file_counts_weekdays_from_the_start(data):
    path = data / "daily" / "sp500_452stocks_2003_2007.csv.gz"
    closes = pd.read_csv(path, index_col=0)
    weekdays = pd.bdate_range("2003-01-02", periods=len(closes))
    prices = read_prices([path], FileOptions(start="2003-01-02"))
    times_us, values = as_table(prices)
    assert prices.symbols == list(closes)
    assert times_us == list(microseconds(weekdays) + DAY_US - 1)
    assert np.allclose(values, closes, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("binance_btcusdt_trades.csv", None),
        ("truefx_usdjpy_quotes.csv", None),
        ("hf_taq_quotes_raw.csv.gz", "UTC"),
        ("hf_taq_trades_raw.csv.gz", "UTC"),
        ("hf_trades_3symbols.csv.gz", "America/New_York"),
        ("lean_trades_4symbols_20131007.csv.gz", None),
    ],
)
def test_a_file_of_ticks_gives_each_in_time_order(data, name, zone):
    frame = pd.read_csv(data / "ticks" / name).rename(columns=str.lower)
    frame = frame.rename(columns={"dt": "timestamp", "ofr": "ask"})
    if "bid" in frame:
        frame = frame.query("0 < bid <= ask").eval("price = (bid + ask) / 2")
    times = pd.to_datetime(frame.timestamp, format="ISO8601")
    frame = frame.assign(
        time=microseconds(times.dt.tz_localize(zone) if zone else times), symbol=frame.get("symbol", name[:-4])
    )
    expected = list(frame.sort_values("time", kind="stable")[["symbol", "time", "price"]].itertuples(False, None))
    assert [price[:3] for price in read_prices([data / "ticks" / name], FileOptions(timezone=zone))] == expected


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("alpaca.jsonl", "S t p"),
        ("binance_spot_trade.json", "s T p"),
        ("binance_us_combined_stream.jsonl", "s T p"),
        ("coinbase_advanced_market_trades.json", "product_id time price"),
        ("coinbase_exchange.jsonl", "product_id time price"),
        ("finnhub.jsonl", "s t p"),
        ("kraken_v2_trade.json", "symbol timestamp price"),
    ],
)
def test_every_object_with_a_trades_fields_is_read_and_no_other(data, name, keys):
    text, expected = (data / "feeds" / name).read_text(), []

    def note(item):
        is_odd_lot = "I" in (item.get("c") or ())
        if set(keys.split()) <= item.keys() and not is_odd_lot:
            symbol, time, price = map(item.get, keys.split())
            expected.append((symbol, 1000 * time if isinstance(time, int) else microseconds([time])[0], float(price)))

    for frame in text.splitlines() if name.endswith("l") else [text]:
        json.loads(frame, object_hook=note)
    assert [price[:3] for price in read_prices([data / "feeds" / name])] == sorted(expected, key=lambda each: each[1])


def test_polygons_frames_of_odd_lots_are_recognised_and_give_no_price(data):
    with pytest.raises(InputError, match="no trade that polygon counts for the last price"):
        read_prices([data / "feeds" / "polygon.jsonl"])
