"""Options and bonds in scenarios, against QuantLib; and beside a rebalancer."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests.support.records import Desk
from tests.support.series import records, simulate, to_prices

SYMBOLS = ["SPX", "VIX", "Y02", "Y05", "USD"]
RETURNS = simulate(130, 5, seed=6) * [1, -5, 4, 4, 0.5]
PATHS = np.log(to_prices(RETURNS) / to_prices(RETURNS)[-1])
NOW = np.array([100, 20, 3.0, 3.5, 0.9])
IN_DIFFERENCES = np.array([False, False, True, True, False])
PRICES = np.where(IN_DIFFERENCES, NOW + PATHS, NOW * np.exp(PATHS))
TODAY = ql.Date(10, 5, 2020)
DAYS = 60
OPTION = {"kind": "option", "underlying": "SPX", "strike": 100.5, "multiplier": 100, "implied_volatility": "VIX"}
OPTION |= {"expiry": TODAY.to_date() + datetime.timedelta(DAYS), "interest_rate": 0.02}
INSTRUMENTS = {
    "SPX": {"currency": "USD"},
    "USD": {"rate": "USD/EUR"},
    "CALL": OPTION | {"right": "call"},
    "PUT": OPTION | {"right": "put"},
    "NOTE": {"kind": "bond", "currency": "USD", "coupon": 0.04, "maturity": "2024-02-15", "curve": "UST"},
}
SETTINGS = {
    "symbols": SYMBOLS,
    "currency": "EUR",
    "curves": {"UST": {"2y": "Y02", "5y": "Y05"}},
    "instruments": INSTRUMENTS,
    "volatility": "ewma",
    "covariance": "ewma",
    "method": "historical",
    "min_history": 60,
    "horizons": [],
}
MIXED = {"CALL": -30, "PUT": -45, "NOTE": 500_000, "SPX": 200}


def option_value(right, spot, implied):
    discount = np.exp(-0.02 * DAYS / 365)
    return 100 * ql.blackFormula(right, 100.5, spot / discount, implied / 100 * np.sqrt(DAYS / 365), discount)


def bond_terms(coupon, start, maturity):
    schedule = ql.MakeSchedule(start, maturity, ql.Period(6, ql.Months), backwards=True)
    return schedule, ql.ActualActual(ql.ActualActual.Bond, schedule), [coupon]


def note_value(two_years, five_years):
    """Of a face amount of 1, on a curve that QuantLib bootstraps from par bonds."""
    ql.Settings.instance().evaluationDate = TODAY
    helpers = []
    for years, par_yield in ((2, two_years), (5, five_years)):
        schedule, basis, coupons = bond_terms(par_yield / 100, TODAY, TODAY + ql.Period(years, ql.Years))
        helpers.append(
            ql.FixedRateBondHelper(ql.makeQuoteHandle(100.0), 0, 100.0, schedule, coupons, basis, ql.Unadjusted)
        )
    curve = ql.PiecewiseLogLinearDiscount(TODAY, helpers, ql.Actual365Fixed())
    schedule, basis, coupons = bond_terms(0.04, ql.Date(15, 2, 2020), ql.Date(15, 2, 2024))
    note = ql.FixedRateBond(0, 1.0, schedule, coupons, basis, ql.Unadjusted)
    note.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
    return note.NPV()


def value(positions, prices):
    spot, implied, two_years, five_years, dollar = prices
    calls, puts = (option_value(right, spot, implied) for right in (ql.Option.Call, ql.Option.Put))
    units = {
        "CALL": calls,
        "PUT": puts,
        "SPX": spot,
        "NOTE": note_value(two_years, five_years) if "NOTE" in positions else 0,
    }
    return dollar * sum(quantity * units[name] for name, quantity in positions.items())


def pnl_of(positions, *moves):
    """After the shocks and shifts of some scenarios or outcomes."""
    prices = NOW.copy()
    for move in moves:
        prices *= [1 + move.get("shocks", {}).get(symbol, 0) for symbol in SYMBOLS]
        prices += [move.get("shifts", {}).get(symbol, 0) for symbol in SYMBOLS]
    return value(positions, prices) - value(positions, NOW)


def desk_of(positions, scenarios, prices=PRICES, **settings):
    settings = SETTINGS | {"portfolios": {"book": {"positions": positions}}} | settings
    return Desk(records(prices, SYMBOLS[: prices.shape[1]]), **settings, scenarios=scenarios)


def test_every_kind_of_scenario_revalues_options_and_bonds_in_full_in_another_currency():
    scenarios = {
        "stated": {"shocks": {"SPX": -0.2, "USD": 0.05}, "shifts": {"VIX": 25, "Y02": -4, "Y05": -3}},
        "inferred": {"shifts": {"Y05": 1}, "infer": True},
        "past": {"date": "2020-01-11"},
        "reverse": {"loss": 50_000},
    }
    stated, inferred, past, reverse = desk_of(MIXED, scenarios).close_of()["scenarios"].values()
    assert stated["pnl"] == approx(pnl_of(MIXED, scenarios["stated"]), abs=0.01)
    assert inferred["inferred"] == ["SPX", "VIX", "Y02", "USD"]
    assert inferred["pnl"] == approx(pnl_of(MIXED, scenarios["inferred"], inferred), abs=0.01)
    repeated = np.where(IN_DIFFERENCES, NOW + RETURNS[9], NOW * np.exp(RETURNS[9]))
    assert past["pnl"] == approx(value(MIXED, repeated) - value(MIXED, NOW), abs=0.01)
    assert reverse["pnl"] == approx(-50_000) == pnl_of(MIXED, reverse)


def test_a_short_straddle_has_two_answers_and_a_long_option_cannot_lose_more_than_its_premium():
    fixed = {name: INSTRUMENTS[name] | {"implied_volatility": 0.2} for name in ("CALL", "PUT")}
    straddle = {"CALL": -1, "PUT": -1}
    books = {"book": {"positions": straddle, "currency": "USD"}, "long": {"positions": {"PUT": 1}, "currency": "USD"}}
    premium = option_value(ql.Option.Put, 100, 20)
    scenarios = {"less": {"loss": 0.9 * premium}, "more": {"loss": 1.01 * premium}}
    desk = desk_of({}, scenarios, portfolios=books, instruments=INSTRUMENTS | fixed)

    outcome = desk.close_of()["scenarios"]["less"]
    log_returns = np.linspace(-0.2, 0.2, 4001)
    loses = [pnl_of(straddle, {"shocks": {"SPX": np.expm1(each)}}) / 0.9 < -0.9 * premium for each in log_returns]
    nearest = min(log_returns[loses], key=abs)
    assert np.log1p(outcome["shocks"]["SPX"]) == approx(nearest, abs=1e-4)
    assert outcome["distance"] == approx(abs(nearest) / desk.last("asset", symbol="SPX")["volatility"], rel=2e-3)
    assert "another move loses as much" in outcome["notes"][0]

    less, more = desk.close_of("long")["scenarios"].values()
    assert (less["pnl"], more["pnl"]) == (approx(-0.9 * premium), None)
    assert more["notes"][0].endswith(f"is {premium:.4g}")


def test_an_implied_volatility_below_zero_is_no_price_and_no_answer():
    instruments = INSTRUMENTS | {"VIX": {"differences": True}}
    straddle = {"CALL": 1, "PUT": 1}
    scenarios = {"below": {"shifts": {"VIX": -25}}, "reverse": {"loss": 0.95 * value(straddle, NOW)}}
    below, reverse = desk_of(straddle, scenarios, instruments=instruments).close_of()["scenarios"].values()
    assert (below["pnl"], sorted(below["unpriced"])) == (None, ["CALL", "PUT"])
    assert "it has no price after this move" in below["notes"][0]
    assert reverse["pnl"] == approx(-scenarios["reverse"]["loss"]) == pnl_of(straddle, reverse)


def test_an_option_with_its_own_quotes_keeps_its_implied_volatility():
    quoted = {key: each for key, each in INSTRUMENTS["PUT"].items() if key != "implied_volatility"}
    scenarios = {"fall": {"shocks": {"SPX": -0.1}}, "past": {"date": "2020-01-11"}, "reverse": {"loss": 100}}
    desk = desk_of({"PUT": -1}, scenarios, PRICES[:-1], instruments=INSTRUMENTS | {"PUT": quoted})
    last = np.append(NOW, option_value(ql.Option.Put, 100, 20) / 100)
    desk.send(*records(last[None], [*SYMBOLS, "PUT"], len(PRICES) - 1), ends=True)
    fall, past, reverse = desk.close_of()["scenarios"].values()
    assert fall["pnl"] == approx(pnl_of({"PUT": -1}, scenarios["fall"]))
    assert past["pnl"] == approx(
        pnl_of({"PUT": -1}, {"shocks": {"SPX": np.expm1(RETURNS[9, 0]), "USD": np.expm1(RETURNS[9, 4])}})
    )
    assert reverse["pnl"] == approx(-100) == pnl_of({"PUT": -1}, reverse)


@pytest.mark.parametrize("method", ["historical", "robust"])
def test_doubled_volatilities_give_a_curved_book_the_risk_of_doubled_returns(method):
    doubled = np.where(IN_DIFFERENCES, NOW + 2 * PATHS, NOW * np.exp(2 * PATHS))
    book = desk_of(MIXED, {"storm": {"volatility": 2}}, method=method).close_of()
    expected = desk_of(MIXED, {}, doubled, method=method).close_of()["risk"][-1]["value_at_risk"]
    assert book["scenarios"]["storm"]["risk"][-1]["value_at_risk"] == approx(expected, rel=1e-4)
    assert expected != approx(2 * book["risk"][-1]["value_at_risk"], rel=0.01)


def test_a_rebalancer_leaves_contracts_alone_and_counts_their_first_order_risk():
    positions = {"SPX": 2000, "USD": 200_000, "PUT": 10, "NOTE": 100_000}
    rule = {"objective": "minimum_variance", "symbols": ["SPX", "USD"]}
    desk = desk_of({}, {}, portfolios={"book": {"positions": positions, "rebalance": rule}})
    advice, total = desk.last("weights"), desk.close_of()["value"]
    contracts = {"PUT": 10, "NOTE": 100_000}
    bumps = 1e-4 * np.diag(np.where(IN_DIFFERENCES, 1, NOW))
    fixed = np.array([value(contracts, NOW + bump) - value(contracts, NOW - bump) for bump in bumps]) / 2e-4 / total
    budget = 1 - value(contracts, NOW) / total
    covariance = np.array(desk.last("covariance")["matrix"])
    in_dollars = fixed + budget * np.eye(5)[4]  # all the rest is in dollars, whether or not it is in the index
    in_index = -(covariance @ in_dollars)[0] / covariance[0, 0]
    assert 0 < in_index < budget
    assert advice["weights"] == approx({"SPX": in_index, "USD": budget - in_index}, abs=1e-5)
    assert list(advice["trades"]) == ["SPX", "USD"]
    assert "first order" in advice["notes"][0]
