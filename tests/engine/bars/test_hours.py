"""Sessions, auctions, and the day of several markets."""

import pandas as pd
import pytest
from pydantic import ValidationError

from tests.support import world
from tests.support.engine import ScriptedSource, settings_of, universe
from tests.support.records import Desk, select
from tests.support.series import pick
from volstream.config.calendars import known_days, sessions
from volstream.engine.events import Price
from volstream.engine.series import Timeline

DAY_US = 86_400_000_000


def us(text):
    return pd.Timestamp(text, tz="UTC").value // 1000


def timeline(*calendars):
    instruments = {symbol: {"calendar": each} for symbol, each in zip("ABCDE", calendars, strict=False) if each}
    return Timeline(settings_of("ABCDE"[: len(calendars)], instruments=instruments))


@pytest.mark.parametrize("bar", ["1d", "1m"])
@pytest.mark.parametrize(
    ("calendar", "bell", "auction", "after"),
    [("XNYS", "21:00:00", "21:00:00.3", "21:02:00"), ("XETR", "16:30:00", "16:35:21", "16:45:00")],
)
def test_the_auctions_print_is_the_close_and_a_later_trade_is_not(bar, calendar, bell, auction, after):
    times = [
        pd.Timestamp(f"2024-01-09 {bell}") - pd.Timedelta(seconds=1),
        *(f"2024-01-09T{x}" for x in (auction, after)),
    ]
    desk = Desk(symbols=["A"], calendar=calendar, bar=bar)
    desk.send(*({"symbol": "A", "time": us(time), "price": 100 + n / 10} for n, time in enumerate(times)), ends=True)
    assert (desk.last("asset")["price"], desk.universe.outcomes()) == (100.1, {"accepted": 2, "off_session": 1})


def test_a_trade_after_hours_does_not_replace_the_auctions_print():
    prints = [("20:59:59.9", 100), ("21:00:00.05", 100.1), ("21:00:00.3", 100.2), ("21:00:40", 101)]
    desk = Desk(symbols=["A"], calendar="XNYS")
    desk.send(*({"symbol": "A", "time": f"2024-01-09T{time}Z", "price": price} for time, price in prints), ends=True)
    assert desk.last("asset")["price"] == 100.2


def test_the_last_minute_waits_for_an_auction_that_is_minutes_after_the_bell():
    source = ScriptedSource(universe("A", calendar="XETR", bar="1m"), ["prices"])
    source.send("prices", [Price("A", us("2024-01-09 16:29:59"), 100.0, False)])
    assert not source.messages()
    source.elapsed_us += 300_000_000
    assert not pick(source.messages(), "asset")
    source.send("prices", [Price("A", us("2024-01-09 16:35:00"), 100.5, False)])
    source.messages()
    source.elapsed_us += 370_000_000
    assert [asset.price for asset in pick(source.messages(), "asset")] == [100.5]


@pytest.mark.parametrize(
    ("calendars", "date", "end"),
    [
        (("XTKS", "XNYS", "24/7", "24/5"), "2024-03-08", "2024-03-08 21:00"),
        (("XTKS", "XNYS", "24/7", "24/5"), "2024-03-09", "2024-03-10 00:00"),
        (("XTKS", "XNYS", "24/7", "24/5"), "2024-03-10", "2024-03-10 21:00"),  # when currencies open, in summer time
        (("XTKS", "XNYS", "24/7", "24/5"), "2024-03-11", "2024-03-11 20:00"),
        (("XTKS", "XETR", "XNYS"), "2024-07-04", "2024-07-04 15:30"),
        (("XTKS", "XETR", "XNYS"), "2024-03-29", "2024-03-29 06:00"),
        (("XASX", None), "2024-01-09", "2024-01-09 23:00"),  # when Sydney opens again
    ],
)
def test_a_day_ends_when_its_last_exchange_closes(calendars, date, end):
    assert timeline(*calendars).hours(us(date) // DAY_US).end_us == us(end)


@pytest.mark.parametrize("calendars", [("XNZE", "XNYS", "CMES"), ("XTAE", None, "24/5"), ("24/7", "24/5", "CMES")])
def test_bars_follow_one_another_and_every_price_is_placed_within_the_bar_of_its_date(calendars):
    line = timeline(*calendars)
    days = range(us("2023-01-01") // DAY_US, us("2024-01-01") // DAY_US)
    bars = {day: hours for day in days if (hours := line.hours(day))}
    assert [bar.start_us for bar in bars.values()][1:] == [bar.end_us for bar in bars.values()][:-1]
    for day, bar in bars.items():
        assert (bar.start_us < bar.end_us, line.day(bar.end_us)) == (True, day)
        for calendar in calendars:
            if own := line.market(calendar).whole_day(day):
                places = [line.place(day * DAY_US, True, calendar)]
                if line.market(calendar).is_exchange:
                    places += [line.place(time_us, False, calendar) for time_us in (own.opens_us, own.closes_us)]
                assert all(each.end_us == bar.end_us > each.time_us >= bar.start_us for each in places)


def test_each_symbol_takes_only_its_own_session_and_sunday_evenings_currencies_count_for_monday():
    calendars = {"SONY": "XTKS", "IBM": "XNYS", "USD": "24/5"}
    desk = Desk(symbols=list(calendars), instruments=world.instruments(calendars))
    prices = [
        ("USD", "03-10T22:00", 1),
        ("SONY", "03-11T05:59", 2),
        ("IBM", "03-11T12:00", 9),
        ("SONY", "03-11T15:00", 9),
    ]
    prices += [("IBM", "03-11T19:59", 3), ("USD", "03-11T20:01", 1.01)]
    desk.send(
        *({"symbol": each, "time": f"2024-{time}:00Z", "price": price} for each, time, price in prices), ends=True
    )
    assert [each["price"] for each in select(desk.messages, "asset", as_of="2024-03-11")] == [2, 3, 1]
    assert (desk.last("asset")["as_of"], desk.last("asset")["price"]) == ("2024-03-12", 1.01)
    assert desk.universe.outcomes() == {"accepted": 4, "off_session": 2}


def test_a_bar_waits_for_a_market_that_sends_only_closes_but_not_for_ever():
    calendars = {"A": "XTKS", "B": "XNYS", "C": "24/7"}
    source = ScriptedSource(universe("ABC", instruments=world.instruments(calendars)), ["prices"])

    def closed_by(time, *symbols):
        source.elapsed_us += us(time) - source.now_us if source.elapsed_us else 1
        source.now_us = us(time)
        source.send("prices", [Price(symbol, us("2024-01-09 23:59"), 1.0, True) for symbol in symbols])
        return len(pick(source.messages(), "asset"))

    assert [closed_by("2024-01-09 06:10", "A"), closed_by("2024-01-09 21:00", "B")] == [0, 0]
    assert [closed_by("2024-01-10 01:55"), closed_by("2024-01-10 02:05")] == [0, 3]


@pytest.mark.parametrize("calendar", ["XSHG", "XDFM"])
def test_beyond_its_known_holidays_an_exchange_keeps_its_hours_and_says_so(calendar):
    last_day = known_days(calendar)[-1]
    decade = pd.Timestamp(last_day + 30, unit="D").year // 10 * 10

    def hours(days):
        found = [each for each in sessions(calendar, decade) if each.day in days]
        return {((each.day + 3) % 7, each.opens_us % DAY_US, each.closes_us % DAY_US) for each in found}

    assert hours(range(last_day + 20, last_day + 34)) == hours(range(last_day - 21, last_day - 7))

    desk = Desk(symbols=["A"], calendar=calendar)
    dates = pd.bdate_range(*(pd.Timestamp(last_day + days, unit="D") for days in (-120, 20)))
    desk.send(*({"symbol": "A", "date": str(date.date()), "close": 100 + n % 2} for n, date in enumerate(dates)))
    assert desk.last("asset")["as_of"] == str(dates[-1].date())
    alerts = desk.alerts(kind="calendar")
    assert [each["state"] for each in alerts] == ["warning", "warning", "warning", "breach"]
    assert last_day - us(alerts[0]["as_of"]) // DAY_US > 80


def test_short_bars_refuse_several_calendars_and_take_one_from_the_instruments():
    with pytest.raises(ValidationError, match=r"bars shorter than a day follow one calendar.*XNYS and XTKS"):
        settings_of("AB", bar="1m", instruments=world.instruments({"A": "XTKS", "B": "XNYS"}))
    settings = settings_of("AB", bar="1m", instruments=world.instruments({"A": "XTKS", "B": "XTKS"}))
    assert (settings.bar_calendars, settings.seasonality) == (("XTKS",), True)
