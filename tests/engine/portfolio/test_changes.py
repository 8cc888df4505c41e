"""Why VaR changed, and who lost the money in an exception."""

from itertools import permutations

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtri

from tests.support import calm, world
from tests.support.changes import count_changes_that_add_up
from tests.support.contracts import LAST_PRICES, RETURNS, bond, closes_on, desk_with, on, option, tick
from tests.support.records import Desk, select, value_at_risk
from volstream.models.names import METHODS

CAUSES = ("positions", "prices", "volatility", "correlation", "model")
Z = ndtri(0.99)
NORMAL = {"method": "parametric", "distribution": "normal", "mark_every": "1s"}
STEADY = {"volatility": "constant", "covariance": "ccc", "refit": {"every_bars": 1000}, **NORMAL}
LINEAR = {"S": 1000, "V": -500}


def trade(symbol, quantity, seconds=43_200, portfolio="book", days=1):
    return {
        "portfolio": portfolio,
        "symbol": symbol,
        "quantity": quantity,
        "time": tick("", 0, days, seconds)["time"],
    }


def level(message):
    return message["risk"][-1]


def causes(message):
    return {cause for cause, part in level(message)["change"].items() if part}


def mean_over_orders(figure):
    """`figure` takes a flag for each cause: whether it has come."""
    parts = dict.fromkeys(CAUSES, 0.0)
    orders = list(permutations(CAUSES))
    for order in orders:
        for place, cause in enumerate(order):
            after, before = (figure(*(each in order[:end] for each in CAUSES)) for end in (place + 1, place))
            parts[cause] += (after - before) / len(orders)
    return parts


def test_the_parts_are_the_mean_over_all_orders_of_a_plain_formula_on_the_day_of_a_refit():
    settings = {"volatility": "garch", "covariance": "ccc", "refit": {"every_bars": 150, "delay_bars": 2}, **NORMAL}
    desk = desk_with({}, LINEAR, **settings)
    prices = np.array([[100, 20], [95, 26], [97, 25], [93, 22.5]])
    desk.send(*closes_on(1, S=95, V=26), *closes_on(2, S=97, V=25))
    desk.send({"portfolio": "book", "symbol": "V", "quantity": 900}, *closes_on(5, S=93, V=22.5))
    models = select(desk.messages, "model")
    assert [model["as_of"] for model in models] == [on(0), on(5)]
    returns = np.vstack([RETURNS[:, :2], np.diff(np.log(prices), axis=0)])
    matrices = [np.array(each["matrix"]) for each in select(desk.messages, "covariance")[-2:]]
    correlations = [matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]) for matrix in matrices]

    def variance(symbol, is_later, is_refitted):
        params = models[is_refitted]["assets"]["SV"[symbol]]["params"]
        variance = returns[:, symbol].var()
        for each in returns[: len(returns) - 1 + is_later, symbol]:
            variance = params["omega"] + params["alpha"] * each**2 + params["beta"] * variance
        return variance

    volatilities = np.sqrt([[[variance(s, later, new) for s in (0, 1)] for new in (0, 1)] for later in (0, 1)])

    def figure(positions, new_prices, volatility, correlation, model):
        a, b = np.array([1000, 900 if positions else -500]) * prices[2 + new_prices] * volatilities[+volatility, +model]
        return Z * np.sqrt(a**2 + b**2 + 2 * correlations[model] * a * b)

    change = level(desk.close_of())["change"]
    assert change == approx(mean_over_orders(figure), abs=0.01)
    assert min(abs(change[cause]) for cause in CAUSES if cause != "correlation") > 10


def test_so_are_those_of_a_day_on_which_correlations_move_and_a_share_splits():
    desk = desk_with({}, LINEAR, covariance="ewma", **NORMAL)
    split = {"symbol": "S", "date": on(1), "split": 4}
    desk.send(split, trade("S", 6000), *closes_on(1, S=24, V=17))
    matrices = [np.array(each["matrix"]) for each in select(desk.messages, "covariance")]

    def figure(positions, prices, volatility, correlation, _):
        amounts = np.array([1500 if positions else 1000, -500]) * ([96, 17] if prices else [100, 20])
        risks = amounts * np.sqrt(matrices[volatility].diagonal() / matrices[correlation].diagonal())
        return Z * np.sqrt(risks @ matrices[correlation] @ risks)

    assert level(desk.close_of())["change"] == approx(mean_over_orders(figure), rel=1e-9)
    assert causes(desk.close_of()) == set(CAUSES) - {"model"}


@pytest.mark.parametrize(
    ("records", "settings", "cause"),
    [
        ([trade("V", 300), *closes_on(1, S=100, V=20)], {}, "positions"),
        (closes_on(1, S=101, V=20), {}, "prices"),
        (closes_on(1, S=100, V=20), {"volatility": "ewma"}, "volatility"),
        ([*closes_on(1, S=103, V=21), *closes_on(2, S=103, V=21)], {"refit": {"every_bars": 1}}, "model"),
        ([{"symbol": "S", "date": on(1), "split": 2}, *closes_on(1, S=50, V=20)], {}, None),
    ],
)
def test_with_one_cause_at_a_close_the_others_are_zero(records, settings, cause):
    desk = desk_with({}, LINEAR, **STEADY | settings)
    desk.send(*records)
    assert causes(desk.close_of()) == {cause} - {None}
    assert count_changes_that_add_up(desk.messages)


@pytest.mark.parametrize("method", METHODS)
def test_between_closes_a_trade_or_a_tick_is_all_of_the_change_and_its_holding_is_the_one_mover(method):
    for record, cause in [(trade("V", 2000), "positions"), (tick("V", 20.2), "prices")]:
        desk = desk_with({}, LINEAR, method=method, mark_every="1s")
        desk.send(record, tick("S", 100, seconds=43_260))
        difference = value_at_risk(desk.last()) - value_at_risk(desk.close_of())
        assert level(desk.last())["change"] == dict.fromkeys(CAUSES, 0.0) | {cause: approx(difference, rel=1e-9)}
        assert level(desk.last())["movers"] == {"V": approx(difference, rel=1e-9)}


def test_a_hedge_is_named_for_the_fall_and_not_the_holding_whose_component_it_shrinks():
    desk = desk_with({}, {"S": 1000}, covariance="ewma", **NORMAL)
    (_, covariance), (_, variance) = desk.last("covariance")["matrix"]
    desk.send(trade("V", -100_000 * covariance / variance / 20), *closes_on(1, S=100.2, V=19.9))
    before, after = map(level, select(desk.messages, "portfolio", final=True))
    assert after["value_at_risk"] < 0.7 * before["value_at_risk"]
    assert abs(after["components"]["V"]) < 0.1 * after["value_at_risk"]
    assert list(after["movers"]) == ["V", "S"]
    assert after["movers"]["V"] == approx(after["change"]["positions"], rel=0.1)
    assert sum(after["movers"].values()) == approx(sum(after["change"].values()) - after["change"]["correlation"])


@pytest.mark.parametrize("volatility", ["gjr", "panel"])
def test_the_simulations_own_correlations_count_as_correlation(volatility):
    """Under `ccc` only theirs can move. A hedged book's symbols part by one deviation each, which moves no variance."""
    desk = desk_with({}, {"S": 1000, "V": 700}, volatility=volatility)
    moves = {each["symbol"]: each["price"] * np.exp(-each["volatility"]) for each in select(desk.messages, "asset")}
    desk.send(*closes_on(1, **moves))
    assert level(desk.close_of())["change"]["correlation"] > 0.01 * value_at_risk(desk.close_of())


def test_dividends_coupons_variation_and_expiry_are_not_trades():
    instruments = {"P": option("put", 105, days=1), "B": bond("2031-03-07", currency="USD")}
    instruments["V"] = {"kind": "future", "currency": "USD", "multiplier": 100}
    desk = desk_with(instruments, {"S": 100, "V": 5, "P": 100, "B": 1e5}, list(LAST_PRICES), mark_every="1s")
    desk.send({"symbol": "S", "date": on(1), "dividend": 1.0}, tick("V", 21), tick("S", 99, seconds=43_260))
    assert causes(desk.last()) == {"prices"}
    desk.send(*closes_on(1, **LAST_PRICES | {"S": 98, "V": 22}))
    assert desk.close_of()["cash"] == approx({"EUR": 100 + 700, "USD": 1000 + 2000})
    assert "positions" not in causes(desk.close_of())
    assert count_changes_that_add_up(desk.messages) > 2


def test_buying_an_option_or_a_symbol_that_had_no_price_is_a_change_of_positions():
    desk = desk_with({}, LINEAR, **STEADY)
    desk.send(trade("NEW", 500), tick("NEW", 40, seconds=43_260), tick("S", 100, seconds=43_320))
    assert causes(desk.last()) == {"positions"}
    assert list(level(desk.last())["movers"]) == ["NEW"]

    desk = desk_with({}, LINEAR, **STEADY)
    desk.send({"symbol": "P", "terms": option("put")}, trade("P", 1000), *closes_on(1, S=100, V=20))
    change = level(desk.close_of())["change"]
    assert change["positions"] < -100 * abs(change["prices"]) < 0  # which is a day's decay
    assert list(level(desk.close_of())["movers"]) == ["P"]


def test_a_parent_takes_a_trade_between_its_books_for_none():
    books = {"one": {"positions": LINEAR}, "two": {"positions": {"S": 200}}, "book": {"children": ["one", "two"]}}
    desk = desk_with({}, {}, portfolios=books, **STEADY)
    desk.send(trade("S", 700, portfolio="one"), trade("S", 500, portfolio="two"), *closes_on(1, S=101, V=20))
    assert causes(desk.close_of("book")) == {"prices"}
    assert causes(desk.close_of("one")) == {"positions", "prices"}


def test_a_restated_close_that_a_new_symbol_had_refitted_is_explained_and_is_the_next_ones_start():
    desk = desk_with({}, LINEAR, covariance="ogarch", mark_every="1s")
    desk.send(*closes_on(1, S=101, V=20), trade("NEW", 1, days=2), tick("NEW", 40, days=2, seconds=43_260))
    desk.send(closes_on(1, S=103)[0] | {"correction": True}, *closes_on(2, S=102, V=21, NEW=41))
    assert "model" in causes(desk.last(final=True, revision=1))
    assert count_changes_that_add_up(desk.messages) > 3


def test_a_trade_that_is_booked_late_is_published_as_of_the_prices_that_it_is_valued_at():
    desk = desk_with({}, LINEAR, **STEADY)
    desk.send(tick("S", 101, seconds=54_000), trade("S", 2000, seconds=36_000))
    assert (desk.last()["time"], desk.last()["value"]) == (f"{on(1)}T15:00:00Z", 2000 * 101 - 500 * 20)
    desk.send(*closes_on(1, S=101, V=20), *closes_on(2, S=102, V=20), trade("S", 3000, seconds=40_000))
    assert (desk.last()["time"], desk.last()["value"]) == (f"{on(3)}T00:00:00Z", 3000 * 102 - 500 * 20)


def test_other_settings_are_another_model_and_a_restart_keeps_the_explanation():
    desk = desk_with({}, LINEAR, **STEADY)
    desk.send(*closes_on(1, S=101, V=20))
    desk.restart()
    assert desk.universe.last_results()[-1].risk[-1].change.prices == level(desk.close_of())["change"]["prices"] > 0
    desk.restart(distribution="t", method="parametric", confidence=[0.95, 0.99])
    assert [each.change for each in desk.universe.last_results()[-1].risk] == [None, None]
    desk.send(*closes_on(2, S=101, V=20))
    assert causes(desk.close_of()) == {"model"}
    assert count_changes_that_add_up(desk.messages) == 2


@pytest.mark.parametrize("at_close", [True, False])
def test_an_exception_names_the_losers_in_their_own_standard_deviations(at_close):
    instruments = {"V": {"currency": "USD"}, "Y2": {"differences": True}}
    desk = desk_with(instruments, {"S": 1000, "V": 500, "Y2": 1000}, ["S", "V", "USD", "Y2", "Y10"], mark_every="1s")
    covariance = np.array(desk.last("covariance")["matrix"])
    moves = {"Y2": 4.6, "USD": 0.89, "V": 19, "S": 90}
    repeated = [(symbol, price) for symbol, price in moves.items() for _ in range(3)]  # or they would be bad prints
    ticks = [tick(symbol, price, seconds=43_200 + row) for row, (symbol, price) in enumerate(repeated)]
    desk.send(trade("S", 0, seconds=100), *(closes_on(1, **moves, Y10=4) if at_close else ticks))
    (alert,) = desk.alerts(kind="exception", portfolio="book")
    losses = {"S": 10_000, "V": 500 * (20 * 0.9 - 19 * 0.89)}
    deviations = {"S": 100_000 * np.sqrt(covariance[0, 0]), "V": 9000 * np.sqrt(covariance[1:3, 1:3].sum())}
    assert alert["losses"] == [
        {"holding": name, "loss": approx(loss), "standard_deviations": approx(loss / deviations[name])}
        for name, loss in losses.items()
    ]


def test_on_its_markets_holiday_a_holding_moves_only_with_its_currency():
    prices = world.closes({"SONY": "XTKS", "JPY": "XETR"}, 130, first="2023-09-01")[:"2024-02-09"]
    instruments = {"SONY": {"calendar": "XTKS", "currency": "JPY"}, "JPY": {"calendar": "XETR", "rate": "JPY/EUR"}}
    settings = {"volatility": "ewma", "covariance": "ewma", "min_history": 40, "currency": "EUR", "horizons": []}
    book = {"book": {"positions": {"SONY": 10}}}
    desk = Desk(world.as_records(prices), symbols=list(prices), instruments=instruments, portfolios=book, **settings)
    volatility = desk.last("asset", symbol="JPY")["volatility"]
    desk.send({"symbol": "JPY", "date": "2024-02-12", "close": 0.95 * prices.JPY.iloc[-1]}, ends=True)
    (loss,) = desk.alerts(kind="exception", portfolio="book")[-1]["losses"]
    assert loss["standard_deviations"] == approx(0.05 / volatility)


def test_a_gain_that_time_decay_has_yet_to_complete_does_not_use_up_the_days_alert():
    desk = desk_with({"P": option("put", 90, days=1, implied_volatility=0.6)}, {"P": -1000}, mark_every="1s")
    assert value_at_risk(desk.close_of()) < 0
    desk.send(tick("S", 100, seconds=60))
    assert 0 < desk.last()["pnl"] < -value_at_risk(desk.close_of())
    desk.send(*closes_on(1, S=85, V=20))
    assert [alert["loss"] for alert in desk.alerts(portfolio="book")] == [approx(5000, abs=10)]


def test_an_options_own_standard_deviation_is_that_of_a_book_with_nothing_else():
    books = {"book": {"positions": {"S": 100, "P": -1000}}, "alone": {"positions": {"P": -1000}}}
    desk = desk_with({"P": option("put")}, {}, portfolios=books)
    volatility = desk.close_of("alone")["volatility"]
    desk.send(*closes_on(1, S=92, V=28))
    worst, _ = desk.alerts(kind="exception", portfolio="book")[0]["losses"]
    loss = -desk.close_of("alone")["pnl"]
    assert worst == {"holding": "P", "loss": approx(loss), "standard_deviations": approx(loss / volatility)}


@pytest.mark.parametrize(
    "records",
    [
        [{"symbol": "V", "date": on(1), "delisted": True, "payout": 20}, *closes_on(1, S=100.5, V=20)],
        closes_on(1, S=100.5, V=-1),
    ],
)
def test_a_holding_that_is_paid_out_or_loses_its_price_is_no_change_of_volatility_or_correlation(records):
    desk, without = (desk_with({}, held, covariance="dcc") for held in ({"S": 1000, "V": 2000}, {"S": 1000}))
    fall = value_at_risk(without.close_of()) - value_at_risk(desk.close_of())
    for each in (desk, without):
        each.send(*records, ends=True)
    expected = level(without.close_of())["change"]
    assert level(desk.close_of())["change"] == approx(expected | {"prices": expected["prices"] + fall}, abs=1e-6)
    movers = level(desk.close_of())["movers"]
    assert abs(movers["S"]) < 0.1 * abs(movers["V"])


def test_nor_is_one_that_gets_its_price_back():
    desk = desk_with({}, {"S": 1000, "V": 2000}, covariance="dcc", volatility="constant", **NORMAL)
    desk.send(*closes_on(1, S=100, V=-1), *closes_on(2, S=100, V=20))
    assert causes(desk.close_of()) == {"prices"}


def test_a_symbol_that_leaves_its_stand_in_has_a_new_model():
    desk = desk_with({}, LINEAR, **STEADY)
    desk.send(trade("NEW", 1000), tick("NEW", 50, seconds=43_260))
    for count, day in enumerate(day for day in range(1, 44) if day % 7 not in (3, 4)):
        desk.send(*closes_on(day, S=100, V=20, NEW=50 + count % 2 / 2))
    closes = select(desk.messages, "portfolio", final=True)[2:]
    greatest_fall = min(closes, key=lambda each: sum(level(each)["change"].values()))
    change = level(greatest_fall)["change"]
    assert change["model"] == approx(sum(change.values()), rel=0.02)
    assert change["model"] < -3000
    assert (change["volatility"], change["correlation"]) == (0, 0)
    assert level(greatest_fall)["movers"]["NEW"] == approx(change["model"], rel=0.1)


def test_a_bond_that_matures_is_the_mover_for_the_interest_that_it_no_longer_earns():
    desk = desk_with({"B": bond(on(1))}, {"S": 1000, "B": 1e7}, list(LAST_PRICES), **STEADY)
    desk.send(*closes_on(1, **LAST_PRICES | {"S": 100.5}))
    assert causes(desk.close_of()) == {"prices"}
    movers = level(desk.close_of())["movers"]
    assert movers["B"] > 1000
    assert 0 < movers["S"] < 0.005 * value_at_risk(desk.close_of())


@pytest.mark.parametrize("method", ["robust", "historical"])
def test_a_crash_that_only_the_simulations_answer_is_put_down_to_the_holding_that_crashed(method):
    prices = {symbol: calm.PRICES[symbol][calm.START - 1] for symbol in "AB"}
    book = {"positions": {symbol: 1e5 / price for symbol, price in prices.items()}}
    desk = calm.desk_of(book, volatility="constant", method=method, confidence=[0.99], horizons=[])
    desk.send(calm.close("A", calm.START, 0.87 * prices["A"]), calm.close("B", calm.START, prices["B"]))
    movers = level(desk.close_of())["movers"]
    assert abs(movers.get("B", 0)) < 0.2 * abs(movers["A"])
