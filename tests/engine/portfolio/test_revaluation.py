"""The risk of books with options and bonds, against plain full revaluation."""

from itertools import islice

import numpy as np
import pytest
from pytest import approx

from tests.engine.portfolio.test_bonds import in_quantlib
from tests.support import firm
from tests.support.contracts import RETURNS, black_scholes, bond, closes_on, desk_with, moved, option
from tests.support.records import Desk, value_at_risk

METHODS = ["parametric", "historical", "filtered", "blend", "robust"]
STRADDLE = {"C": option("call"), "P": option("put")}


def straddle_gains(returns, days, days_left=30):
    """Of one that is sold."""
    prices = moved(returns)
    after = sum(
        black_scholes(right, prices["S"], 100, days_left - days, prices["V"] / 100) for right in ("call", "put")
    )
    return sum(black_scholes(right, 100, 100, days_left, 0.2) for right in ("call", "put")) - after


def tails(gains, probability=0.01):
    worst = np.sort(gains)[: round(probability * (len(gains) + 1))]
    return -worst[-1], -worst.mean()


def figures(message):
    return message["risk"][-1]["value_at_risk"], message["risk"][-1]["expected_shortfall"]


def model_draws(desk, count=400_000):
    """Normal, at the covariance that it has published."""
    covariance = desk.universe.view(0).forecast.covariance()
    return np.random.default_rng(0).multivariate_normal(np.zeros(len(covariance)), covariance, count)


def test_historical_revalues_options_bonds_and_shares_in_each_past_bar_with_their_currency_and_a_days_decay():
    instruments = STRADDLE | {"S": {"currency": "USD"}, "NOTE": bond(currency="USD")}
    positions = {"C": -100, "P": -100, "S": 10, "NOTE": 20_000}
    desk = desk_with(instruments, positions, ["S", "V", "USD", "Y2", "Y10"], method="historical")
    prices = moved(RETURNS)
    notes = np.array([in_quantlib(*yields, days=1) for yields in zip(prices["Y2"], prices["Y10"], strict=True)])
    in_dollars = 100 * straddle_gains(RETURNS, 1) + 10 * (prices["S"] - 100) + 20_000 * (notes - in_quantlib())
    value = desk.close_of()["value"]
    assert figures(desk.close_of()) == approx(tails((value / 0.9 + in_dollars) * prices["USD"] - value), rel=1e-7)


def test_parametric_simulates_the_models_distribution_with_a_weekends_decay():
    desk = desk_with(STRADDLE, {"C": -1, "P": -1}, method="parametric", distribution="normal")
    gains = straddle_gains(model_draws(desk), 1)
    assert figures(desk.close_of()) == approx(tails(gains), rel=0.015)
    assert desk.close_of()["volatility"] == approx(gains.std(), rel=0.01)
    desk.send(*closes_on(1, S=100.5, V=20.5), *closes_on(2, S=100.0, V=20.0))
    assert figures(desk.close_of()) == approx(tails(straddle_gains(model_draws(desk), 3, 28)), rel=0.015)


def test_parametric_has_a_lone_underlyings_own_heavy_tail():
    settings = {"method": "parametric", "volatility": "gjr", "distribution": "skew-t"}
    desk = desk_with({"P": option("put", implied_volatility=0.2)}, {"P": -1}, ["S"], **settings)
    fall = value_at_risk(desk.last("asset"))
    loss = black_scholes("put", 100 * np.exp(-fall), 100, 29, 0.2) - black_scholes("put", 100, 100, 30, 0.2)
    assert value_at_risk(desk.close_of()) == approx(loss, rel=0.005)


@pytest.mark.parametrize("days_left", [30, 6])
def test_a_horizon_revalues_at_its_end_and_settles_what_expires_on_the_way(days_left):
    instruments = {name: each | option(each["right"], days=days_left) for name, each in STRADDLE.items()}
    settings = {"method": "parametric", "distribution": "normal", "volatility": "constant", "horizons": [10]}
    desk = desk_with(instruments, {"C": -1, "P": -1}, **settings)
    bars = 10 if days_left > 14 else 4
    mean = desk.universe.view(0).forecast.next_bar.outlook.mean
    gains = straddle_gains(bars * mean + np.sqrt(bars) * model_draws(desk), 14, days_left)
    assert figures(desk.close_of()["horizons"][0]) == approx(tails(gains), rel=0.04)


@pytest.mark.parametrize("covariance", ["ccc", "ogarch"])
@pytest.mark.parametrize(("days_left", "bars"), [(1, 1), (2, 2), (7, 5)])
def test_an_option_that_expires_within_a_horizon_has_the_risk_of_the_bars_until_then(covariance, days_left, bars):
    """After a crash, when the first bars have far more variance than the last."""
    settings = {"method": "parametric", "volatility": "gjr", "covariance": covariance, "horizons": [2, 5, 20]}
    put = option("put", 82, 7 + days_left, implied_volatility=0.6)
    desk = desk_with({"P": put}, {"P": -1}, **settings)
    for days, price in zip((1, 2, 5, 6, 7), (100.5, 100.0, 100.3, 96.0, 85.0), strict=True):
        desk.send(*closes_on(days, S=price, V=20.0 + days))
    by_bars = {1: desk.close_of()} | {each["bars"]: each for each in desk.close_of()["horizons"]}
    assert figures(by_bars[20]) == approx(figures(by_bars[bars]), rel=0.01 if bars == 1 else 0.08)


@pytest.mark.parametrize("method", METHODS)
def test_shares_with_a_put_under_them_cannot_lose_more_than_down_to_its_strike(method):
    put = option("put", 69, 30, implied_volatility=0.3)
    desk = desk_with({"P": put}, {"S": 1, "P": 1}, ["S"], method=method, horizons=[5])
    desk.send(*closes_on(1, S=70.0))
    close = desk.close_of()
    for message in (close, close["horizons"][0]):
        assert 0 < figures(message)[0] <= figures(message)[1] + 1e-9 <= close["value"] - 69 + 2e-9


@pytest.mark.parametrize("method", METHODS)
def test_every_method_respects_what_curved_books_can_lose(method):
    books = {
        "bought": {"C": 1, "P": 1},
        "conversion": {"S": 1, "C": -1, "P": 1},
        "synthetic": {"C": 1, "P": -1},
        "shares": {"S": 1},
        "nearly": {"S": 1, "P": 1e-4},
        "mixed": {"S": 3, "V": -2, "C": -5, "P": 2},
    }
    instruments = {"C": option("call", days=2), "P": option("put", days=2)}
    portfolios = {name: {"positions": positions} for name, positions in books.items()}
    desk = desk_with(instruments, {}, method=method, portfolios=portfolios, horizons=[5])
    closes = {name: desk.close_of(name) for name in books}
    for at in (lambda name: closes[name], lambda name: closes[name]["horizons"][0]):
        assert 0 < figures(at("bought"))[0] <= figures(at("bought"))[1] <= closes["bought"]["value"]
        assert figures(at("nearly")) == approx(figures(at("shares")), rel=2e-4)
    assert figures(closes["conversion"]) == approx((0, 0), abs=1e-9)
    assert figures(closes["synthetic"]) == approx(figures(closes["shares"]), rel=0.03)

    (risk,) = closes["mixed"]["risk"]
    assert sum(risk["components"].values()) == approx(risk["value_at_risk"])
    snapshot = desk.universe.view(0).portfolios
    for name, quantity in books["mixed"].items():
        without = snapshot.what_if("mixed", {name: -quantity}).after.risk[0].value_at_risk
        assert risk["incremental"][name] == approx(risk["value_at_risk"] - without, rel=1e-6)


@pytest.mark.parametrize("method", ["filtered", "robust"])
def test_a_simulation_of_past_shocks_takes_the_models_correlations_as_a_linear_books_does(method):
    """Options so deep in the money are their underlyings."""
    deep = {"strike": 1e-3, "implied_volatility": 0.2}
    instruments = {"ON_S": option(**deep), "ON_USD": option(underlying="USD", **deep)}
    portfolios = {"options": {"positions": {"ON_S": 1, "ON_USD": -220}}, "linear": {"positions": {"S": 1, "USD": -220}}}
    desk = desk_with(instruments, {}, ["S", "USD"], method=method, covariance="ewma", portfolios=portfolios)
    before = value_at_risk(desk.close_of("linear"))
    for days in (1, 2, 5, 6, 7):  # on which they part ways
        desk.send(*closes_on(days, S=100 + 2 * (days % 2), USD=0.9 - 0.008 * (days % 2)))
    assert value_at_risk(desk.close_of("linear")) > 1.5 * before
    assert figures(desk.close_of("options")) == approx(figures(desk.close_of("linear")), rel=0.08)


def test_the_linear_holdings_own_model_does_not_outweigh_the_scenarios_after_a_wild_move():
    """A window that has barely begun, with a spike in it, makes shares lose millions that puts make up for."""
    desk = Desk(**firm.settings(True, method="blend", volatility="gjr"))
    for records in islice(firm.FirmDays(16, 60, True), 14):
        desk.send(*records)
    assert value_at_risk(desk.close_of("two")) > 0
