"""A rebalancer's advice, as the engine publishes it."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from tests.support.records import Desk
from tests.support.series import records, simulate, to_prices
from volstream.config.universe import UniverseSettings

SYMBOLS = ["A", "B", "C", "D", "F", "USD"]
PRICES = to_prices(simulate(130, 6, seed=3) * [0.6, 1, 1.6, 2, 1, 0.5]) * [1, 1, 1, 1, 1, 0.009]
SETTINGS = {
    "symbols": SYMBOLS,
    "currency": "EUR",
    "instruments": {"D": {"currency": "USD"}, "F": {"kind": "future", "multiplier": 10}, "USD": {"rate": "USD/EUR"}},
    "volatility": "ewma",
    "covariance": "ewma",
    "min_history": 60,
    "horizons": [],
}
HELD = {"A": 1000, "B": 2500, "C": 3000, "D": 4000}
RULES = {
    "minimum_variance": {},
    "risk_parity": {},
    "maximum_sharpe": {"expected_returns": {"A": 3e-4, "B": 5e-4, "C": 4e-4, "D": 2e-4}},
    "volatility_target": {"volatility": 0.004},
}


def book(objective="minimum_variance", positions=HELD, cash=0, **rule):
    rebalance = {"objective": objective, **RULES[objective], **rule}
    return {"positions": positions, "cash": {"EUR": cash}, "rebalance": rebalance}


def desk_of(books, prices=PRICES, **settings):
    return Desk(records(prices, SYMBOLS), **SETTINGS | settings, portfolios=books)


def advice(desk, name):
    return desk.last("weights", portfolio=name)


def unit_weights(desk, name):
    """Of one share of each."""
    return PRICES[-1, :4] * [1, 1, 1, PRICES[-1, 5]] / desk.close_of(name)["value"]


def trades_of(desk, name):
    """As changes of weight."""
    return np.array([advice(desk, name)["trades"][symbol] for symbol in "ABCD"]) * unit_weights(desk, name)


def volatility_of(desk, weights, future=0.0):
    """As an expression. D is held in dollars."""
    exposures = cp.hstack([weights, future, weights[3]])
    return cp.norm(np.linalg.cholesky(np.array(desk.last("covariance")["matrix"])).T @ exposures)


def least(objective, constraints):
    cp.Problem(cp.Minimize(100 * objective), constraints).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)


def test_cost_turnover_bounds_by_symbol_and_a_hedge_give_the_weights_of_the_problem_in_the_manual():
    rule = {"cost": 0.002, "hurdle": 0.5, "by_symbol": {"A": {"max_weight": 0.45}, "D": {"min_weight": 0.25}}}
    hedged = HELD | {"F": -900}
    books = {"cost": book(**rule), "limit": book(**rule, max_turnover=0.05), "hedged": book(positions=hedged, **rule)}
    desk = desk_of(books)
    present = np.array([*HELD.values()]) * unit_weights(desk, "cost")
    future = -900 * 10 * PRICES[-1, 4] / desk.close_of("hedged")["value"]
    found = set()
    for name, limit, hedge in (("cost", 1, 0.0), ("limit", 0.05, 0.0), ("hedged", 1, future)):
        weights = cp.Variable(4, nonneg=True)
        traded, volatility = cp.norm1(weights - present), volatility_of(desk, weights, hedge)
        bounds = [weights[0] <= 0.45, weights[3] >= 0.25]
        least(volatility + 0.5 * 0.002 * traded, [cp.sum(weights) == 1, traded / 2 <= limit, *bounds])
        message = advice(desk, name)
        assert [*message["weights"].values()] == approx(weights.value, abs=2e-5)
        assert present + trades_of(desk, name) == approx(weights.value, abs=2e-5)
        expected = (traded.value / 2, 0.002 * traded.value, volatility.value)
        assert (message["turnover"], message["cost"], message["volatility"]) == approx(expected, rel=1e-3)
        found.add(round(message["weights"]["B"], 3))
    assert len(found) == 3, "each setting must matter, or the test would not see it ignored"
    assert advice(desk, "hedged")["notes"] == ["F: left as held, with the risk counted to first order"]


@pytest.mark.parametrize("objective", RULES)
def test_every_objective_trades_whole_lots_within_the_turnover_and_less_at_a_cost(objective):
    lots = {"lot": 10, "by_symbol": {"D": {"lot": 25}}}
    rules = {"free": {}, "dear": {"cost": 0.003}, "too dear": {"cost": 0.2}, "lots": lots | {"max_turnover": 0.03}}
    desk = desk_of({name: book(objective, **rule) for name, rule in rules.items()})
    free, dear, too_dear, in_lots = (advice(desk, name) for name in rules)
    assert free["turnover"] > dear["turnover"] > too_dear["turnover"] == 0
    assert set(too_dear["trades"].values()) == {0}
    assert "no trade is worth its cost" in too_dear["notes"]

    trades = trades_of(desk, "lots")
    assert (np.array([*in_lots["trades"].values()]) % [10, 10, 10, 25] == 0).all()
    assert 0.025 < in_lots["turnover"] == approx(-trades[trades < 0].sum())
    assert in_lots["turnover"] <= 0.03
    assert trades.sum() <= 0
    present = np.array([*HELD.values()]) * unit_weights(desk, "lots")
    assert [*in_lots["weights"].values()] == approx(present + trades)


def test_cash_bounds_out_of_reach_and_large_lots_get_advice_and_a_reason():
    books = {
        "cash": book(positions={}, cash=1e6, max_turnover=0.1),
        "cash at once": book(positions={}, cash=1e6, cost=0.001),
        "scaled cash": book("risk_parity", positions={}, cash=1e6, max_turnover=0.1, volatility=0.005),
        "parity": book("risk_parity"),
        "free": book(),
        "beyond": book(positions={"A": 1000}, max_weight=0.5, max_turnover=0.1),
        "dropped": book(symbols=["A", "B"], positions={"A": 1000, "C": 1000}, max_turnover=0.1),
        "lumpy": book(max_turnover=0.01, lot=1000),
    }
    desk = desk_of(books)
    cash, at_once, scaled, parity, free, beyond, dropped, lumpy = (advice(desk, name) for name in books)
    assert cash["weights"] == approx({name: weight / 10 for name, weight in free["weights"].items()}, abs=1e-7)
    assert cash["notes"] == ["cash is 90% of the value after the trades, because of max_turnover"]
    assert (at_once["weights"], at_once["cost"]) == (approx(free["weights"], abs=1e-6), approx(0.001))
    assert scaled["weights"] == approx({name: weight / 10 for name, weight in parity["weights"].items()}, abs=1e-7)
    assert scaled["notes"][0].endswith("not 0.005, because of max_turnover")
    assert (beyond["weights"]["A"], sum(beyond["weights"].values())) == approx((0.9, 1))
    assert beyond["notes"] == ["A: its weight of 0.9 is beyond its bound of 0.5, because of max_turnover"]
    assert dropped["trades"]["C"] * unit_weights(desk, "dropped")[2] == approx(-0.1)
    assert sum(dropped["weights"].values()) == approx(1)
    assert "C: its weight" in dropped["notes"][0]
    assert (lumpy["turnover"], "whole lots" in lumpy["notes"][0]) == (0, True)


@pytest.mark.parametrize(
    ("symbol", "factor", "frozen", "cause"),
    [
        ("C", np.nan, "C", "its price is stale or in doubt"),
        ("C", 0.01, "C", "its price is stale or in doubt"),
        ("USD", np.nan, "D", "the exchange rate USD is stale or in doubt"),
    ],
    ids=["missing", "doubtful", "rate"],
)
def test_what_is_stale_or_doubtful_is_not_traded_and_its_risk_counts(symbol, factor, frozen, cause):
    books = {objective: book(objective) for objective in RULES}
    books["dropped"] = book(symbols=["A", "B"])
    books["not held"] = book(positions={"A": 1000})
    books["alone"] = book("risk_parity", positions={frozen: 1000}, volatility=0.005)
    desk = desk_of(books, PRICES[:-1])
    last = PRICES[-1:].copy()
    last[0, SYMBOLS.index(symbol)] *= factor
    desk.send(*records(last, SYMBOLS, len(PRICES) - 1), ends=True)
    for name in books:
        message = advice(desk, name)
        assert (message["status"], message["trades"][frozen]) == ("stale", 0), name
        assert f"{frozen}: it is not traded, as {cause}" in message["notes"]
        assert any(message["trades"].values()) == (name != "alone")

    found = advice(desk, "minimum_variance")["weights"]
    weights = cp.Variable(4, nonneg=True)
    least(volatility_of(desk, weights), [cp.sum(weights) == 1, weights["ABCD".index(frozen)] == found[frozen]])
    assert found[frozen] > 0.1
    assert [*found.values()] == approx(weights.value, abs=2e-5)


def test_what_is_delisted_is_not_traded_and_its_payout_is_invested():
    desk = desk_of({"book": book(cost=0.001)}, PRICES[:-1])
    last = records(PRICES[-1:], SYMBOLS, len(PRICES) - 1)
    desk.send({"symbol": "A", "date": last[0]["date"], "delisted": True}, *last, ends=True)
    message = advice(desk, "book")
    assert (list(message["trades"]), sum(message["weights"].values())) == (["B", "C", "D"], approx(1))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"cost": 10}, "10 basis points are 0.001"),
        ({"by_symbol": {"Z": {"lot": 5}}}, "by_symbol names 'Z', which is not in symbols"),
        ({"max_weight": 0.3, "by_symbol": {"A": {"min_weight": 0.4}}}, "by_symbol.A: its most weight, 0.3, is below"),
        ({"symbols": ["A", "B"], "by_symbol": {"C": {"max_weight": 0.4}}}, "bounds for 'C', which it does not weigh"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(rule, message):
    with pytest.raises(ValueError, match=message):
        UniverseSettings.model_validate(SETTINGS | {"portfolios": {"book": book(**rule)}})


@pytest.mark.soak
@pytest.mark.parametrize("span", ["1987 to 2009", "2006 to 2017"])
def test_on_the_dow_a_cost_cuts_turnover_to_a_fifth_for_at_most_3_percent_more_volatility(data, span):
    from benchmarks.rebalancing import DOW_FILES, RULES, follow

    rules = {name: RULES[name] for name in ("free", "cost", "cost and limit")}
    free, *others = follow(DOW_FILES[span](), rules).values()
    for each in others:
        assert each.turnover <= free.turnover / 5
        assert each.volatility <= 1.03 * free.volatility
