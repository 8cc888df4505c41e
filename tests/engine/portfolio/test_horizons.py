"""VaR and ES over several bars, as the engine publishes them."""

import numpy as np
import pytest
from pytest import approx

from tests.support.engine import play, warm_start
from tests.support.paths import plain_tail
from tests.support.series import closes, pick, simulate, to_prices
from volstream.models import fit_volatility
from volstream.models.names import METHODS

RETURNS = simulate(900, 4, seed=3, gamma=0.16, beta=0.86, nu=5)
PRICES = to_prices(RETURNS)
BOOKS = {
    "long": {"weights": {"A": 1}, "value": 1e6},
    "short": {"weights": {"A": -1}, "value": 1e6},
    "mixed": {"weights": {"A": 1, "B": -0.8, "C": 0.5}, "value": 1e6},
}


def ten_days(message):
    """VaR and ES at 99%."""
    level = message.horizons[0].risk[-1]
    return np.array([level.value_at_risk, level.expected_shortfall])


def figures(symbols="ABCD", portfolios=BOOKS, **settings):
    """By symbol and by portfolio."""
    prices = PRICES[:, ["ABCD".index(symbol) for symbol in symbols]]
    _, messages = warm_start(closes(prices, symbols), symbols, portfolios=portfolios, **settings)
    assert {each.status for each in pick(messages, "asset")} == {"ok"}
    found = {each.symbol: ten_days(each) for each in pick(messages, "asset")}
    return found | {each.portfolio: ten_days(each) for each in pick(messages, "portfolio")}


@pytest.mark.parametrize("method", METHODS)
def test_a_lone_holding_agrees_with_its_asset_whatever_else_is_in_the_universe(method):
    among_others, alone = figures(method=method), figures("A", {"short": BOOKS["short"]}, method=method)
    assert among_others["long"][0] == approx(-1e6 * np.expm1(-among_others["A"][0]), rel=0.003)
    assert among_others["A"] == approx(alone["A"], rel=1e-5)
    assert among_others["short"] == approx(alone["short"], rel=1e-5)


@pytest.mark.parametrize("covariance", ["dcc", "ogarch(2)", "single-index"])
def test_the_order_of_the_symbols_and_other_horizons_change_nothing(covariance):
    options = {"covariance": covariance, "benchmark": "D"}
    expected, found = figures(**options), figures("DBCA", horizons=[10, 3], **options)
    # These correlations are constant, so DCC's likelihood is flat, and rounding chooses among its estimates.
    tolerance = 1e-3 if covariance == "dcc" else 1e-4
    for name, risk in expected.items():
        assert found[name] == approx(risk, rel=tolerance)


def test_a_symbol_that_is_not_held_changes_nothing_that_the_fit_does_not():
    options = {"covariance": "ccc", "distribution": "normal"}
    assert figures("ABC", **options)["mixed"] == approx(figures("DABC", **options)["mixed"], rel=1e-5)


def test_filtered_paths_draw_from_the_shocks_of_the_window():
    fit, random = fit_volatility(RETURNS[:, 0], distribution="normal"), np.random.default_rng(0)
    shocks = RETURNS[:, 0] / np.sqrt(fit.conditional_variance)
    omega, alpha, gamma, beta = fit.params.values()
    variance, totals = fit.state().variance, 0.0
    for z in random.choice(shocks - shocks.mean(), (10, 200_000)):
        totals = totals + np.sqrt(variance) * z
        variance = omega + ((alpha + gamma * (z < 0)) * z**2 + beta) * variance
    found = figures(method="filtered", distribution="normal")
    assert found["A"] == approx(plain_tail(totals), rel=0.025)
    assert found["short"] == approx(plain_tail(-1e6 * np.expm1(totals)), rel=0.025)


def test_historical_paths_string_past_bars_together():
    bars = np.random.default_rng(0).integers(len(RETURNS), size=(10, 200_000))
    totals = sum((RETURNS - RETURNS.mean(axis=0))[each] for each in bars)
    found = figures(method="historical")
    assert found["A"] == approx(plain_tail(totals[:, 0]), rel=0.03)
    assert found["mixed"] == approx(plain_tail(1e6 * np.expm1(totals) @ [1, -0.8, 0.5, 0]), rel=0.03)


def test_a_blend_lies_near_the_mean_of_its_parts_when_the_baseline_is_the_model():
    parametric, filtered, blend = (
        figures(method=method, volatility="ewma", distribution="normal", covariance="ewma")
        for method in ("parametric", "filtered", "blend")
    )
    for name in ("A", "mixed"):
        assert filtered[name][1] > 1.08 * parametric[name][1]
        assert blend[name] == approx((parametric[name] + 2 * filtered[name]) / 3, rel=0.03)


def test_the_figure_moves_smoothly_with_the_last_close():
    """Fresh draws would scatter it by about 1%."""
    options = {"portfolios": BOOKS, "refit": {"every_bars": 1000}, "method": "parametric", "window": 300}
    found = []
    for change in np.linspace(-0.02, -0.024, 5):
        universe, _ = warm_start(closes(PRICES[-301:], "ABCD"), "ABCD", **options)
        messages = play(universe, closes(PRICES[-1:] * [1 + change, 1, 1, 1], "ABCD", first=301))
        results = pick(messages, "asset", symbol="A") + pick(messages, "portfolio", portfolio="mixed")
        found.append([ten_days(each)[0] for each in results])
    steps = np.diff(np.log(found), axis=0)
    assert steps.min() > 0.003
    assert np.abs(np.diff(steps, axis=0)).max() < 0.001


def test_prices_in_differences_are_not_compounded_and_exchange_rates_are():
    instruments = {"A": {"differences": True}, "B": {"currency": "USD"}, "C": {"rate": "USD/EUR"}}
    books = {"linear": {"positions": {"A": 10}}, "abroad": {"weights": {"B": 1}, "value": 1e6}}
    found = figures("ABC", books, instruments=instruments, currency="EUR", method="historical")
    assert found["linear"] == approx(10 * found["A"], rel=1e-4)
    both = RETURNS[:, 1] + RETURNS[:, 2]
    totals = np.random.default_rng(0).choice(both - both.mean(), (10, 200_000)).sum(axis=0)
    assert found["abroad"] == approx(plain_tail(1e6 * np.expm1(totals)), rel=0.03)


@pytest.mark.parametrize("covariance", ["dcc", "ewma"])
def test_a_perfect_hedge_has_next_to_no_risk_and_a_year_stays_finite(covariance):
    books = {"hedge": {"positions": {"A": 1000, "B": -1000}}, "long": {"positions": {"A": 1000}}}
    twins = closes(PRICES[-300:, [0, 0]], "AB")
    _, messages = warm_start(twins, "AB", portfolios=books, covariance=covariance, horizons=[10, 250])
    hedge, long = pick(messages, "portfolio")
    assert abs(ten_days(hedge)[0]) < 0.01 * ten_days(long)[0]
    year = long.horizons[1].risk[-1]
    assert 2 * ten_days(long)[0] < year.value_at_risk < year.expected_shortfall < long.value
