"""An option's own quotes are prices with no model, and its terms follow its underlying's splits and rolls."""

import numpy as np
import pytest

from tests.support.calm import DATES, START, close, closes, tick
from tests.support.records import Desk, select
from volstream.engine.messages import OK, STALE

QUICK = {"volatility": "ewma", "horizons": [], "window": 40, "min_history": 30}


def option(**changes):
    return {"kind": "option", "underlying": "A", "right": "put", "strike": 100, "expiry": DATES[-1]} | changes


def desk_with(history=None, **settings):
    history = closes(range(START - 60, START)) if history is None else history
    return Desk(history, **{"symbols": ["A", "B"], "instruments": {"PUT": option()}, **QUICK, **settings})


def forecast(desk):
    return desk.universe.view(0).forecast


def quote_at_close(desk):
    index = forecast(desk).symbols.index["PUT"]
    return forecast(desk).prices[index], forecast(desk).statuses.ranks[index]


def adjustment(desk):
    shares, roll = forecast(desk).option_adjustments
    return shares.item(), roll.item()


@pytest.mark.parametrize("covariance", ["dcc", "ewma", "sample"])
def test_wild_quotes_are_prices_and_change_no_message(covariance):
    shared = {"covariance": covariance, "horizons": [2], "portfolios": {"book": {"positions": {"A": 1, "B": 2}}}}
    desk, plain = desk_with(symbols=["PUT", "A", "B"], **shared), desk_with(instruments={}, **shared)
    for day, price in enumerate([4, 2, 6, 0.06, 0, 5, 50, *[5, 5.1] * 8], START):
        desk.send(*closes(day), close("PUT", day, price))
        plain.send(*closes(day))
        assert quote_at_close(desk) == (price, OK)
        if day == START + 3:
            assert desk.restart() == []
    assert [each["id"] for each in desk.messages] == [each["id"] for each in plain.messages]
    assert list(desk.last("model")["assets"]) == ["A", "B"]
    assert np.allclose(desk.last("covariance")["matrix"], plain.last("covariance")["matrix"], rtol=1e-9, atol=0)
    for ours, theirs in zip(*(each.close_of()["horizons"][0]["risk"] for each in (desk, plain)), strict=True):
        assert ours["value_at_risk"] == pytest.approx(theirs["value_at_risk"], rel=1e-9)


@pytest.mark.parametrize(
    ("quote", "daily_fall", "first_stale_day"),
    [(4.0, 0.004, 5), (4.0, 0.0012, 9), (0.01, 0.004, None), (0.01, 0.016, 7)],
    ids=["soon", "once the underlying has moved", "on its smallest tick", "cheap in a slide"],
)
def test_a_quote_that_repeats_while_its_underlying_moves_is_stuck(quote, daily_fall, first_stale_day):
    instruments = {"PUT": option(strike=92 if quote > 1 else 70)}
    desk = desk_with(instruments=instruments, portfolios={"book": {"positions": {"PUT": -1}}})
    first_price = 96.0
    statuses = []
    for day in range(12):
        price = first_price * np.exp(-daily_fall * day)
        desk.send(close("PUT", START + day, quote), close("A", START + day, price), closes(START + day)[1])
        statuses.append(desk.close_of()["status"])
        if day == 3:
            assert desk.restart() == []
    good_days = first_stale_day or 12
    assert statuses == ["ok"] * good_days + ["stale"] * (12 - good_days)
    if first_stale_day:
        assert desk.close_of()["reasons"] == ["PUT: its price has not moved for 11 bars"]
        assert desk.alerts(kind="stale", symbol="PUT")
    desk.send(close("PUT", START + 12, 2 * quote), close("A", START + 12, price * 1.001), closes(START + 12)[1])
    assert desk.close_of()["status"] == "ok"


def test_a_tick_that_triples_and_comes_back_is_no_bad_print():
    desk = desk_with()
    desk.send(*(tick("PUT", START, 10 + minute / 60, price) for minute, price in enumerate([2, 2, 6, 2, 0])))
    assert desk.universe.outcomes() == {"accepted": 5}


def test_a_bar_waits_only_for_an_option_that_has_closes_and_none_is_stale_after_expiry():
    desk = desk_with(instruments={"PUT": option(expiry=DATES[START + 5])})
    desk.send(*closes(START))
    assert desk.last("asset")["as_of"] == DATES[START - 1]
    desk.send(close("PUT", START, 3), *closes(range(START + 1, START + 4)))
    assert desk.last("asset")["as_of"] == DATES[START + 3]
    assert quote_at_close(desk) == (3, STALE)
    desk.send(*closes(range(START + 4, START + 8)), close("PUT", START + 7, 0))
    assert (quote_at_close(desk), forecast(desk).stale_closes) == ((3, OK), {})
    alerts = [(each["as_of"], each["state"]) for each in desk.alerts(symbol="PUT")]
    assert alerts == [(DATES[START + 1], "breach"), (DATES[START + 5], "cleared")]
    assert not select(desk.messages, "alert", kind="correction")


def split(day, size=2):
    return {"symbol": "A", "date": DATES[day], "split": size}


def test_a_split_in_the_history_is_in_the_strike_and_a_later_one_lasts():
    history = closes(range(START - 60, START - 9), A=2) + closes(range(START - 9, START))
    actions = {"actions": [{"date": DATES[START - 9], "split": 2}]}
    instruments = {"A": actions, "PUT": option(implied_volatility=0.2)}
    desk = desk_with(history, instruments=instruments)
    assert adjustment(desk) == (1, 0)
    desk.send(split(START + 1, 4), *closes(START))
    assert adjustment(desk) == (1, 0)
    desk.send(*closes(range(START + 1, START + 3), A=1 / 4))
    desk.restart()
    assert adjustment(desk) == (4, 0)

    last = START + 120  # by when the split is out of the kept bars
    desk.send(*closes(range(START + 3, last), A=1 / 4))
    desk.restart(instruments=instruments | {"PUT": option(implied_volatility=0.3)})
    desk.send(close("B", last - 5, factor=1.01, correction=True))
    assert (adjustment(desk), len(desk.alerts(kind="correction"))) == ((4, 0), 1)
    desk.restart(instruments=instruments | {"PUT": option(implied_volatility=0.3, strike=25)})
    assert adjustment(desk) == (1, 0)


def test_a_split_that_is_late_or_taken_back_or_not_shown_counts_as_it_does_for_shares():
    desk = desk_with(instruments={"PUT": option(implied_volatility=0.2)})
    desk.send(*closes(range(START, START + 2), A=1 / 2), split(START))
    assert adjustment(desk) == (2, 0)
    desk.send(split(START, 1))
    assert adjustment(desk) == (1, 0)
    desk.send(split(START + 2, 3), *closes(START + 2, A=1 / 2))
    assert adjustment(desk) == (1, 0)


def test_rolls_add_up_and_without_a_history_terms_are_those_of_the_first_bar():
    desk = desk_with([], instruments={"A": {"kind": "future"}, "PUT": option(implied_volatility=0.2)})
    rolls = [{"symbol": "A", "date": DATES[day], "roll": gap} for day, gap in [(2, 0.5), (4, -0.125)]]
    desk.send(*rolls, *closes(range(6)))
    assert adjustment(desk) == (1, 0.375)


def test_terms_that_are_stated_after_a_split_in_the_open_bar_are_in_its_shares():
    desk = desk_with(instruments={})
    desk.send(split(START), close("A", START, factor=1 / 2))
    desk.restart(instruments={"PUT": option(implied_volatility=0.2)})
    assert adjustment(desk) == (1 / 2, 0)  # at the close before
    desk.send(close("B", START))
    assert adjustment(desk) == (1, 0)
