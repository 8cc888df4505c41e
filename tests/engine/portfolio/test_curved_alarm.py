"""The alarm on each tick, for books whose gain is not a straight line in the prices."""

import numpy as np
import pytest
from pytest import approx

from tests.support.contracts import LAST_PRICES, black_scholes, bond, closes_on, desk_with, option, tick
from tests.support.records import value_at_risk
from volstream.engine.portfolio import loss_watch, marks

INSTRUMENTS = {
    "S": {"currency": "USD"},
    "C": option("call", days=1),
    "P": option("put", days=1),
    "LOW": option("call", 98, 1),
    "HIGH": option("call", 102, 1),
    "AMERICAN": option("put", 103, 40, exercise="american", interest_rate=0.05),
    "NOTE": bond(),
    "BILL": bond("2025-06-30", 0.0),
}
BOOKS = {
    "straddle": {"C": -10, "P": -10},
    "butterfly": {"LOW": 10, "C": -20, "HIGH": 10},
    "hedged": {"AMERICAN": -10, "S": -6},
    "steepener": {"NOTE": -1000, "BILL": 5000},
}


def first_alerts(ticks, **settings):
    portfolios = {name: {"positions": positions} for name, positions in BOOKS.items()}
    desk = desk_with(INSTRUMENTS, {}, list(LAST_PRICES), portfolios=portfolios, mark_every="24h", **settings)
    desk.send(*ticks)
    alerts = [each for each in desk.alerts(kind="exception", state="breach") if "portfolio" in each]
    return {(each["portfolio"], each["confidence"]): (each["time"], each["loss"]) for each in alerts}


def wandering(seed, count=400):
    random = np.random.default_rng(seed)
    prices = dict(LAST_PRICES)
    steps = {"S": 0.35, "V": 0.3, "USD": 0.001, "Y2": 0.02, "Y10": 0.02}
    for seconds in np.sort(random.choice(86_000, count, replace=False)).tolist():
        symbol = random.choice(list(steps))
        prices[symbol] += steps[symbol] * random.standard_normal()
        yield tick(str(symbol), prices[symbol], seconds=seconds)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(1, 40))])
def test_each_alert_comes_on_the_tick_on_which_a_revaluation_of_every_tick_raises_it(seed, monkeypatch):
    settings = {"confidence": [0.8, 0.95, 0.99]}
    watched = first_alerts(wandering(seed), **settings)
    take = marks.Marks.take
    monkeypatch.setattr(marks.Marks, "take", lambda *arguments: take(*arguments) or True)
    monkeypatch.setattr(marks.Marks, "count_calm", lambda *arguments: 0)
    monkeypatch.setattr(marks.Marks, "_follow_contracts", lambda *arguments: True)
    assert watched == first_alerts(wandering(seed), **settings)
    assert len(watched) >= (6 if seed == 0 else 1)


def test_time_alone_brings_the_alarm_and_calm_ticks_bring_few_revaluations(monkeypatch):
    instruments = {
        "C": option("call", days=1, implied_volatility=0.2),
        "P": option("put", days=1, implied_volatility=0.2),
    }
    desk = desk_with(instruments, {"C": 1, "P": 1}, mark_every="24h", confidence=[0.9])
    close = desk.close_of()
    centre, centrings = loss_watch.LossWatch.centre, []
    monkeypatch.setattr(loss_watch.LossWatch, "centre", lambda *arguments: centrings.append(centre(*arguments)))
    times = range(0, 86_400, 20)
    desk.send(*(tick("V", 20 + seconds % 3 / 100, seconds=seconds) for seconds in times))
    losses = (close["value"] - 2 * black_scholes("call", 100, 100, 1 - seconds / 86_400, 0.2) for seconds in times)
    (alert,) = desk.alerts(kind="exception", portfolio="book")
    assert alert["loss"] == approx(next(loss for loss in losses if loss > value_at_risk(close)))
    assert len(centrings) < len(times) / 5


@pytest.mark.parametrize("quotes", [[9.0], [2.2, 2.4, 2.3, 2.8, 3.2, 3.6, 4.0, 4.4, 4.8, 5.2]])
def test_an_options_own_quote_brings_the_alarm(quotes):
    desk = desk_with({"C": option(implied_volatility=None)}, {"C": -1}, ["S"], mark_every="24h")
    desk.send(*closes_on(1, C=2.2, S=100.1), tick("S", 100.11, 2, 600))
    limit = value_at_risk(desk.close_of())
    desk.send(*(tick("C", quote, 2, 1000 + row) for row, quote in enumerate(quotes)))
    (alert,) = desk.alerts(kind="exception", portfolio="book")
    assert alert["loss"] == approx(next(quote - 2.2 for quote in quotes if quote - 2.2 > limit))
