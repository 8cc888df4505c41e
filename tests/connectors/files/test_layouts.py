"""One series in many layouts. Each must give its closes, or stop and name the option that settles it."""

# ruff: noqa: RUF001

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

from tests.support.sites import (
    as_json,
    bars,
    by_symbol,
    closes,
    delimited,
    in_utc,
    milliseconds,
    records,
    seconds,
    table,
)
from volstream.config.section import InputError

BARS = bars(seed=1)
OTHER = bars(seed=2, level=250)
OHLCV = "date,open,high,low,close,volume"
LETTERS = {"t": "date", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
WORDS = {name: name for name in OHLCV.split(",")}


def has_ranges(prices, frame):
    return np.allclose([price.range[:3] for price in prices], frame[["open", "high", "low"]], rtol=1e-12)


def old_excel(frame):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Made up")
    sheet = book.add_sheet("Prices")
    for column, name in enumerate(WORDS):
        sheet.write(2, column, name)
    for row, record in enumerate(records(frame, WORDS, pd.Timestamp.to_pydatetime), 3):
        for column, value in enumerate(record.values()):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str="General" if column else "DD/MM/YY"))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def opendocument(frame):
    frame[OHLCV.split(",")[1:]].to_excel(buffer := io.BytesIO(), engine="odf", startrow=1)
    return buffer.getvalue()


def yahoo_chart(frame):
    quote = {name: frame[name].tolist() for name in ("low", "volume", "close", "open", "high")}
    result = {
        "meta": {"symbol": "X", "validRanges": ["1d", "5d"]},
        "timestamp": [int(in_utc("America/New_York", 9.5, "%s")(day)) for day in frame.index],
        "indicators": {"quote": [quote]},
    }
    return as_json({"chart": {"result": [result], "error": None}})


def alpha_vantage(frame):
    fields = {f"{number}. {name}": name for number, name in enumerate(OHLCV.split(",")[1:], 1)}
    days = dict(zip(closes(frame), records(frame.astype(str), fields), strict=True))
    return as_json({"Meta Data": {"2. Symbol": "X", "3. Last Refreshed": "2024-01-02"}, "Time Series (Daily)": days})


def taiwan(day):
    return f"{day.year - 1911}/{day:%m/%d}"


def turkish(day):
    return f"{day.day} {['Oca', 'Şub', 'Mar', 'Nis', 'May', 'Haz'][day.month - 1]} {day.year}"


BARS_BY_SOURCE = {
    "simplified Chinese": table(
        BARS, "日期,开盘,收盘,最高,最低,成交量,涨跌幅", "date,open,close,high,low,volume,percent"
    ).encode("gbk"),
    "Chinese, with units": table(
        BARS,
        "交易日期,前收盘价（元）,开盘价（元）,最高价（元）,最低价（元）,收盘价（元）",
        "date,previous,open,high,low,close",
    ),
    "Taiwan's exchange": table(
        BARS,
        "日期,成交股數,成交金額,開盤價,最高價,最低價,收盤價,漲跌價差",
        "date,volume,turnover,open,high,low,close,change",
        taiwan,
    ).encode("big5"),
    "Japanese": table(BARS, "日付,始値,高値,安値,終値,出来高", OHLCV, "%Y年%m月%d日(水)").encode("cp932"),
    "Japanese, close first": table(
        BARS, "データ日付,終値,始値,高値,安値", "date,close,open,high,low", "%Y/%m/%d"
    ).encode("euc_jp"),
    "Japanese eras": table(BARS, "基準日,始値,高値,安値,終値,出来高", OHLCV, "R5.%-m.%-d").encode("cp932"),
    "Korean": table(
        BARS,
        "일자,종가,대비,시가,고가,저가,거래량",
        "date,close,change,open,high,low,volume",
        "%Y- %m- %d",
        newest_first=True,
    ).encode("cp949"),
    "Korean spreadsheet": table(BARS, "날짜,시가,고가,저가,종가,거래량", OHLCV, "%Y. %-m. %-d 오후 3:30:00"),
    "Turkish": table(BARS, "Tarih,Açılış,Yüksek,Düşük,Kapanış,Hacim", OHLCV, turkish, ";", comma=True).encode("cp1254"),
    "Turkish site": table(
        BARS, "Tarih,Şimdi,Açılış,Yüksek,Düşük,Fark %", "date,close,open,high,low,percent", "%d.%m.%Y", comma=True
    ),
    "Greek": table(BARS, "Ημερομηνία,Κλείσιμο,Άνοιγμα,Υψηλό,Χαμηλό,Όγκος", "date,close,open,high,low,volume").encode(
        "cp1253"
    ),
    "Thai": table(BARS, "วันที่,เปิด,สูงสุด,ต่ำสุด,ปิด,ปริมาณ", "date,open,high,low,close,volume").encode("cp874"),
    "Vietnamese, with the last close": table(
        BARS, "Ngày,Tham chiếu,Mở cửa,Đóng cửa,Cao nhất,Thấp nhất,Thay đổi", "date,previous,open,close,high,low,change"
    ),
    "initials that are tickers too": table(BARS, "Date,O,H,L,C,V", OHLCV),
    "last trade before the close": table(
        BARS, "Date,Open Price,High Price,Low Price,Last Price,Close Price", "date,open,high,low,average,close"
    ),
    "last trade before the settlement": table(
        BARS, "Date,Open,High,Low,Last,Settle", "date,open,high,low,average,close"
    ),
    "days and months that a spreadsheet swapped": table(
        BARS, OHLCV, OHLCV, lambda day: f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}"
    ),
    "days and months that pandas swapped": table(
        BARS, OHLCV, OHLCV, lambda day: f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%Y-%m-%d}"
    ),
    "Thai years": table(BARS, OHLCV, OHLCV, "%d/%m/2566"),
    "eight digits with the year last": table(BARS, OHLCV, OHLCV, "%d%m%Y"),
    "a second table of another kind": "history\n" + table(BARS, OHLCV, OHLCV) + "\ncursor\nINDEX,TOTAL\n0,120\n",
    "weekends filled in": BARS.asfreq("D").ffill().to_csv(),
    "a column of currency": table(BARS, "Date,Open,High,Low,Close,Currency", "date,open,high,low,close,USD"),
    "MetaTrader 4": table(BARS, "", "date,00:00,open,high,low,close,volume", "%Y.%m.%d"),
    "no header, below a title": "Daily bars;;;;;\nSaved:;today\n" + table(BARS, "", OHLCV, "%Y%m%d", ";"),
    "no header, low first": table(BARS, "", "date,low,high,open,close,volume", seconds, newest_first=True),
    "no header, with turnover": table(BARS, "", f"{OHLCV},turnover,0", milliseconds),
    "six-digit dates": table(
        BARS, "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "date,000000,open,high,low,close", "%y%m%d"
    ),
    "a date in three columns": BARS.assign(Year=BARS.index.year, Month=BARS.index.month, Day=BARS.index.day).to_csv(
        index=False
    ),
    "end of day": table(BARS, OHLCV, OHLCV, "%Y-%m-%dT23:59:59.999Z"),
    "the bell, with no zone": table(BARS, OHLCV, OHLCV, "%-m/%-d/%Y 16:00:00"),
    "the bell, in a named zone": table(BARS, OHLCV, OHLCV, "%Y-%m-%d 16:00 EST"),
    "New York's bell in UTC": table(BARS, OHLCV, OHLCV, in_utc("America/New_York", 16)),
    "New York's midnight": table(BARS, OHLCV, OHLCV, in_utc("America/New_York")),
    "Berlin's midnight": table(BARS, OHLCV, OHLCV, in_utc("Europe/Berlin")),
    "London's midnight": table(BARS, OHLCV, OHLCV, in_utc("Europe/London")),
    "Tokyo's midnight": table(BARS, OHLCV, OHLCV, in_utc("Asia/Tokyo", form="%s")),
    "India's midnight": table(BARS, OHLCV, OHLCV, in_utc("Asia/Kolkata")),
    "Auckland's midnight": table(BARS, OHLCV, OHLCV, in_utc("Pacific/Auckland")),
    "Sydney's open": table(BARS, OHLCV, OHLCV, in_utc("Australia/Sydney", 10)),
    "the currency day's start": table(
        BARS, "Gmt time,Open,High,Low,Close,Volume", OHLCV, in_utc("America/New_York", -7, "%d.%m.%Y %H:%M:%S.000")
    ),
    "the currency day's end": table(BARS, OHLCV, OHLCV, in_utc("America/New_York", 17)),
    "New York's bell in Shanghai": table(
        BARS, OHLCV, OHLCV, lambda day: f"{day + pd.Timedelta(days=1):%Y-%m-%d} 05:00"
    ),
    "xls": old_excel(BARS),
    "ods": opendocument(BARS),
    "JSON keyed by date": alpha_vantage(BARS),
    "JSON with columns apart": yahoo_chart(BARS),
    "JSON with records inside": as_json({"ticker": "X", "results": records(BARS, LETTERS, milliseconds), "next": None}),
    "JSON of columns": as_json({"s": "ok"} | pd.DataFrame(records(BARS, LETTERS, seconds)).to_dict("list")),
    "JSON of rows": as_json([list(record.values()) for record in records(BARS, WORDS, milliseconds)]),
    "JSON with fields inside": as_json(
        {
            "candles": [
                {"time": each.pop("t"), "mid": each} for each in records(BARS, LETTERS, in_utc("America/New_York", -7))
            ]
        }
    ),
    **{
        f"pandas' JSON by {way}": BARS.to_json(orient=way, date_format="iso")
        for way in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("source", BARS_BY_SOURCE)
def test_each_sources_bars_give_their_closes_and_ranges(read, source):
    prices = read(BARS_BY_SOURCE[source])
    assert by_symbol(prices) == {"p": closes(BARS)}
    assert has_ranges(prices, BARS)


def two(header, fields, first, second, **how):
    """Both series, with the symbols `first` and `second`, in time order."""
    both = [frame.assign(symbol=symbol) for frame, symbol in ((BARS, first), (OTHER, second))]
    lines = [table(frame, "", fields, **how).splitlines(keepends=True) for frame in both]
    return f"{header}\n" * bool(header) + "".join(line for pair in zip(*lines, strict=True) for line in pair)


def wide(first, second, **others):
    return pd.DataFrame({first: BARS["close"], second: OTHER["close"], **others}).to_csv()


PAIRS = {
    **{
        " and ".join(names): (wide(*names), names)
        for names in [
            ("stock", "bond"),
            ("AAPL", "SYM"),
            ("AAPL", "PX"),
            ("Apple", "PX"),
            ("SON", "KO"),
            ("TS", "DAY"),
            ("LOW", "MAX"),
            ("asset", "fund"),
            ("NAV", "SPY"),
            ("PX", "OPEN"),
        ]
    },
    "beside a volume": (wide("A", "B", Objem=BARS["volume"]), ("A", "B")),
    "beside a volume by name": (wide("A", "B", **{"Volume BTC": BARS["turnover"]}), ("A", "B")),
    "beside a change": (wide("A", "B", Muutos=BARS["percent"]), ("A", "B")),
    "with the rows numbered": (pd.read_csv(io.StringIO(wide("A", "B"))).to_csv(index_label="No."), ("A", "B")),
    "names in GBK": (wide("贵州茅台", "平安银行").encode("gbk"), ("贵州茅台", "平安银行")),
    "names in Shift-JIS": (wide("トヨタ自動車", "任天堂").encode("cp932"), ("トヨタ自動車", "任天堂")),
    "names in Korean": (wide("삼성전자", "현대차").encode("cp949"), ("삼성전자", "현대차")),
    "codes for symbols": (
        two("日期,股票代码,收盘", "date,symbol,close", "000001", "'600519").encode("gbk"),
        ("000001", "600519"),
    ),
    "codes under a vague header": (two("Date,Code,Close", "date,symbol,close", 7203, 6758), ("7203", "6758")),
    "symbols under an unknown header": (two("Dagur,Bréf,Gengi", "date,symbol,close", "A", "B"), ("A", "B")),
    "symbols with no header": (two("", f"symbol,{OHLCV}", "A", "B", dates="%Y%m%d"), ("A", "B")),
    "two series of one symbol": (
        two("SYMBOL,SERIES,DATE1,CLOSE", "ABC,symbol,date,close", "EQ", "N4"),
        ("ABC", "ABC:N4"),
    ),
    "one file after another": (
        "".join(
            f"# export\n{table(each, 'date,symbol,close', f'date,{name},close')}"
            for name, each in (("A", BARS), ("B", OTHER))
        ),
        ("A", "B"),
    ),
    "two exchanges": (
        two("ticker,exchange,date,close", "SAP,symbol,date,close", "XETR", "XNYS"),
        ("SAP:XETR", "SAP:XNYS"),
    ),
    "each at its own midnight": (
        "time,symbol,close\n"
        + table(BARS, "", "date,A,close", in_utc("Asia/Tokyo"))
        + table(OTHER, "", "date,B,close", in_utc("America/Chicago", 15)),
        ("A", "B"),
    ),
    "dates along the top": (pd.read_csv(io.StringIO(wide("A", "B")), index_col=0).T.to_csv(), ("A", "B")),
    "JSON by symbol": (as_json({"bars": {"A": records(BARS, LETTERS), "B": records(OTHER, LETTERS)}}), ("A", "B")),
    "JSON with NaN": (
        as_json([*pd.read_csv(io.StringIO(wide("A", "B"))).to_dict("records"), {"date": "2024-01-02", "A": np.nan}]),
        ("A", "B"),
    ),
    "JSON by date": (
        as_json({"base": "EUR", "rates": pd.read_csv(io.StringIO(wide("A", "B")), index_col=0).to_dict("index")}),
        ("A", "B"),
    ),
}


@pytest.mark.parametrize("layout", PAIRS)
def test_each_layout_of_two_assets_gives_both_and_no_more(read, layout):
    content, (first, second) = PAIRS[layout]
    assert by_symbol(read(content)) == {first: closes(BARS), second: closes(OTHER)}


@pytest.mark.parametrize("header", [["A,,,B,", "Date,PX_LAST,,Date,PX_LAST"], ["Date,A,,Date.1,B"], ["Dates,A,,Day,B"]])
def test_tables_side_by_side_keep_their_own_dates(read, header):
    later = OTHER[7:]
    rows = [
        [*first, "", *second]
        for first, second in zip(closes(BARS).items(), [*closes(later).items(), *[("", "")] * 7], strict=True)
    ]
    assert by_symbol(read("\n".join(header) + "\n" + delimited(rows))) == {"A": closes(BARS), "B": closes(later)}


@pytest.mark.parametrize(
    "header",
    ["Cerrar*,Cierre ajus.**", "Close Close price adjusted for splits.,Adj Close Adjusted close price adjusted"],
)
def test_an_adjusted_close_is_known_by_its_header_or_pointed_out_by_its_values(read, header):
    quoted = BARS.assign(quoted=(BARS["close"] * np.where(BARS.index.month < 4, 1.5, 1)).round(2))
    assert by_symbol(read(table(quoted, f"Date,{header}", "date,quoted,close"))) == {"p": closes(BARS)}
    assert "'Korjattu' moves as 'Close' does" in " ".join(
        read(table(quoted, "Date,Close,Korjattu", "date,quoted,close")).notes
    )


def test_other_columns_settle_the_decimal_mark_and_thirty_seconds_are_not_thousands(read):
    assert [price.value for price in read('Datum,Zuletzt,+/- %\n15.01.2024,"71.295","0,42%"')] == [71295]
    future = "date,ZN\n" + "".join(f"2024-01-{day:02},112'{day:02}5\n" for day in range(1, 20))
    with pytest.raises(InputError, match="may be in 32nds"):
        read(future)
    assert len(list(read(future.replace("'015", "'915")))) == 19


def test_returns_in_a_doubtful_unit_are_pointed_out(read):
    frame = BARS.assign(fraction=BARS["percent"] / 100, gross=1 + BARS["percent"] / 100)
    notes = read(table(frame, "Date,A", "date,fraction"), returns="simple-percent").notes
    assert "give --returns simple" in " ".join(notes)
    with pytest.raises(InputError, match="gross returns"):
        read(table(frame, "Date,Return", "date,gross"))
    found = by_symbol(read(table(frame, "date,TICKER,PRICE,RET", "date,A,close,fraction"), returns="simple"))
    assert found["A"]["2023-06-16"] == pytest.approx(100 * frame["gross"].prod())


def test_yields_that_lie_between_each_other_are_no_bar(read):
    random = np.random.default_rng(0)
    level, slope = np.cumsum(random.standard_normal((2, 120)) * [[0.05], [0.001]], axis=1) + [[4], [0.05]]  # noqa: RUF005
    for names in (["3y", "5y", "7y", "10y"], ["three", "five", "seven", "ten"]):
        curve = pd.DataFrame({name: (level + step * slope).round(3) for step, name in enumerate(names)}, BARS.index)
        assert read(curve.to_csv()).symbols == names


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (
            table(
                BARS.assign(open=BARS["close"] - 0.01, low=BARS["low"] - 0.01),
                "Dag,Nyit,Zár,Fent,Lent",
                "date,open,close,high,low",
            ),
            "'Nyit' or 'Zár' may be the close",
            {"price_column": "Zár"},
        ),
        (
            table(BARS.assign(less=BARS["close"] * 0.9), "", "date,open,high,low,close,less"),
            "'column 5' or 'column 6'",
            {"price_column": "5"},
        ),
        (
            table(BARS, "Date,High,Low,Last,Close", "date,high,low,close,turnover"),
            "'Close' is mostly outside.*'Last' is not",
            {"price_column": "Last"},
        ),
        (table(BARS, "Date,Px,Close", "date,close,volume"), "'Close' jumps about as a volume", {"price_column": "Px"}),
        (table(BARS, "Date,Price,Close", "date,close,99.5"), "'Close' never changes", {"price_column": "Price"}),
        (
            table(BARS, "Date,Open,High,Low,Close", "date,close,low,high,open"),
            "'High' is mostly below 'Low'",
            {"price_column": "Open"},
        ),
        (
            table(BARS, "Date,Close (EUR),Close (USD)", "date,open,close"),
            "either 'Close .EUR.' or",
            {"price_column": "Close (USD)"},
        ),
        (
            table(BARS, "Date,Close", "date,close", in_utc("Asia/Tokyo", form="%Y-%m-%d %H:%M+00:00"))[:200].rsplit(
                "\n", 3
            )[0],
            "Sunday to Thursday.*--timezone",
            {"timezone": "Asia/Tokyo"},
        ),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_where_two_readings_remain_it_stops_and_asks(read, content, message, options):
    with pytest.raises(InputError, match=message):
        read(content)
    found = by_symbol(read(content, **options))["p"]
    assert found == closes(BARS[: len(found)])


def test_the_options_overrule_what_the_values_suggest(read):
    assert read(table(BARS, "Date,A,B,C,D,E", OHLCV), layout="wide").symbols == list("ABCDE")
    stamped = table(BARS, "time,price", "date,close", "%Y-%m-%dT16:00:00Z")
    assert {is_close for *_, is_close, _ in read(stamped, rows="ticks")} == {False}
    twice = stamped + table(BARS, "", "date,open", "%Y-%m-%dT09:00:00Z")
    assert len(by_symbol(read(twice))["p"]) == 2 * len(BARS)
    assert by_symbol(read(twice, rows="closes")) == {"p": closes(BARS)}


def test_a_latest_price_after_the_daily_rows_stands_for_its_date(read):
    every_day = bars(seed=3, frequency="D")
    content = table(every_day, "time,price", "date,close", in_utc("Europe/Berlin")) + "2023-05-01 14:35:10+00:00,77.5\n"
    assert by_symbol(read(content)) == {"p": closes(every_day) | {"2023-05-01": 77.5}}


def test_a_market_that_trades_from_sunday_to_thursday_keeps_its_dates(read):
    riyadh = bars(seed=3, frequency=pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"))
    for dates in (in_utc("Asia/Riyadh", 15), "%Y-%m-%d 15:00+03:00", in_utc("Asia/Jerusalem", 17.5)):
        assert by_symbol(read(table(riyadh, "time,price", "date,close", dates))) == {"p": closes(riyadh)}


def test_ticks_of_several_symbols_are_told_apart_and_quotes_need_no_header(read):
    ticks = bars(seed=4, frequency="min", volatility=0.001).assign(ask=lambda frame: frame["close"] + 0.02)
    quotes = read(table(ticks, "", "EUR/USD,date,close,ask", "%Y%m%d %H:%M:%S.000"), timezone="UTC")
    assert list(by_symbol(quotes)["EUR/USD"].values()) == pytest.approx(list(ticks["close"] + 0.01))
    trades = read(table(ticks, "", "date,buy,close,turnover", seconds))
    assert list(by_symbol(trades)["p"].values()) == list(ticks["close"])
    both = table(ticks, "time,contract,price", "date,H4,close", seconds) + table(
        2 * ticks, "", "date,M4,close", seconds
    )
    assert read(both).symbols == ["H4", "M4"]


@pytest.mark.parametrize(
    "form",
    ["%Y%m", "%Y-%m", "%YM%m", "%Ym%-m", "%b %Y", "%b-%y", "%b %y", "%-y-%b", "%m/%Y", "%Y年%-m月", "%Y%b", "%Y.%m"],
)
def test_a_month_stands_for_its_last_day(read, form):
    monthly = bars(seed=5, start="2001-01-31", frequency="ME")
    assert by_symbol(read(table(monthly, "Date,A", "date,close", form))) == {"A": closes(monthly)}


@pytest.mark.parametrize("form", ["%b %d", "%b-%d", "%-d-%b"])
def test_days_without_their_year_are_not_taken_for_months(read, form):
    with pytest.raises(InputError, match="may be a day without its year"):
        read(table(BARS, "Date,A", "date,close", form))


@pytest.mark.parametrize(
    ("frequency", "form"),
    [
        ("MS", "%m/%d/%Y"),
        ("MS", "%d/%m/%Y"),
        ("W-FRI", "%G-W%V"),
        ("B", lambda day: (day - pd.Timestamp("1960-01-01")).days),
        ("B", lambda day: (day - pd.Timestamp("1970-01-01")).days),
        ("B", lambda day: (day - pd.Timestamp("1899-12-30")).days),
    ],
)
def test_the_rhythm_of_a_column_settles_dates_that_no_one_cell_does(read, frequency, form):
    series = bars(seed=5, start="2011-01-01", frequency=frequency)
    assert by_symbol(read(table(series, "date,A", "date,close", form))) == {"A": closes(series)}


def test_a_spreadsheets_day_numbers_may_stand_among_written_dates(read):
    found = by_symbol(read("date,A\n45303,1.5\n15/01/2024,1.6\n"))
    assert found == {"A": {"2024-01-12": 1.5, "2024-01-15": 1.6}}


def test_six_digits_that_may_be_months_or_days_need_the_option(read):
    content = "date,A\n201001,5\n201002,6\n201005,7\n"
    with pytest.raises(InputError, match="month or a day"):
        read(content)
    assert list(by_symbol(read(content, date_order="ym"))["A"]) == ["2010-01-31", "2010-02-28", "2010-05-31"]
    assert list(by_symbol(read(content, date_order="ymd"))["A"]) == ["2020-10-01", "2020-10-02", "2020-10-05"]


def test_monthly_returns_are_read_without_the_yearly_ones_below_and_with_codes_as_gaps(read):
    monthly = bars(seed=5, start="1926-07-31", frequency="ME", days=30)
    coded = monthly.assign(late=[-99.99] * 10 + [*monthly["percent"][10:]])
    text = "Made from no database.\nMissing data are -99.99 or -999.\n\n" + table(
        coded, ",A,B", "date,percent,late", "%Y%m"
    )
    text += "\n Annual Factors: January-December\n,A,B\n1927,29.47,-2.04\n1928,35.39,4.51\n"
    prices = read(text, returns="simple-percent")
    found = by_symbol(prices)
    assert list(found["A"]) == ["1926-06-30", *closes(monthly)]
    assert found["A"]["1928-12-31"] == pytest.approx(100 * np.prod(1 + monthly["percent"] / 100))
    assert found["B"]["1928-12-31"] == pytest.approx(100 * np.prod(1 + monthly["percent"][10:] / 100))
    assert "only the first table; another begins at line 36" in " ".join(prices.notes)


@pytest.mark.parametrize("code", [0, -99.99, -999, -9999.0])
def test_a_code_among_prices_is_no_price(read, code):
    coded = BARS.assign(close=BARS["close"].mask(BARS.index.day == 17, code))
    assert by_symbol(read(table(coded, "date,A", "date,close"))) == {"A": closes(BARS[BARS.index.day != 17])}


@pytest.mark.parametrize("values", [[0.05, 0.03, 0.04, 0.02, 0.01, 0, 0.01], [-80, -95, -99, -99.99, -101, -97, -90]])
def test_a_yield_of_zero_and_a_spread_near_a_code_are_real(read, values):
    frame = BARS[:7].assign(close=values)
    assert by_symbol(read(table(frame, "date,A", "date,close"))) == {"A": closes(frame)}


@pytest.mark.parametrize("repeat", ['number-rows-repeated="999999999"', 'number-columns-repeated="999999999"'])
def test_an_opendocument_that_repeats_a_cell_without_end_is_refused(read, repeat):
    element = "<table:table-row" if "rows" in repeat else '<table:table-cell office:value-type="float"'
    with (
        zipfile.ZipFile(io.BytesIO(opendocument(BARS[:3]))) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as new,
    ):
        new.writestr("mimetype", old.read("mimetype"))
        new.writestr("content.xml", old.read("content.xml").decode().replace(element, f"{element} table:{repeat}"))
    with pytest.raises(InputError, match=r"repeated too often|may have 16384 columns"):
        read(buffer.getvalue())
