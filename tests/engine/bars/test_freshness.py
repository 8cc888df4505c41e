"""Prices that grow old, by the ticks' own clock and by the wall's."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support import world
from tests.support.calm import DATES, PRICES, START, close, closes, desk_of
from tests.support.engine import ScriptedSource
from tests.support.records import assert_no_id_has_two_contents, select
from tests.support.series import pick
from volstream.engine.events import Price

DAY, NEXT_DAY = DATES[START], DATES[START + 1]  # a Friday and a Monday, when New York trades from 14:30 to 21:00 UTC
A, B = PRICES["A"][START - 1], PRICES["B"][START - 1]
MINUTE = 60_000_000


def ticks(symbol, start, end, price=None, day=DAY, every="1min"):
    return world.ticks(symbol, price or PRICES[symbol][START - 1], f"{day} {start}", f"{day} {end}", every)


def stale_alerts(desk):
    return [(each["symbol"], each["state"], each.get("time", "")[11:16]) for each in desk.alerts(kind="stale")]


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}, {"max_price_age": "10m"}], ids=str)
def test_a_symbol_that_falls_silent_makes_its_book_stale_with_one_alert_until_it_ticks(settings):
    desk = desk_of(**settings)
    desk.send(*world.in_order(ticks("A", "15:00", "15:31"), ticks("B", "15:00", "15:41")))
    assert (desk.last()["status"], stale_alerts(desk)) == ("ok", [])
    desk.restart()
    desk.send(*ticks("B", "15:41", "16:00"))
    assert (desk.last()["status"], desk.last()["reasons"]) == (
        "stale",
        [f"A: it has had no price since {DAY}T15:30:00Z"],
    )
    desk.restart()
    desk.send(*ticks("A", "16:00", "16:01"))
    assert desk.last()["status"] == "ok"
    assert stale_alerts(desk) == [("A", "breach", "15:41"), ("A", "cleared", "16:00")]
    assert_no_id_has_two_contents(desk.messages)


def test_a_book_that_does_not_hold_the_silent_symbol_stays_ok():
    desk = desk_of({"positions": {"B": 1}})
    desk.send(*world.in_order(ticks("A", "15:00", "15:31"), ticks("B", "15:00", "16:00")))
    assert (desk.last()["status"], stale_alerts(desk)) == ("ok", [("A", "breach", "15:41")])


def test_an_exception_from_the_leg_that_still_moves_says_so_and_is_withdrawn_when_the_other_catches_up():
    desk = desk_of({"positions": {"A": 100 / A, "B": -100 / B}}, confidence=[0.99], max_jump=1.0)
    desk.send(*world.in_order(ticks("A", "15:00", "15:31"), ticks("B", "15:00", "15:50")))
    desk.send(*ticks("B", "15:50", "15:51", 1.1 * B))
    (false,) = desk.alerts(kind="exception")
    assert (false["status"], false["loss"]) == ("stale", approx(10))
    assert "A: it has had no price since" in false["reason"]

    desk.restart()
    desk.send(*ticks("A", "15:52", "15:53", 1.1 * A))
    assert (desk.last("alert")["withdraws"], desk.standing()) == (false["id"], [])
    desk.restart()
    desk.send(*ticks("A", "15:53", "15:54", A))
    assert (desk.last("alert")["state"], desk.last("alert")["status"]) == ("breach", "ok")
    assert_no_id_has_two_contents(desk.messages)


def test_a_close_that_is_an_old_tick_is_stale_until_the_official_one_comes():
    desk = desk_of(calendar="XNYS")
    desk.send(*world.in_order(ticks("A", "20:00", "20:31"), ticks("B", "20:00", "21:00")))
    desk.send(*ticks("B", "14:30", "14:31", day=NEXT_DAY))
    assert [desk.last("asset", symbol=each)["status"] for each in "AB"] == ["stale", "ok"]
    assert (desk.close_of()["status"], desk.last()["status"]) == ("stale", "stale")
    desk.restart()
    assert [each.status for each in pick(desk.universe.last_results(), "asset")] == ["stale", "ok"]

    desk.send(close("A", START, A))
    assert (desk.close_of()["status"], desk.close_of()["revision"], desk.last()["status"]) == ("ok", 1, "ok")
    assert [state for _, state, _ in stale_alerts(desk)] == ["breach", "cleared"]


def test_a_whole_day_without_a_price_brings_no_second_alert():
    desk = desk_of(calendar="XNYS")
    desk.send(*world.in_order(ticks("A", "20:00", "20:31"), ticks("B", "20:00", "21:00")))
    desk.send(*ticks("B", "14:30", "21:00", day=NEXT_DAY, every="5min"), ends=True)
    assert (desk.close_of()["as_of"], stale_alerts(desk)) == (NEXT_DAY, [("A", "breach", "20:41")])


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}], ids=str)
def test_a_weekend_is_no_silence_but_a_symbol_that_does_not_open_is(settings):
    desk = desk_of(**settings)
    desk.send(*world.in_order(ticks("A", "20:00", "21:00"), ticks("B", "20:00", "21:00")))
    desk.send(*ticks("B", "14:30", "14:39", day=NEXT_DAY))
    assert (desk.close_of()["status"], desk.last()["status"], stale_alerts(desk)) == ("ok", "ok", [])
    desk.send(*ticks("B", "14:39", "14:43", day=NEXT_DAY))
    assert [alert[:2] for alert in stale_alerts(desk)] == [("A", "breach")]


def test_a_symbol_that_has_only_closes_is_left_alone_beside_one_that_ticks():
    desk = desk_of(max_price_age="5m")
    for day in (START, START + 1):
        desk.send(*ticks("B", "15:00", "16:00", day=DATES[day]), *closes(day))
    assert {each["status"] for each in select(desk.messages, "portfolio")} == {"ok"}
    assert not stale_alerts(desk)


@pytest.mark.parametrize("mean_minutes", [4, 15, 60, 240])
def test_by_default_a_thin_name_that_trades_at_random_raises_no_alert(mean_minutes):
    desk = desk_of({"positions": {}}, mark_every="1d")
    start = pd.Timestamp(DAY, tz="UTC").value // 1000
    gaps = np.random.default_rng(mean_minutes).exponential(mean_minutes * MINUTE, 150)
    thin = [{"symbol": "A", "time": int(start + time), "price": A} for time in gaps.cumsum()]
    times = range(start, thin[-1]["time"], mean_minutes * MINUTE // 4)
    desk.send(*sorted([*thin, *({"symbol": "B", "time": each, "price": B} for each in times)], key=lambda x: x["time"]))
    assert not [each for each in desk.alerts(kind="stale") if "time" in each]


class Live:
    """A universe whose ticks have just come, and whose clocks a test moves on."""

    def __init__(self, universe, late_us=0):
        self.time_us = pd.Timestamp(f"{DAY} 15:00", tz="UTC").value // 1000
        self.source = ScriptedSource(universe, ["prices"])
        self.source.now_us = self.time_us + late_us
        self.messages = []

    def wait(self, seconds, *prices):
        """Then those prices tick. Returns what all that published."""
        step_us = round(seconds * 1e6)
        self.time_us += step_us
        self.source.now_us += step_us
        self.source.elapsed_us += step_us
        self.source.send("prices", [Price(symbol, self.time_us, price, False) for symbol, price in prices])
        messages = self.source.messages()
        self.messages += messages
        return messages


@pytest.mark.parametrize("late_days", [0, 30], ids=["live", "old data"])
def test_a_feed_that_dies_altogether_is_reported_when_its_limit_passes(late_days):
    live = Live(desk_of().universe, late_days * 1440 * MINUTE)
    for _ in range(12):
        live.wait(10, ("A", A), ("B", B))
    assert not pick(live.wait(599), "alert")
    messages = live.wait(2)
    assert [(each.symbol, each.state) for each in pick(messages, "alert")] == [("A", "breach"), ("B", "breach")]
    assert [each.status for each in pick(messages, "portfolio")] == ["stale"]
    assert not live.wait(3600)
    assert set(live.source.universe.view(0).stale_prices) == {"A", "B"}


def test_a_feed_that_died_before_a_restart_is_reported_at_once_after_it():
    desk = desk_of()
    desk.send(*world.in_order(ticks("A", "14:00", "14:30"), ticks("B", "14:00", "14:30")))
    desk.restart()
    live = Live(desk.universe)
    live.wait(0)
    assert len(pick(live.wait(1), "alert", kind="stale")) == 2


def test_after_a_close_the_book_is_still_shown_as_stale_while_the_feed_is_dead():
    live = Live(desk_of().universe)
    for _ in range(12):
        live.wait(10, ("A", A), ("B", B))
    live.wait(3600)
    results = pick(live.wait(9 * 3600), "portfolio")
    assert [(each.final, each.status) for each in results] == [(True, "ok"), (False, "stale")]


def test_the_wait_for_a_bar_to_close_is_not_learnt_as_a_silence():
    desk = desk_of(mark_every="1h")
    night = f"{DAY} 23:30"
    desk.send(
        *world.in_order(world.ticks("A", A, night, "2024-02-24 00:41"), world.ticks("B", B, night, "2024-02-24 01:00"))
    )
    assert stale_alerts(desk) == [("A", "breach", "00:51")]


def test_ticks_that_a_long_grace_keeps_from_being_marked_are_not_passed_off_as_live():
    desk = desk_of({"positions": {"A": 1}}, grace="1h", mark_every="1h")
    desk.send(*world.ticks("A", A, f"{DAY} 23:30", "2024-02-24 00:20"))
    assert desk.last()["status"] == "ok"
    desk.send(*world.ticks("A", A, "2024-02-24 00:20", "2024-02-24 00:59"))
    assert (desk.last()["status"], "wait for this one to close" in desk.last()["reasons"][0]) == ("stale", True)
    desk.send(*world.ticks("A", A, "2024-02-24 01:00", "2024-02-24 01:02"))
    assert (desk.last()["status"], desk.alerts(symbol="A")) == ("ok", [])


def test_an_exception_from_before_its_dead_leg_was_noticed_is_withdrawn_too():
    desk = desk_of({"positions": {"A": 100 / A, "B": -100 / B}}, confidence=[0.99], max_jump=1.0)
    desk.send(*world.in_order(ticks("A", "15:00", "15:31"), ticks("B", "15:00", "15:33")))
    desk.send(*ticks("B", "15:33", "15:50", 1.1 * B))
    assert [alert["status"] for alert in desk.alerts(kind="exception")] == ["ok"]
    desk.restart()
    desk.send(*ticks("A", "15:52", "15:53", 1.1 * A))
    assert desk.standing() == []


def test_after_a_whole_day_without_a_price_the_return_and_the_next_outage_are_each_reported():
    desk = desk_of(calendar="XNYS", max_price_age="10m", mark_every="1h")
    third_day = DATES[START + 2]
    desk.send(*ticks("A", "20:30", "21:00"), *ticks("B", "14:30", "21:00", day=NEXT_DAY, every="5min"))
    desk.send(*world.in_order(ticks("A", "14:30", "14:40", day=third_day), ticks("B", "14:30", "15:00", day=third_day)))
    assert [each["state"] for each in desk.alerts(kind="stale", symbol="A")] == ["breach", "cleared", "breach"]
