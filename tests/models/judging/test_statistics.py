"""Each statistic against another library or a worked example."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import vartests
from arch import arch_model
from arch.unitroot import ADF
from pytest import approx
from scipy import stats

from tests.support.series import plain_variances, simulate
from volstream.models import fit_volatility, judging, walk_forward

RETURNS = simulate(1500, seed=2)[:, 0]
LIMITS = 1.9 * pd.Series(RETURNS).rolling(200).std().shift().bfill().to_numpy()
HITS = (-RETURNS > LIMITS).astype(int)


def findings(subject):
    return {each.name: each for each in judging.diagnose(subject)}


def test_the_tests_before_a_fit_match_scipy_and_arch():
    found, e, n = findings(RETURNS), RETURNS - RETURNS.mean(), len(RETURNS)
    assert (found["skewness"].value, found["excess_kurtosis"].value) == approx((stats.skew(e), stats.kurtosis(e)))
    assert found["jarque_bera"][1:3] == approx(tuple(stats.jarque_bera(e)))
    for name, x in (("ljung_box", e), ("ljung_box_squares", e**2 - e.var())):
        q = n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, 11))
        assert found[name][1:3] == approx((q, stats.chi2.sf(q, 10)))
    flat = arch_model(100 * e, mean="Zero", vol="Constant").fit(disp="off")
    assert found["arch_lm"].value == approx(flat.arch_lm_test(10).stat * 1490 / 1500)  # arch counts the first lags too
    assert found["adf"][1:3] == approx((ADF(e, lags=10).stat, ADF(e, lags=10).pvalue), abs=1e-9)
    assert found["leverage"].value == approx(stats.pearsonr(e[:-1], e[1:] ** 2)[0])
    assert "clusters" in found["ljung_box_squares"].reading
    assert "prices" in findings(RETURNS.cumsum())["adf"].reading


def test_a_fit_removes_what_its_model_explains_and_the_sign_tests_find_what_it_does_not():
    returns = simulate(6000, nu=30, alpha=0.0, gamma=0.35, beta=0.75)[:, 0]
    symmetric, right = fit_volatility(returns, "garch"), fit_volatility(returns, "gjr")
    z = symmetric.residuals / np.sqrt(symmetric.conditional_variance)
    design = np.column_stack([np.ones(5999), z[:-1] < 0, np.minimum(z[:-1], 0), np.maximum(z[:-1], 0)])
    explained = 1 - np.linalg.lstsq(design, z[1:] ** 2)[1][0] / (5999 * np.var(z[1:] ** 2))
    assert findings(symmetric)["joint_bias"].value == approx(5999 * explained)
    assert findings(symmetric)["joint_bias"].p_value < 0.001 < findings(right)["joint_bias"].p_value
    assert findings(right)["arch_lm"].p_value > 0.01
    ratio, test = judging.likelihood_ratio(symmetric, right), judging.wald(right, {"gamma": 0.3})
    assert ratio.value == approx(2 * (right.loglik - symmetric.loglik))
    assert test.p_value == approx(2 * stats.norm.sf(abs(right.params["gamma"] - 0.3) / right.std_errors()["gamma"]))
    with pytest.raises(ValueError, match="more parameters"):
        judging.likelihood_ratio(right, symmetric)


def test_the_news_impact_curve_and_the_qq_points_follow_their_definitions():
    fit, e = fit_volatility(RETURNS), np.array([-0.03, 0.0, 0.03])
    p, h = fit.params, plain_variances(RETURNS, fit.params)
    assert judging.news_impact(fit, e) == approx(
        p["omega"] + (p["alpha"] + p["gamma"] * (e < 0)) * e**2 + p["beta"] * h[0]
    )
    quantiles, shocks = judging.qq_points(fit)
    assert shocks == approx(np.sort(RETURNS / np.sqrt(h[:-1])))
    assert quantiles[14] == approx(stats.t.ppf(14.5 / 1500, p["nu"]) * np.sqrt(1 - 2 / p["nu"]))


def test_the_var_tests_match_vartests_and_plain_versions():
    theirs = vartests.kupiec_test(HITS, risk_conf_level=0.975)
    assert judging.kupiec(RETURNS, LIMITS, 0.975).value == approx(theirs["statistic"])
    table = pd.crosstab(HITS[:-1], HITS[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    independence, both = judging.christoffersen(RETURNS, LIMITS, 0.975)
    assert independence == approx((expected.statistic, expected.pvalue))
    assert both.p_value == approx(stats.chi2.sf(expected.statistic + theirs["statistic"], 2))
    excess = pd.Series(HITS - 0.025)
    design = pd.concat([*(excess.shift(k) for k in range(1, 5)), pd.Series(LIMITS)], axis=1, ignore_index=True)[4:]
    fitted = sm.OLS(excess[4:], sm.add_constant(design)).fit().fittedvalues
    assert judging.dynamic_quantile(RETURNS, LIMITS, 0.975).value == approx(fitted @ fitted / (0.025 * 0.975))
    ratios = -RETURNS[HITS > 0] / (1.1 * LIMITS[HITS > 0])
    test = judging.shortfall_test(RETURNS, LIMITS, 1.1 * LIMITS)
    assert (test.value, test.p_value < 0.01) == (approx(stats.ttest_1samp(ratios, 1).statistic), True)


def test_worked_examples_of_the_losses_and_the_traffic_light():
    assert judging.risk_losses([-3, 1], [2, 2], 0.9, 0.1) == approx({"pinball": 0.6, "lopez": 0.5, "sarma": 0.95})
    assert [judging.traffic_light(n, 250, 0.99) for n in (0, 4, 5, 9, 10)] == ["green"] * 2 + ["amber"] * 2 + ["red"]
    losses = {"qlike": 0.25, "mse": 2.5, "rmse": 2.5**0.5, "me": -0.5, "mae": 1.5, "mape": 0.75}
    assert judging.variance_losses([4, 1, np.nan], [2, 2, 2]) == approx(losses | {"median_squared_error": 2.5})
    low, high = (judging.variance_losses([0, 4], [h, h])["qlike"] for h in (1, 2))
    assert low - high == approx(2 - (1 + math.log(2)))
    assert judging.covariance_losses([1, 2], [[2, 0], [0, 4]]) == approx({"frobenius": 3, "qlike": math.log(8) + 1.5})
    assert judging.covariance_losses([1, 2], np.ones((2, 2)))["qlike"] == math.inf


@pytest.mark.parametrize(("outcome", "chance"), [(0.0, 0.99), (-9.0, 0.01)])
def test_no_exceptions_or_nothing_else_gives_a_proper_result(outcome, chance):
    given = np.full(500, outcome), np.ones(500), 0.99
    assert judging.kupiec(*given).value == approx(-1000 * math.log(chance))
    assert judging.christoffersen(*given)[0] == (0, 1)
    assert judging.dynamic_quantile(*given).value == approx(496 * (1 - chance) / chance)
    assert np.isnan(judging.shortfall_test(*given[:2], np.full(500, 2.0))).all()


def test_the_regressions_and_diebold_mariano_match_statsmodels():
    proxy, first, second = (
        1e4 * RETURNS**2,
        1e4 * (LIMITS / 1.9) ** 2,
        1e4 * fit_volatility(RETURNS).conditional_variance,
    )

    def regression(y, *x):
        return sm.OLS(y, np.column_stack([np.ones(1500), *x])).fit(cov_type="HAC", cov_kwds={"maxlags": 7})

    ours, theirs = judging.mincer_zarnowitz(proxy, second), regression(proxy, second)
    assert [ours["intercept"], ours["slope"], ours["r_squared"]] == approx([*theirs.params, theirs.rsquared])
    assert ours["test"].p_value == approx(theirs.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue)
    values = [each.value for each in judging.encompassing(proxy, first, second)]
    assert values == approx(regression(proxy, first, second).tvalues[1:])
    losses = (proxy - first) ** 2, (proxy - second) ** 2
    assert judging.diebold_mariano(*losses).value == approx(regression(np.subtract(*losses)).tvalues[0])
    assert np.isnan(
        [*judging.diebold_mariano(proxy, proxy), judging.mincer_zarnowitz(proxy, np.ones(1500))["slope"]]
    ).all()


def test_each_proxy_estimates_the_variance_of_a_random_walk():
    logs = 0.01 / 50 * np.random.default_rng(0).standard_normal(800 * 2500).cumsum()
    days = np.exp(logs).reshape(800, 2500)
    sides = days[:, 0], days.max(axis=1), days.min(axis=1), days[:, -1]
    realised = judging.realised_variance(days[:, ::50].ravel(), np.repeat(np.arange(800), 50))
    for proxy in (judging.parkinson(*sides[1:3]), judging.yang_zhang(*sides), realised):
        assert np.nanmean(proxy) == approx(1e-4, rel=0.08)
    sides = np.exp([[0, 1, 4], [0, 3, 5], [0, 0, 4], [0, 2, 4.5]])
    k = 0.34 / 4.34
    assert judging.yang_zhang(*sides)[2] == approx(
        np.var([1, 2], ddof=1) + k * np.var([1, 0.5], ddof=1) + (1 - k) * 2.25
    )


def test_the_tests_hold_their_size():
    random, rejected = np.random.default_rng(0), []
    for clustered in simulate(1000, 300, correlation=0, nu=200).T:
        z, scale = random.standard_normal(1000), np.exp(0.3 * random.standard_normal(1000))
        given = scale * z, scale * 1.645, 0.95
        tests = {name: each.p_value for name, each in findings(z).items() if name != "adf" and each.p_value >= 0}
        tests["robust under clustering"] = findings(clustered)["ljung_box_robust"].p_value
        tests["kupiec"], tests["dq"] = judging.kupiec(*given)[1], judging.dynamic_quantile(*given)[1]
        tests["independence"], tests["both"] = (each[1] for each in judging.christoffersen(*given))
        tests["shortfall"] = judging.shortfall_test(*given[:2], scale * 2.0627)[1]
        tests["diebold_mariano"] = judging.diebold_mariano(z**2, random.standard_normal(1000) ** 2)[1]
        tests["mincer_zarnowitz"] = judging.mincer_zarnowitz(scale * random.chisquare(8, 1000) / 8, scale)["test"][1]
        rejected.append(tests)
    sizes = (pd.DataFrame(rejected) < 0.05).mean()
    assert sizes.between(0.015, 0.11).all(), sizes


def test_series_that_do_not_line_up_are_refused():
    with pytest.raises(ValueError, match="returns 2, value_at_risk 1"):
        judging.kupiec([1, 2], [1], 0.99)
    with pytest.raises(ValueError, match="indexes of proxy and forecast differ"):
        judging.variance_losses(pd.Series([1, 2]), pd.Series([1, 2], [1, 0]))


def test_selection_finds_the_true_model_and_names_one_that_fails():
    returns = simulate(4000, nu=5, alpha=0.0, gamma=0.2, beta=0.87)[:, 0]
    best, *_, worst = judging.select_model(returns, ["constant", "garch", "gjr"], ["normal", "t"])
    assert (best[:2], worst.volatility, best.bic) == (("gjr", "t"), "constant", approx(fit_volatility(returns).bic))
    forecast = walk_forward(returns, min_history=2000, every_bars=250).variance
    assert best.qlike == approx(judging.variance_losses(returns**2, forecast)["qlike"])
    assert [each.outcome for each in judging.select_model(returns[:130], ["garch(30,30)", "ewma"], ["t"])] == [
        "converged",
        "too_short",
    ]
