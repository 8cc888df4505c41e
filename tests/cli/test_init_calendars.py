"""The calendars that `init` proposes, for files whose dates are those of real exchanges."""

import re
import tomllib
from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from volstream.cli import init
from volstream.config.files import FileOptions
from volstream.config.settings import load_settings
from volstream.connectors.files import calendar_guess
from volstream.connectors.files.tickers import calendar_by_ticker

FIRST, LAST = "2022-01-01", "2024-12-31"
EVERY_DAY = pd.date_range(FIRST, LAST)
WEEKDAYS = pd.bdate_range(FIRST, LAST)


@cache
def open_days(calendar):
    return exchange_calendars.get_calendar(calendar, start=FIRST, end=LAST).sessions


def with_days(days, *more):
    return days.union(pd.to_datetime(more))


class Written:
    """What `init` wrote for some files, which must load as settings."""

    def __init__(self, path, folder, **options):
        init.write_settings([path], FileOptions(**options), folder / "risk.toml")
        self.text = (folder / "risk.toml").read_text()
        universe = load_settings(folder / "risk.toml").universes["main"]
        assert universe.calendar is None
        self.live = {symbol: each.calendar for symbol, each in universe.instruments.items()}
        self.comments = sorted(re.findall(r"^# (.*calendar = .*)$", self.text, re.M))
        self.suggests_synchronise = "\n# synchronise = true " in self.text


@pytest.fixture
def written(tmp_path):
    def write(times_by_symbol, **options):
        columns = {symbol: pd.Series(100 + np.sin(range(len(at))), at) for symbol, at in times_by_symbol.items()}
        pd.DataFrame(columns).rename_axis("date").to_csv(tmp_path / "prices.csv")
        return Written(tmp_path / "prices.csv", tmp_path, **options)

    return write


@pytest.fixture
def loaded(monkeypatch):
    """The calendars whose sessions the guess asks for."""
    names = set()
    sessions = calendar_guess.sessions
    calendar_guess._session_days.cache_clear()
    monkeypatch.setattr(calendar_guess, "sessions", lambda name, decade: names.add(name) or sessions(name, decade))
    return names


@pytest.mark.parametrize(
    ("calendar", "tickers"),
    [
        ("XTKS", ["7203.T", "7203.jp", "7203 JT", "7203 JP Equity"]),
        ("XNYS", ["IBM.N", "AAPL.O", "brk-b.us", "BRK/B US Equity"]),
        ("XLON", ["BT.A.L", "vod.uk", "VOD LN"]),
        ("XSHG", ["600519.SS", "600519.SH", "000001.SZ"]),
        ("XSTO", ["VOLV-B.ST", "VOLVB SS Equity"]),
        ("CMES", ["CL=F"]),
        ("24/5", ["EURUSD=X", "JPY=X", "EUR-USD", "eur/usd", "CHF", "GBPUSD Curncy"]),
        ("24/7", ["BTC-USD", "ETHUSDT"]),
        (None, ["T", "BRK.B", "BF-B", ".N", "SPX Index", "Henry Hub"]),
    ],
)
def test_tickers_point_to_calendars(calendar, tickers):
    assert [calendar_by_ticker(ticker) for ticker in tickers] == [calendar] * len(tickers)


def test_suffixes_that_the_dates_bear_out_are_set_and_used_for_the_warnings(written, loaded, monkeypatch):
    screened = []
    screen = init.screen
    monkeypatch.setattr(init, "screen", lambda settings, bars: screened.append(settings) or screen(settings, bars))
    found = written(
        {"7203.T": open_days("XTKS"), "SAP GY Equity": open_days("XETR"), "BTC-USD": EVERY_DAY, "JPY=X": WEEKDAYS}
    )
    assert found.live == {"7203.T": "XTKS", "SAP GY Equity": "XETR", "BTC-USD": "24/7", "JPY=X": "24/5"}
    assert {symbol: each.calendar for symbol, each in screened[0].instruments.items()} == found.live
    assert found.suggests_synchronise
    assert loaded == set(found.live.values())


def test_holidays_alone_choose_among_the_exchanges(written, loaded):
    late_listing = open_days("XNYS")[300:]
    found = written({"A": open_days("XTKS"), "B": late_listing, "C": open_days("XLON"), "D": EVERY_DAY})
    assert found.live == {"A": "XTKS", "B": "XNYS", "C": "XLON", "D": "24/7"}
    assert not loaded & {"XKRX", "XSHG", "XBOM", "XSWX"}


def test_a_tie_goes_to_the_suffix_and_then_to_the_exchange_and_near_closes_need_no_synchronising(written):
    found = written({"AIR": open_days("XPAR"), "ASML.AS": open_days("XPAR"), "VOD.L": open_days("XLON")})
    assert found.live == {"AIR": "XPAR", "ASML.AS": "XAMS", "VOD.L": "XLON"}
    assert re.search(r'"AIR".calendar = "XPAR" .* so would 24/5\n', found.text)
    assert not found.suggests_synchronise


def test_a_calendar_that_dates_contradict_is_only_a_comment(written):
    tokyo = open_days("XTKS")
    found = written(
        {
            "IBM": open_days("XNYS").delete(100),
            "STRAY": with_days(open_days("XNYS"), "2023-07-04"),
            "STRAY.T": with_days(tokyo, "2023-05-03", "2023-05-04"),
            "HALTED.T": tokyo.delete(range(100, 110)),
            "JOINED.T": open_days("XNYS"),
            "THIN": tokyo[::2],
        }
    )
    assert found.live == {"IBM": "XNYS"}
    halted, joined, stray, stray_in_tokyo = found.comments
    assert re.fullmatch(r'instruments."STRAY".calendar = "XNYS"  # by \d+ holidays, but it would drop 1 close', stray)
    assert stray_in_tokyo == 'instruments."STRAY.T".calendar = "XTKS"  # by ticker, but it would drop 2 closes'
    assert halted == 'instruments."HALTED.T".calendar = "XTKS"  # by ticker, but it has 10 sessions with no close'
    assert joined.endswith("the dates look like XNYS")


def test_a_suffix_is_not_borne_out_by_dates_that_span_no_holiday(written):
    autumn = pd.bdate_range("2024-09-02", "2024-11-29")
    found = written({"SAP.DE": autumn, "7203.T": autumn.intersection(open_days("XTKS"))})
    assert found.live == {"7203.T": "XTKS"}
    assert "by ticker alone" in found.comments[0]


def test_one_market_gets_one_comment_despite_gaps_and_late_listings(written):
    days = open_days("XNYS")
    found = written({"A": days, "GAP": days.delete(40), "NEW": days[-30:], "THIN": days[::2]})
    assert (found.live, found.suggests_synchronise) == ({}, False)
    holidays = len(WEEKDAYS) - len(days)
    assert found.comments == [f'calendar = "XNYS"  # by {holidays} holidays']


def test_a_share_among_exchange_rates_is_another_market(written):
    found = written({"EURUSD=X": WEEKDAYS, "JPY=X": WEEKDAYS, "SAP": open_days("XETR")})
    assert found.live == {"EURUSD=X": "24/5", "JPY=X": "24/5", "SAP": "XETR"}


def test_symbols_with_the_same_dates_get_no_setting_whatever_their_suffixes(written):
    found = written({"IBM.N": open_days("XNYS"), "7203.T": open_days("XNYS")})
    assert (found.live, len(found.comments)) == ({}, 2)


def test_a_short_file_loads_no_calendar(written, loaded):
    found = written({"7203.T": open_days("XTKS")[-30:], "IBM": open_days("XNYS")[-90:]})
    assert (found.live, loaded) == ({}, set())
    assert found.comments == [
        'instruments."7203.T".calendar = "XTKS"  # by ticker alone, as there are too few dates to check'
    ]


def test_ticks_get_only_comments(written):
    saturday = pd.date_range("2024-01-06 09:00", periods=400, freq="min")
    monday = saturday + pd.Timedelta(days=2)
    found = written({"SAP.DE": monday, "COIN": saturday.union(monday), "X": monday}, timezone="UTC")
    assert found.live == {}
    assert [line.split('"')[1::2] for line in found.comments] == [["COIN", "24/7"], ["SAP.DE", "XETR"]]
    assert "Bars shorter than a day follow one calendar" in found.text


def test_ticks_of_one_market_get_the_universes_calendar_as_a_comment(written):
    times = pd.date_range("2024-01-08 09:00", periods=400, freq="min")
    (comment,) = written({"SAP.DE": times, "BMW.DE": times}, timezone="UTC").comments
    assert comment.startswith('calendar = "XETR"  # by ticker alone')


def test_odd_symbols_stay_within_their_lines(written):
    firm, doubtful = 'a"\\b\u2028c.T', 'x"\u2028bar = 1 #.T'
    found = written({firm: open_days("XTKS"), doubtful: open_days("XTKS")[-9:], "IBM": open_days("XNYS")})
    assert found.live == {firm: "XTKS", "IBM": "XNYS"}
    assert found.text.splitlines() == found.text.split("\n")[:-1]
    assert tomllib.loads(found.comments[0]) == {"instruments": {doubtful: {"calendar": "XTKS"}}}


@pytest.mark.parametrize(
    ("file", "calendar"),
    [
        ("daily/ecb_fx8.csv", "24/5"),
        ("downloads/nasdaq_com_AAPL.csv", "XNYS"),
        ("downloads/investing_com_DAX.csv", "XETR"),
    ],
)
def test_real_files_of_one_market(data, tmp_path, file, calendar):
    found = Written(data / file, tmp_path)
    assert (found.live, [line.split("  #")[0] for line in found.comments]) == ({}, [f'calendar = "{calendar}"'])
