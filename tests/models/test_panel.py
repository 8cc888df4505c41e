"""The volatility model that is estimated and stepped across assets."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from tests.support.panel import PlainPanel, scale_of, simulate_panel
from tests.support.plain import log_density
from tests.support.series import simulate
from volstream.models import FitError, fit_covariance, fit_volatility, load_fit, walk_forward
from volstream.models.volatility.covariates import Covariates
from volstream.models.volatility.model import compose
from volstream.models.volatility.panel import pooling
from volstream.models.volatility.panel.likelihood import Prior, evaluate, search
from volstream.models.volatility.panel_estimation import Series, _sample
from volstream.models.volatility.panel_fits import walk_together
from volstream.models.volatility.panel_gate import refit_panel

TRUTH = {"omega": 0.03, "alpha": 0.06, "gamma": 0.08, "beta": 0.7, "lambda": 0.03, "kappa": 0.08, "kappa_down": 0.04}
TRUTH["theta"] = 0.16
RETURNS, REALISED = simulate_panel([TRUTH] * 12, 1500)
MODEL = compose("panel", "t", "zero")
SAMPLE = Path(__file__).parent / "samples" / "panel-2.json"


def fit_panel(returns, **options):
    return fit_covariance(returns, "ccc", volatility="panel", **options)


def params_of(fit):
    return pd.DataFrame([margin.params for margin in fit.margins])


def variances(fit):
    return np.diag(fit.state().covariance())


@cache
def whole_fit():
    return fit_panel(RETURNS, realised_variance=REALISED)


def rough_days(seed):
    """Four assets of unlike sizes: with gaps, a late start, a halt, a false price, and measures that come and go."""
    random = np.random.default_rng(seed)
    sizes = np.array([0.01, 1.0, 30.0, 0.003])
    returns = (RETURNS[:400, :4] + 0.05) * sizes
    realised = REALISED[:400, :4] * sizes**2
    ranges = realised * random.uniform(0.5, 2.5, realised.shape)
    returns[random.random(returns.shape) < 0.04] = np.nan
    returns[:70, 1] = returns[200:215, 2] = returns[[120, 380]] = np.nan
    returns[365:378, 0] = 0.0
    returns[random.integers(100, 390), 3] = -1.0
    realised[random.random(returns.shape) < 0.5] = realised[:, 2] = ranges[:250, 0] = np.nan
    ranges[random.integers(250, 390), 0] *= 1000
    return returns, ranges, realised


@pytest.mark.parametrize(
    ("seed", "distribution", "mean"),
    [(0, "t", "zero"), (1, "skew-t", "constant"), (2, "normal", "zero"), (3, "ged", "zero")],
)
def test_fitting_stepping_and_restoring_all_equal_the_plain_recursion(seed, distribution, mean, tmp_path):
    returns, ranges, realised = rough_days(seed)
    measures = {"range_variance": ranges[:350], "realised_variance": realised[:350]}
    fit = fit_panel(returns[:350], distribution=distribution, mean=mean, **measures)
    params = [margin.params for margin in fit.margins]
    mu = np.array([each.get("mu", 0.0) for each in params])
    plain = PlainPanel(params, scale_of(returns[:350], mu))
    expected = np.array([plain.step(*bar) for bar in zip(returns, ranges, realised, strict=True)])
    assert fit.converged
    for asset, margin in enumerate(fit.margins):
        margin.save(tmp_path / "margin.json")
        for each in (margin, load_fit(tmp_path / "margin.json")):
            np.testing.assert_allclose(each.conditional_variance, expected[:350, asset], rtol=1e-9)
        s = np.sqrt(expected[:350, asset])
        logliks = log_density(distribution, margin.params, (returns[:350, asset] - mu[asset]) / s) - np.log(s)
        assert margin.loglik == approx(np.nansum(logliks), rel=1e-9)

    fit.save(tmp_path / "fit.json")
    states = fit.state(), load_fit(tmp_path / "fit.json").state()
    for bar in range(350, 400):
        for state in states:
            assert np.diag(state.covariance()) == approx(expected[bar], rel=1e-9, abs=0)
            state.update(returns[bar], range_variance=ranges[bar], realised_variance=realised[bar])


def test_a_regressor_enters_as_in_the_plain_recursion_and_only_for_its_asset():
    knows = np.roll(RETURNS[:600, 0] ** 2, -1) * np.random.default_rng(0).lognormal(size=600)
    fit = fit_panel(RETURNS[:600, :3], regressors={0: knows})
    params = [margin.params for margin in fit.margins]
    assert ["delta" in each for each in params] == [True, False, False]
    assert params[0]["delta"] > 0.1
    plain = PlainPanel(params, scale_of(RETURNS[:600, :3]))
    added = np.outer(np.r_[knows.mean(), knows], [params[0]["delta"], 0, 0])
    expected = np.array([plain.step(bar, added=each) for bar, each in zip(RETURNS[:600, :3], added, strict=False)])
    assert np.column_stack([margin.conditional_variance for margin in fit.margins]) == approx(expected, rel=1e-9)
    assert variances(fit) == approx(plain.h + added[-1], rel=1e-9)


def sample_of(returns, realised):
    covariates = Covariates(np.array([np.full(returns.shape, np.nan), realised]))
    series = [Series.of(MODEL, column.copy(), None) for column in returns.T]
    scaled = np.array([each.returns / each.scale for each in series])
    return _sample(series, scaled, np.zeros(len(series)), covariates, None)


def test_the_gradient_is_the_likelihoods_and_the_information_its_expected_curvature():
    returns, _, realised = rough_days(0)
    x = pooling.typical(has_market=True)
    moves = 1e-6 * np.eye(len(x))
    sample = sample_of(returns[:350], realised[:350])
    differences = [evaluate(sample, x + move)[0] - evaluate(sample, x - move)[0] for move in moves]
    assert evaluate(sample, x)[1] == approx(np.transpose(differences) / 2e-6, rel=1e-4, abs=1e-4)

    sample = sample_of(RETURNS, REALISED)
    x, _ = search(sample, Prior(x, np.zeros((9, 9))), pooling._constraints(0, is_measured=True))
    hessian = np.array([(evaluate(sample, x + move)[1] - evaluate(sample, x - move)[1]).sum(axis=0) for move in moves])
    assert np.diag(evaluate(sample, x)[2].sum(axis=0)) == approx(np.diag(hessian) / 2e-6, rel=0.15)


def test_another_search_of_the_plain_likelihood_and_the_prior_finds_no_more():
    returns = RETURNS[:300, :1]
    fit = fit_volatility(returns[:, 0], "panel")
    scale = scale_of(returns)
    names = ("omega", "alpha", "gamma", "lambda", "beta", "nu")

    def loss(values):
        params = dict(zip(names, values, strict=True))
        omega, alpha, gamma, slow, beta, nu = values
        level = omega / scale[0] + alpha + gamma / 2 + slow + beta
        misses = [
            omega / scale[0] - 0.02,
            alpha + gamma / 2 - 0.06,
            gamma - 0.05,
            slow - 0.06,
            level - 0.995,
            1 / nu - 0.14,
        ]
        prior = np.sum((np.array(misses) / [0.01, 0.025, 0.04, 0.04, 0.01, 0.03] / 4) ** 2) / 2
        squares = returns[:, 0] ** 2
        h, average, variance = scale[0], scale[0], []
        for square, is_fall in zip(squares.tolist(), (returns[:, 0] < 0).tolist(), strict=True):
            variance.append(h)
            average = 0.98 * average + 0.02 * min(square, 25 * max(average, scale[0]))
            h = omega + (alpha + gamma * is_fall) * square + beta * h + slow * average
        s = np.sqrt(np.array(variance) * (nu - 2) / nu)
        return prior - np.sum(stats.t.logpdf(returns[:, 0] / s, params["nu"]) - np.log(s))

    bounds = [(0.0001, 1), (0, 1), (-1, 1), (0, 1), (0, 1), (3, 500)]
    stationary = optimize.LinearConstraint([[0, 1, 0.5, 1, 1, 0], [0, 1, 1, 0, 0, 0]], lb=0, ub=1)
    best = optimize.minimize(loss, [0.05, 0.1, 0.1, 0.1, 0.7, 6], bounds=bounds, constraints=stationary, tol=1e-10)
    assert loss([fit.params[name] for name in names]) == approx(best.fun, abs=1e-3)
    assert (fit.params["kappa"], fit.params["kappa_down"]) == (0, 0)


def test_like_assets_share_the_true_coefficients():
    params = params_of(whole_fit())
    assert params[list(TRUTH)].mean().to_dict() == approx(TRUTH, abs=0.04)  # about two standard errors
    assert params["nu"].mean() == approx(8, abs=1)
    alone = pd.DataFrame([fit_volatility(series, "panel").params for series in RETURNS.T])
    assert params["gamma"].std() < alone["gamma"].std() / 2


def test_unlike_assets_keep_their_own():
    quick = simulate(1500, 2, seed=1, alpha=0.3, gamma=0.0, beta=0.6)
    slow = simulate(1500, 4, seed=2, alpha=0.0, gamma=0.06, beta=0.96)
    params = params_of(fit_panel(np.hstack([quick, slow])))
    assert (params["alpha"][:2] > 0.15).all()
    assert (params["alpha"][2:] < 0.03).all()


def test_a_variance_may_rise_more_after_a_rise():
    falls = simulate(3000, alpha=0.01, gamma=0.16, beta=0.89)[:, 0]
    share, inverse = fit_volatility(falls, "panel"), fit_volatility(-falls, "panel")
    assert inverse.params["gamma"] == approx(-0.16, abs=0.05)
    assert inverse.loglik == approx(share.loglik, abs=1)
    state = inverse.state()
    state.update(-0.1, range_variance=1e-9)
    assert state.variance > 0.5 * inverse.state().variance


def test_the_market_and_the_measures_forecast_better_than_each_asset_alone():
    def qlike(variance):
        return np.mean((REALISED / 0.7 / variance + np.log(variance))[501:])

    def together(covariates):
        histories = walk_together(("panel", "t", "zero"), RETURNS, 1000, 500, 500, covariates)
        return qlike(np.column_stack([each.variance for each in histories]))

    alone = [walk_forward(series, min_history=500, every_bars=500).variance for series in RETURNS.T]
    measured = together(Covariates(np.array([np.full(RETURNS.shape, np.nan), REALISED])))
    assert measured + 0.005 < together(None) < qlike(np.column_stack(alone)) - 0.005


def test_a_walk_of_one_column_is_that_of_the_series():
    (together,) = walk_together(("panel", "t", "zero"), RETURNS[:400, :1], 200, 150, 100, None)
    alone = walk_forward(RETURNS[:400, 0], "panel", window=200, min_history=150, every_bars=100)
    np.testing.assert_allclose(together.variance, alone.variance, rtol=1e-12)


def test_neither_the_units_nor_the_order_of_the_assets_matter():
    order = np.random.default_rng(0).permutation(12)
    sizes = 10.0 ** np.linspace(-5, 4, 12)
    other = fit_panel((RETURNS * sizes)[:, order], realised_variance=(REALISED * sizes**2)[:, order])
    assert variances(other) == approx((variances(whole_fit()) * sizes**2)[order], rel=1e-5, abs=0)


def test_the_order_of_many_assets_hardly_matters():
    returns = simulate(200, 120)
    forward, backward = (refit_panel([MODEL] * 120, each) for each in (returns, returns[:, ::-1]))
    rows = np.array([[each.margin.row for each in outcomes] for outcomes in (forward, backward[::-1])])
    assert rows[0] == approx(rows[1], abs=3e-3)


def test_one_false_price_moves_the_others_little_and_a_crash_of_all_counts_in_full():
    def after(*bars):
        state = whole_fit().state()
        for shocks in bars:
            state.update(shocks * np.sqrt(np.diag(state.covariance())))
        return np.diag(state.covariance()) / variances(whole_fit())

    ordinary = np.resize([1.0, -1.0], 12)
    false = np.r_[-1e4, ordinary[1:]]
    assert after(false)[0] == approx(after(np.r_[-1e3, ordinary[1:]])[0])
    collapses = [after(np.r_[-size, ordinary[1:]])[0] for size in (20, 40, 80)]
    assert 2 * collapses[0] < collapses[1] < collapses[2] / 2
    assert (after(false)[1:] < 1.4 * after(ordinary)[1:]).all()
    assert (after(*[false] * 5)[1:] < 4 * after(*[ordinary] * 5)[1:]).all()
    crash = np.full(12, -3.0)
    assert after(*[crash] * 4) / after(*[crash] * 3) == approx(after(*[crash] * 2) / after(crash), rel=0.15)


def test_a_false_price_in_the_sample_leaves_the_estimates_nearly_as_they_were():
    spoilt = RETURNS.copy()
    spoilt[700:702, 0] = -5000, 5000
    ratios = variances(fit_panel(spoilt, realised_variance=REALISED)) / variances(whole_fit())
    assert ratios[0] == approx(1, abs=0.1)
    assert ratios[1:] == approx(np.ones(11), abs=0.03)


def test_stuck_prices_calm_neither_their_own_variance_nor_the_markets():
    stuck, halted = whole_fit().state(), whole_fit().state()
    for bar in RETURNS[:60]:
        stuck.update(np.r_[np.zeros(8), bar[8:]])
        halted.update(np.r_[np.full(8, np.nan), bar[8:]])
    assert np.diag(stuck.covariance()) == approx(np.diag(halted.covariance()), rel=0.06)


def test_two_listings_of_one_share_keep_one_volatility_whatever_each_one_lacks(tmp_path):
    returns, realised = RETURNS[:600, [0, 1, 2, 0]] * [1, 1, 1, 3], REALISED[:600, [0, 1, 2, 0]] * [1, 1, 1, 9]
    returns[:, 3] += 0.03 * np.random.default_rng(0).standard_normal(600)
    realised[:550, 3] = returns[np.abs(returns[:, 0]).argmax(), 3] = np.nan
    realised[570, 0] *= 50
    fit = fit_panel(returns, realised_variance=realised)
    own = np.column_stack([margin.conditional_variance for margin in fit.margins])
    ratios = np.sqrt(own[:, 3] / own[:, 0])
    assert ratios == approx(np.full(600, ratios.mean()), rel=0.02)
    assert ratios.mean() == approx(3, rel=0.02)

    plain = PlainPanel([margin.params for margin in fit.margins], scale_of(returns), families=[[0, 3]])
    assert own == approx(np.array([plain.step(bar, realised=x) for bar, x in zip(returns, realised, strict=True)]))
    fit.save(tmp_path / "fit.json")
    assert variances(load_fit(tmp_path / "fit.json")) == approx(plain.h)


def test_an_illiquid_share_has_its_whole_variance():
    returns = RETURNS[:, :4].copy()
    trades = np.flatnonzero(np.random.default_rng(0).random(len(returns)) > 0.4)
    returns[:, 0] = 0.0
    returns[trades, 0] = np.diff(RETURNS[:, 0].cumsum()[trades], prepend=0.0)
    margin = fit_panel(returns).margins[0]
    assert np.mean(returns[:, 0] ** 2 / margin.conditional_variance) == approx(1, abs=0.15)


def test_measures_count_although_the_history_had_none():
    for series in (RETURNS[:, 0], simulate(1000, alpha=0.0, gamma=0.2, beta=0.88)[:, 0]):
        fit = fit_volatility(series, "panel")
        wide, narrow, none = fit.state(), fit.state(), fit.state()
        variance = none.variance
        wide.update(0.0, range_variance=6 * variance)
        none.update(0.0)
        narrow.update(20 * variance**0.5, range_variance=1e-6 * variance)
        assert wide.variance > none.variance + 0.4 * variance
        assert narrow.variance > 0.5 * variance


def test_forecasts_are_the_means_of_simulated_paths():
    returns = np.vstack([RETURNS[:, :3], [-6, -5, -1]])
    fit = fit_panel(returns, distribution="normal")
    params = [margin.params for margin in fit.margins]
    plain = PlainPanel(params, scale_of(returns))
    for bar in returns:
        plain.step(bar)
    start = {name: np.copy(value) for name, value in vars(plain).items() if name != "c"}
    expected = []
    for path in fit.simulate(8, paths=500, seed=1).swapaxes(0, 1):
        vars(plain).update({name: value.copy() for name, value in start.items()})
        expected.append([plain.step(bar) for bar in path])
    forecast = np.diagonal(fit.forecast(8).covariance, axis1=1, axis2=2)
    assert forecast == approx(np.mean(expected, axis=0), rel=0.05)
    assert (forecast[-1] < 0.8 * forecast[0]).any()

    for alone in (fit.margins[0], fit_volatility(returns[:, 0], "panel", distribution="normal")):
        assert alone.simulate(8, paths=40_000).var(axis=1) == approx(alone.forecast(8).variance, rel=0.04)
        assert alone.forecast(20_000).variance[-1] == approx(alone.long_run_variance, rel=1e-3)


def test_a_series_that_cannot_be_fitted_is_refused_alone():
    returns = RETURNS[:300, :6].copy()
    returns[:280, 1], returns[:, 3], returns[250:, 5] = np.nan, 0.0, 0.0
    outcomes = refit_panel([MODEL] * 6, returns)
    assert [each.verdict for each in outcomes] == ["accepted", "too_short", "accepted", "flat", "accepted", "flat"]
    expected = params_of(fit_panel(returns[:, ::2]))
    assert pd.DataFrame([each.margin.params for each in outcomes[::2]]).equals(expected)
    with pytest.raises(FitError, match="column 1: a fit needs at least 30 returns, and there are 20"):
        fit_panel(returns)
    with pytest.raises(ValueError, match=r"panel takes a zero or a constant mean, not 'ar\(2\)'"):
        fit_panel(RETURNS, mean="ar(2)")


@pytest.mark.parametrize("seed", range(8))
def test_any_short_and_odd_sample_gives_a_sound_fit(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(40, 300), random.integers(1, 6)
    returns = random.standard_t(random.uniform(1.5, 30), shape) * np.exp(
        0.2 * random.standard_normal(shape).cumsum(axis=0)
    )
    returns[random.random(shape) < 0.15 * seed / 8] = 0.0
    for outcome in refit_panel([MODEL] * shape[1], returns, Covariates(random.lognormal(0, 2, (2, *shape)))):
        assert outcome.verdict in ("accepted", "implausible")


def test_very_heavy_tails_do_not_inflate_the_variance():
    returns = stats.t.ppf(np.random.default_rng(0).permutation(np.arange(0.5, 1000)) / 1000, 2.2)
    fit = fit_volatility(returns, "panel")
    assert fit.conditional_variance.mean() ** 0.5 == approx(returns.std(), rel=0.2)
    assert np.isnan(list(fit.std_errors().values())).all()
    assert "do not apply" in fit.summary()


def test_robust_has_two_parts_and_its_shortfall_leans_to_the_longer_tail():
    margin = whole_fit().margins[0]
    parts = np.array(
        [
            [margin.value_at_risk(0.975, each), margin.expected_shortfall(0.975, each)]
            for each in ("parametric", "filtered")
        ]
    )
    shorter, longer = np.sort(parts[:, 1] - parts[:, 0])
    assert margin.value_at_risk(0.975) == approx(parts[:, 0] @ [1 / 3, 2 / 3])
    assert margin.expected_shortfall(0.975) == approx(parts[:, 0] @ [1 / 3, 2 / 3] + (shorter + 2 * longer) / 3)


def test_a_fit_that_was_saved_as_version_2_opens():
    fit = load_fit(SAMPLE)
    stored = json.loads(SAMPLE.read_text())["fit"]
    returns = np.array(stored["returns"], dtype=float)
    plain = PlainPanel([margin.params for margin in fit.margins], scale_of(returns))
    for bar in zip(returns, *np.array(stored["covariates"]["measures"], dtype=float), strict=True):
        plain.step(*bar)
    assert variances(fit) == approx(plain.h, rel=1e-9)
