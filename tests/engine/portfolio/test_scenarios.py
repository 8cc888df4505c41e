"""Shifts, inferred moves and the reverse question, as the engine publishes them."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from tests.support.records import Desk
from tests.support.series import records, simulate, to_prices
from volstream.config.universe import UniverseSettings

SYMBOLS = ["A", "B", "F", "Y", "USD", "TWIN"]
RETURNS = simulate(130, 6, seed=4)
PRICES = to_prices(RETURNS) * [1, 1, 1, 1, 0.009, 1]
PRICES[:, 3] = np.log(PRICES[:, 3] / PRICES[-1, 3]) * 5 - 0.2  # a yield that is below zero
PRICES[:, 5] = 2 * PRICES[:, 0]
SETTINGS = {
    "symbols": SYMBOLS,
    "currency": "EUR",
    "instruments": {
        "B": {"currency": "USD"},
        "F": {"kind": "future", "currency": "USD", "multiplier": 10},
        "Y": {"differences": True},
        "USD": {"rate": "USD/EUR"},
    },
    "volatility": "ewma",
    "covariance": "ewma",
    "min_history": 60,
    "horizons": [],
}
BOOK = {"positions": {"A": 1000, "B": 2000, "F": -100, "Y": -5000}, "cash": {"USD": 50_000}}


def pnl_of(returns):
    """Of BOOK, for returns of the first five symbols."""
    a, b, future, _, dollar = PRICES[-1, :5]
    a_after, b_after, future_after, _, dollar_after = PRICES[-1, :5] * np.exp(returns)
    in_dollars = 2000 * b_after + 50_000 - 1000 * (future_after - future)
    return 1000 * (a_after - a) - 5000 * returns[3] + in_dollars * dollar_after - (2000 * b + 50_000) * dollar


def desk_of(scenarios, book=BOOK, prices=PRICES):
    return Desk(records(prices, SYMBOLS), **SETTINGS, portfolios={"book": book}, scenarios=scenarios)


def covariance_of(desk):
    return np.array(desk.last("covariance")["matrix"])


def test_shifts_move_any_price_by_points_and_override_a_date():
    scenarios = {
        "points": {"shifts": {"Y": 1, "A": -5}, "shocks": {"USD": 0.1}},
        "past": {"date": "2020-01-11", "shifts": {"Y": 1}},
    }
    points, past = desk_of(scenarios).close_of()["scenarios"].values()
    assert points["pnl"] == approx(pnl_of(np.array([np.log1p(-5 / PRICES[-1, 0]), 0, 0, 1, np.log(1.1)])))
    assert points.keys() == {"pnl", "volatility", "risk"}
    assert past["pnl"] == approx(pnl_of(np.array([*RETURNS[9, :3], 1, RETURNS[9, 4]])))


def test_inferred_moves_are_conditional_expectations_and_can_be_stated_again():
    desk = desk_of({"hike": {"shocks": {"F": -0.2}, "shifts": {"USD": -0.05}, "infer": True}})
    outcome, covariance = desk.close_of()["scenarios"]["hike"], covariance_of(desk)
    given = np.log([0.8, 1 - 0.05 / PRICES[-1, 4]])
    returns = covariance[:5, [2, 4]] @ np.linalg.solve(covariance[np.ix_([2, 4], [2, 4])], given)
    assert outcome["inferred"] == ["A", "B", "Y"]
    assert outcome["shocks"] == approx({"A": np.expm1(returns[0]), "B": np.expm1(returns[1])})
    assert (outcome["shifts"], outcome["pnl"]) == (approx({"Y": returns[3]}), approx(pnl_of(returns)))

    desk = desk_of({"hike": {"shifts": {"Y": 1}, "infer": True}})
    assert desk.close_of()["scenarios"]["hike"]["pnl"] == approx(pnl_of(covariance[:5, 3] / covariance[3, 3]))


def test_twins_infer_what_one_does_and_their_difference_infers_nothing_wild():
    shocks = {"one": {"A": -0.1}, "both": {"A": -0.1, "TWIN": -0.1}, "apart": {"A": -0.19, "TWIN": 0}}
    desk = desk_of({name: {"shocks": each, "infer": True} for name, each in shocks.items()})
    one, both, apart = desk.close_of()["scenarios"].values()
    assert both["shocks"] == approx(one["shocks"], rel=1e-4) == apart["shocks"]
    assert ("notes" in both, "nearly always move together" in apart["notes"][0]) == (False, True)


def test_what_cannot_be_inferred_or_priced_is_named():
    young = PRICES.copy()
    young[:-3, 1] = np.nan
    scenarios = {
        "to it": {"shocks": {"A": -0.1}, "infer": True},
        "from it": {"shocks": {"B": -0.1}, "infer": True},
        "to zero": {"shocks": {"A": -1}, "infer": True},
        "no date": {"date": "1987-10-19", "shocks": {"A": -0.1}, "infer": True},
        "reverse": {"loss": 10_000},
    }
    desk = desk_of(scenarios, prices=young)
    to_it, from_it, to_zero, no_date, reverse = desk.close_of()["scenarios"].values()
    for outcome in (to_it, reverse):
        assert (outcome["unmoved"], "B" in outcome["shocks"]) == (["B"], False)
        assert outcome["notes"][0] == "B: the model does not cover it, so it is left where it is"
    assert (reverse["pnl"], reverse["notes"][1]) == (approx(-10_000), "B: it is left out of the P&L and the risk")
    assert from_it["pnl"] is to_zero["pnl"] is no_date["pnl"] is None
    assert from_it["notes"][0] == "B: nothing is inferred from it, as the model does not cover it"
    assert to_zero["notes"][0] == "A: nothing is inferred from it, as its new price is not positive"
    assert no_date["notes"] == ["there are no returns for 1987-10-19"]

    desk.send({"portfolio": "book", "symbol": "NEW", "quantity": 5}, *records(PRICES[-1:], SYMBOLS, 131), ends=True)
    assert all("NEW" in outcome["unpriced"] for outcome in desk.close_of()["scenarios"].values())


def test_the_most_likely_move_that_loses_an_amount_is_a_general_solvers_across_currencies():
    desk = desk_of({"reverse": {"loss": 60_000}})
    outcome, root = desk.close_of()["scenarios"]["reverse"], np.linalg.cholesky(covariance_of(desk)[:5, :5])
    loses = {"type": "eq", "fun": lambda z: pnl_of(root @ z) / 60_000 + 1}
    best = minimize(lambda z: z @ z / 100, -np.ones(5), method="SLSQP", constraints=loses, tol=1e-15).x
    a, b, future, points, dollar = root @ best
    assert (outcome["pnl"], outcome["distance"]) == approx((-60_000, np.linalg.norm(best)))
    assert [*outcome["shocks"].values()] == approx(np.expm1([a, b, future, dollar]), rel=1e-4)
    assert outcome["shifts"] == approx({"Y": points}, rel=1e-4)

    again = desk_of({"again": {key: outcome[key] for key in ("shocks", "shifts")}}).close_of()["scenarios"]["again"]
    assert (again["pnl"], again["volatility"]) == approx((-60_000, outcome["volatility"]))


def test_shares_can_lose_nearly_all_their_value_and_no_more_and_cash_nothing():
    scenarios = {"most": {"loss": 99_000}, "more": {"loss": 101_000}}
    most, more = desk_of(scenarios, {"weights": {"A": 0.5, "B": 0.5}, "value": 1e5}).close_of()["scenarios"].values()
    assert (most["pnl"], more["pnl"]) == (approx(-99_000), None)
    assert more["notes"][0].startswith("no move was found that loses 101,000: the most")
    assert more["notes"][0].endswith(("is 100,000", "is 99,999"))
    in_cash = desk_of(scenarios, {"cash": {"EUR": 1e5}}).close_of()["scenarios"]["most"]
    assert in_cash["notes"] == ["no move was found that loses 99,000: nothing is at risk"]


def test_shifts_and_bounds_by_symbol_follow_a_new_name():
    rule = {"objective": "minimum_variance", "symbols": ["A", "B"], "by_symbol": {"A": {"max_weight": 0.1}}}
    desk = desk_of({"fall": {"shifts": {"A": -5}}}, BOOK | {"rebalance": rule}, PRICES[:-1])
    last = records(PRICES[-1:], ["Z", *SYMBOLS[1:]], len(PRICES) - 1)
    desk.send({"symbol": "A", "date": last[0]["date"], "renamed": "Z"}, *last, ends=True)
    assert desk.close_of()["scenarios"]["fall"]["pnl"] == approx(-5000)
    assert desk.last("weights")["weights"]["Z"] == approx(0.1)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"shifts": {"Z": 1}}, "shifts 'Z', which is not in symbols"),
        ({"shifts": {"A": 1}, "shocks": {"A": 0.1}}, "'A' is in both shocks and shifts"),
        ({"loss": 5, "shocks": {"A": 0.1}}, "loss asks for the move"),
        ({"loss": -5}, "greater than 0"),
        ({"infer": True}, "infer needs a move"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(scenario, message):
    with pytest.raises(ValueError, match=message):
        UniverseSettings.model_validate(SETTINGS | {"scenarios": {"bad": scenario}})


def test_the_question_on_request_is_answered_for_a_parent_in_its_currency_at_the_latest_prices():
    portfolios = {"book": {"positions": {"F": 10}}, "firm": {"children": ["book"], "currency": "USD"}}
    desk = Desk(records(PRICES, SYMBOLS), **SETTINGS, portfolios=portfolios, scenarios={"reverse": {"loss": 500}})
    snapshot = desk.universe.view(0).portfolios
    in_euros = snapshot.reverse_stress("book", 500).outcome
    assert in_euros.shocks == desk.close_of()["scenarios"]["reverse"]["shocks"]
    assert 100 * PRICES[-1, 2] * in_euros.shocks["F"] * PRICES[-1, 4] * (1 + in_euros.shocks["USD"]) == approx(-500)

    price = 1.01 * PRICES[-1, 2]
    desk.send({"symbol": "F", "time": "2020-05-11T12:00:00Z", "price": price})
    answer = desk.universe.view(0).portfolios.reverse_stress("firm", 500)
    assert (answer.currency, answer.outcome.shocks) == ("USD", approx({"F": -500 / (100 * price)}))
    for loss in (0, -1, np.nan, np.inf):
        with pytest.raises(ValueError, match="loss must be a positive amount"):
            snapshot.reverse_stress("book", loss)
