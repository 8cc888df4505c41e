"""Small files in the forms that people have. The prices are made up."""

import csv
import gzip
import io
import json
import math
import zipfile
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests import fuzz
from volstream.config.files import FileOptions
from volstream.config.section import InputError
from volstream.connectors.files import reader, sources
from volstream.connectors.files.reader import read_prices, when

WIDE = "date,A,B\n2024-01-12,1234.5,7\n2024-01-15,1240.25,\n"
BOTH = [("2024-01-12", "A", 1234.5), ("2024-01-12", "B", 7), ("2024-01-15", "A", 1240.25)]
ONE = [("2024-01-12", "p", 1234.5), ("2024-01-15", "p", 1240.25)]
FRAME = pd.read_csv(io.StringIO(WIDE), index_col=0, parse_dates=True)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        prices = read_prices([tmp_path / "p.csv"], FileOptions(**options))
        return [(when(time_us, is_close), symbol, price) for symbol, time_us, price, is_close, _ in prices]

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(WIDE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(WIDE.encode(), mtime=0),
        zipped(
            **{
                "README.txt": "Prices",
                "A.csv": "Date,Close\n2024-01-12,1234.5\n2024-01-15,1240.25",
                "x/B.CSV": "Date,Close\n2024-01-12,7",
            }
        ),
        workbook(Notes=pd.DataFrame(["x"]), Prices=FRAME.rename_axis(None)),
        FRAME.astype("float32").to_parquet(),
        FRAME.reset_index().to_json(orient="records", date_format="iso", indent=2),
        FRAME.reset_index().to_json(orient="records", date_format="iso", lines=True),
        "\n".join(json.dumps({"symbol": s, "date": d, "close": p}) for d, s, p in BOTH),
        WIDE.replace("\n", "\r\r").replace(",", "; "),
        WIDE.replace("\n", ",\n").replace(",\n2024-01-15", ",\n# a comment\ndate,A,B,\n2024-01-15"),
        WIDE.replace("date,", ""),
        "date A B\n2024-01-12  1234.5 7\n2024-01-15 1240.25 NA\n",
        "Prices\nExported:,2024-03-01\n\n,Group,\ndate,A,B\n,EUR,EUR\n" + WIDE[9:] + "Total,2474.75,7\nSource: us\n",
        "sep=;\nDatum;A;B\n15.01.2024;1.240,25 €;#NV\n12.01.2024;1.234,50 €;7,00 €\n",
        "Date\tA\tB\n12 janv. 2024\t1\u202f234,5\t7\n15 janv. 2024\t1\u202f240,25\t-\n",
        "Fecha|A|B\n12-ene-24|CHF 1'234.50|7\n15-ene-24|CHF 1'240.25|.\n",
        "Date,A,B,Note\n45303,1234.5,7,first\n45306,1.24025E+3,N/A,second\n",
        "Symbol,Close,Date\nA,1234.5,20240112\nB,7,20240112\nB,null,20240115\nA,1240.25,20240115\nB,7.0,20240112\n",
        "Ticker,A,B\nDate,,\n" + WIDE[9:],
        "Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2024-01-12,1234.5,7,1,1\n2024-01-15,1240.25,,1,1\n",
        "Ticker,A,A,B,B\nPrice,Low,Close,Low,Close\nDate,,,,\n2024-01-12,1,1234.5,1,7\n2024-01-15,1,1240.25,1,\n",
        ",A,,B,\nDates,PX_LAST,PX_LOW,PX_LAST,PX_LOW\n2024-01-12,1234.5,1,7,1\n2024-01-15,1240.25,1,#N/A N/A,1\n",
        "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n2024-01-12,1,1234.5,1,7\n2024-01-15,1,1240.25,1,\n",
    ],
    ids=lambda content: repr(content[:8]),
)
def test_each_form_of_two_series_gives_the_same_closes(read, content):
    found = read(content)
    assert sorted(found) == BOTH
    assert [day for day, _, _ in found] == [day for day, _, _ in BOTH]  # oldest first; A and B may come either way


@pytest.mark.parametrize(
    "content",
    [
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-12,1,2,1,2,1234.5,9\n"
        "2024-01-13,null,null,null,null,null,null\n2024-01-15,1,2,1,2,1240.25,9\n",
        "Date,Close,Dividends\n2024-01-12 00:00:00+09:00,1234.5,0\n2024-01-15 00:00:00+09:00,1240.25,0\n",
        "Date, Close/Last, Volume\n01/15/2024, $1240.25, 10\n01/12/2024, $1234.50, 10\n",
        '"Date","Price","Vol.","Change %"\n"Jan 15, 2024","1,240.25","1.2M","0.5%"\n'
        '"Jan 12, 2024","1,234.50","-","1%"\n',
        '"Datum","Laatste","Hoog"\n"15-01-2024","1.240,25","9,1"\n"12-01-2024","1.234,50","9,2"\n',
        "<DATE>\t<OPEN>\t<CLOSE>\n2024.01.12\t1\t1234.5\n2024.01.15\t1\t1240.25\n",
        "Date;Clôture\n12/01/2024;1234,5\n15/01/2024;1240,25\n".encode("cp1252"),
        "Дата;Цена\n12.01.2024;1234,5\n15.01.2024;1240,25\n".encode("cp1251"),
        "t,o,h,l,c,v\n1705017600000,1,2,1,1234.5,9\n1705276800000,1,2,1,1240.25,9\n",
    ],
    ids=lambda content: repr(content[:8]),
)
def test_each_download_of_one_series_is_named_by_its_file(read, content):
    assert read(content) == ONE


def test_tickers_that_look_like_fields_stay_tickers(read):
    tickers = ["LOW", "OPEN", "VOL", "PX", "MMM", "ABT", "KO", "T", "GE"]
    found = read(f"date,{','.join(tickers)}\n2024-01-12,1,2,3,4,5,6,7,8,9")
    assert found == [("2024-01-12", ticker, price) for price, ticker in enumerate(tickers, 1)]


def test_ticks_and_quotes_take_their_zone_and_keep_their_order_within_one_time(read):
    rows = [
        "20240701,09:30:00.5,NA,1,3",
        "20240701,09:30:00.5,NA,0,3",
        "20240701,09:30:00.5,NA,2,4",
        "20240701,1:00 PM,NA,3,5",
    ]
    expected = [
        ("2024-07-01T13:30:00.500Z", "NA", 2),
        ("2024-07-01T13:30:00.500Z", "NA", 3),
        ("2024-07-01T17:00:00Z", "NA", 4),
    ]
    for ordered in (rows, rows[::-1]):
        assert read("\n".join(["DATE,TIME,SYMBOL,BID,OFR", *ordered]), timezone="America/New_York") == expected
    assert read("Gmt time,price\n01.07.2024 13:30:00.500,2\n13.07.2024 00:00:00.000,3")[0] == (expected[0][0], "p", 2)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "date,A\n01/02/2024,5\n01/03/2024,6",
            "line 2: .* dmy or mdy.*--date-order",
            {"date_order": "mdy"},
            [("2024-01-02", "A", 5), ("2024-01-03", "A", 6)],
        ),
        (
            "date,A\n13.01.24,5",
            "line 2: .* dmy or ymd.*--date-order",
            {"date_order": "ymd"},
            [("2013-01-24", "A", 5)],
        ),
        (
            "date;A\n2024-01-02;1.234\n2024-01-03;1.235",
            "line 2: .*--decimal",
            {"decimal": "comma"},
            [("2024-01-02", "A", 1234), ("2024-01-03", "A", 1235)],
        ),
        ('date,A\n2024-01-02,"1,234"', "line 2: .*--decimal", {"decimal": "comma"}, [("2024-01-02", "A", 1.234)]),
        (
            "date\tA\n2024-01-02\t1.002\n2024-01-03\t998",
            "--decimal",
            {"decimal": "comma"},
            [("2024-01-02", "A", 1002), ("2024-01-03", "A", 998)],
        ),
        (
            "time,A\n2024-01-02 10:00,5",
            "line 2: .*--timezone",
            {"timezone": "Asia/Tokyo"},
            [("2024-01-02T01:00:00Z", "A", 5)],
        ),
        (
            "date,é\n".encode() + b"2024-01-02,5\n\xe9\n",
            "line 3: .*--encoding",
            {"encoding": "cp1252"},
            [("2024-01-02", "Ã©", 5)],
        ),
        ("t,A\n0,5\n1,6", "--start", {"start": "2024-01-06"}, [("2024-01-08", "A", 5), ("2024-01-09", "A", 6)]),
        ("Date,High,Low,Fix\n2024-01-02,6,4,5", "--price-column", {"price_column": "fix"}, [("2024-01-02", "p", 5)]),
        (
            "date,x,close\n2024-01-02,A,5\n2024-01-02,B,6",
            "line 3: .*line 2.*--symbol-column",
            {"symbol_column": "x"},
            [("2024-01-02", "A", 5), ("2024-01-02", "B", 6)],
        ),
        (
            ",A,B\n,EUR,USD\n2024-01-02,5,6",
            "--header-line",
            {"header_line": 1},
            [("2024-01-02", "A", 5), ("2024-01-02", "B", 6)],
        ),
        (
            workbook(One=FRAME, Two=2 * FRAME),
            "--sheet",
            {"sheet": "Two"},
            [(day, symbol, 2 * price) for day, symbol, price in BOTH],
        ),
    ],
    ids=lambda each: repr(each)[:24],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options) == expected


@pytest.mark.parametrize(
    ("kind", "rise", "fall"),
    [
        ("simple", "0.02", "-0.01"),
        ("simple", "2%", "-1%"),
        ("simple-percent", "2%", "-1%"),
        ("simple-percent", "2", "-1"),
        ("log", "0.02", "-0.01"),
        ("log-percent", "2", "-1"),
    ],
)
def test_returns_need_to_be_named_and_then_compound(read, kind, rise, fall):
    days = [f"2024-01-{day:02}" for day in range(1, 30)]
    content = "date,A\n" + "".join(f"{day},{cell}\n" for day, cell in zip(days[1:], [rise, fall] * 14, strict=True))
    with pytest.raises(InputError, match="--returns"):
        read(content)

    growths = [math.exp(0.02), math.exp(-0.01)] if kind.startswith("log") else [1.02, 0.99]
    expected = [100.0]
    for growth in growths * 14:
        expected.append(expected[-1] * growth)
    found = read(content, returns=kind)
    assert [(day, symbol) for day, symbol, _ in found] == [(day, "A") for day in days]
    assert [price for _, _, price in found] == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no prices"),
        ("2024-01-02,1,5\n2024-01-03,2,6\n", "there is no header; .*--price-column"),
        ("date,A,A\n2024-01-02,1,2\n", "line 1: two columns are headed 'A'"),
        ("date,A,\n2024-01-02,1,2\n", "column 3 has numbers and no header"),
        ("date,symbol,close\n2024-01-02,A,about 5\n2024-01-03,A,5\n", "line 2: 'about 5' is not a number"),
        ("date,A\n2024-13-45,1\n2024-01-03,2\n", "line 2: '2024-13-45' is not a date"),
        (WIDE + "2024-02-30,1,2\n", "line 4: '2024-02-30' is not a date"),
        (WIDE + "Total,1,2\n2024-01-16,1,2\n", "line 4: 'Total' is not a date"),
        ("date,A\n13/01/2024,1\n01/14/2024,2\n", "line 3: .* not a date in the order of the others"),
        ("date;A\n2024-01-02;1,5\n2024-01-03;1.5\n", "line 3: '1.5' lacks the decimal comma"),
        (WIDE + "2024-01-16,1,1_0\n", "line 4: '1_0' is not a number"),
        (WIDE + "2024-01-16,1e99,1\n", "line 4: the price 1e\\+99 is outside"),
        (WIDE + "2024-01-16,1,234.5,2\n", "line 4: 4 fields"),
        (WIDE + "2024-01-16,12", "line 4: 2 fields"),
        (WIDE + "2024-01-12,1.3,7\n", "line 4: 'A' has two closes on 2024-01-12"),
        ("date,symbol,close\n2024-01-02,AB,5\n2024-01-03,ab,5\n", "line 3: 'ab' and 'AB' look like one symbol"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-9], "cut short"),
        (FRAME.to_parquet()[:-9], "Parquet file is damaged"),
        ("<!DOCTYPE html><title>Too many requests</title>", "web page"),
        ('{"symbol": "A", "date": "2024-01-02", "close": 1}\n{"symbol', "line 2: this is not valid JSON"),
    ],
    ids=lambda each: repr(each)[:24],
)
def test_a_bad_file_names_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"p.csv.*{message}"):
        read(content)


def test_a_time_that_the_clocks_repeat_is_refused(read):
    with pytest.raises(InputError, match="repeat or skip"):
        read("time,A\n2024-10-27 02:30,1", timezone="Europe/Berlin")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(**{"a.csv": data})])
def test_an_archive_that_expands_too_far_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "ALWAYS_ALLOWED_BYTES", 1000)
    with pytest.raises(InputError, match="expands to more than"):
        read(pack(WIDE.encode() + b"\n" * 3_000_000))


def test_notes_say_which_columns_were_taken_and_report_a_negative_price(tmp_path):
    (tmp_path / "oil.csv").write_text(
        "Date,Open,High,Low,Close,Adj Close\n2020-04-17,8,12,6,10,5\n2020-04-20,1,1,-9,-8,-4\n"
    )
    prices = read_prices([tmp_path / "oil.csv"], ranges=True)
    assert "prices from 'Adj Close'; the symbol is 'oil'" in prices.notes[0]
    assert "line 3: 'oil' has the negative price -4.0 on 2020-04-20" in prices.notes[1]
    assert (next(iter(prices)).range[:3], [price[2] for price in prices]) == ((4, 6, 3), [5, -4])


@settings(max_examples=150)
@given(
    st.lists(st.integers(100, 10**9), min_size=40, max_size=40),
    st.dates(date(1971, 1, 1), date(2050, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%b %d, %Y", "%A %d %B %Y", "%Y%m%d"]),
    st.sampled_from([".", ",.", ".,", " ,", ",", "'."]),
    st.sampled_from(",;\t|"),
    st.permutations(range(40)) | st.just(range(40)) | st.just(range(39, -1, -1)),
)
def test_any_spelling_and_order_of_forty_days_is_read_rightly(
    tmp_path_factory, cents, first, form, marks, separator, order
):
    """Forty days in a row are never ambiguous, even with two digits of year: any other reading leaps by years."""
    days = [first + timedelta(i) for i in range(40)]
    spelling = str.maketrans({",": marks[:-1], ".": marks[-1]})
    path = tmp_path_factory.getbasetemp() / "spelt.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(["date", "A"])
        writer.writerows([days[i].strftime(form), f"{cents[i] / 100:,.2f}".translate(spelling)] for i in order)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "RUN_ENTRIES", 7)
        found = [(when(time_us, True), price) for _, time_us, price, *_ in read_prices([path])]
    assert found == [(str(day), amount / 100) for day, amount in zip(days, cents, strict=True)]


def read_soundly_or_refuse_by_name(paths, options, ranges):
    """`read_prices`, with a check of what must hold for each of its two outcomes, whatever is in the file."""
    try:
        prices = read_prices(paths, options, ranges=ranges)
    except InputError as error:
        if not str(error).startswith((f"{paths[0]}: ", f"{paths[0]}, line ")):
            pytest.fail(f"the refusal does not name the file: {error}")
        raise
    times_us = [time_us for _, time_us, *_ in prices]
    assert times_us == sorted(times_us)
    assert times_us[-1] == prices.last_us
    assert all(math.isfinite(price) for _, _, price, *_ in prices)
    assert {(symbol, is_close) for symbol, _, _, is_close, _ in prices} == prices.kinds
    return prices


@settings(max_examples=500)
@given(st.binary(min_size=5, max_size=30))
def test_a_damaged_file_is_read_or_refused_by_name(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fuzz, "read_prices", read_soundly_or_refuse_by_name)
        fuzz.fuzz_files(data)
