"""Yields near zero, and implied volatilities that leap, are not taken for faults; real faults still are."""

import numpy as np
import pytest

from tests.support.calm import DATES, close, tick
from tests.support.records import Desk

HISTORY = 60
QUICK = {"volatility": "ewma", "horizons": [], "window": 40, "min_history": 30}


def day_of(day, short, long=None):
    return [close("M03", day, short), close("Y10", day, round(2 + 0.05 * np.sin(day), 2) if long is None else long)]


def desk_at(level, step=0.01):
    history = [each for day in range(HISTORY) for each in day_of(day, level + step * (day % 2 - 1))]
    return Desk(history, symbols=["M03", "Y10"], curves={"UST": {"3m": "M03", "10y": "Y10"}}, **QUICK)


def faults(desk):
    return [each["kind"] for each in desk.alerts(symbol="M03") if each["kind"] != "exception"]


@pytest.mark.parametrize("yields", [[0.2, 0.19], [0.3, 0.02], [0.0, -0.02, -0.2, -0.002], [0.02] * 12])
def test_a_yield_near_zero_may_do_anything_small(yields):
    desk = desk_at(0.02, step=0.001)
    for day, price in enumerate(yields, HISTORY):
        desk.send(*day_of(day, price))
        desk.restart()
        assert (desk.last("asset", symbol="M03")["price"], desk.last("asset", symbol="M03")["status"]) == (price, "ok")
    assert faults(desk) == []


@pytest.mark.parametrize(
    ("level", "yields", "kind"), [(4, [40], "doubt"), (4, [1, 4], "spike"), (4, [4] * 12, "stale")]
)
def test_a_yield_that_is_wrong_is_still_found(level, yields, kind):
    desk = desk_at(level)
    desk.send(*(each for day, price in enumerate(yields, HISTORY) for each in day_of(day, price)))
    assert faults(desk)[0] == kind


def test_a_whole_curve_that_stands_still_is_stuck():
    desk = desk_at(0.02)
    desk.send(*(each for day in range(HISTORY, HISTORY + 12) for each in day_of(day, 0.02, long=2)))
    assert faults(desk)[0] == "stale"


def test_a_basis_point_is_no_bad_print_but_a_point_is():
    desk = desk_at(0.02)
    desk.send(*(tick("M03", HISTORY, 10 + row / 60, price) for row, price in enumerate([0.03, 0.02, 1.02, 0.02])))
    assert desk.universe.outcomes() == {"accepted": 3, "bad_print": 1}


@pytest.mark.parametrize(("is_volatility", "alerts"), [(True, []), (False, ["split"])])
def test_an_options_volatility_that_doubles_is_no_split(is_volatility, alerts):
    history = [close(symbol, day) for day in range(HISTORY) for symbol in "AB"]
    terms = {"kind": "option", "underlying": "A", "right": "put", "strike": 100, "expiry": DATES[-1]}
    instruments = {"PUT": terms | {"implied_volatility": "B" if is_volatility else 0.2}}
    desk = Desk(history, symbols=["A", "B"], instruments=instruments, **QUICK)
    desk.send(close("A", HISTORY), close("B", HISTORY, 2 * history[-1]["close"]))
    assert [each["kind"] for each in desk.alerts(symbol="B")] == alerts
