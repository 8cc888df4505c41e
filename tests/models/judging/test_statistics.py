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

from tests.support.series import plain_variances, simulate, unit_distribution
from volstream.models import fit_volatility, judging, walk_forward
from volstream.models.judging.diagnostics import _robust_ljung_box

RETURNS = simulate(1500, seed=2)[:, 0]
ROLLING_VOLATILITY = pd.Series(RETURNS).rolling(200).std().shift().bfill().to_numpy()
LIMITS = 1.9 * ROLLING_VOLATILITY  # a VaR of about 97.5%
EXCEPTIONS = (-RETURNS > LIMITS).astype(int)


def findings(subject):
    return {finding.name: finding for finding in judging.diagnose(subject)}


def statistic(finding):
    return finding.value, finding.p_value


def chi_squared(value, degrees):
    """What a statistic and its p-value must be. No absolute tolerance, which would pass any two tiny p-values."""
    return approx((value, stats.chi2.sf(value, degrees)), rel=1e-6, abs=0)


def plain_ljung_box(centred):
    bars = len(centred)
    total = 0.0
    for lag in range(1, 11):
        autocorrelation = centred[lag:] @ centred[:-lag] / (centred @ centred)
        total += autocorrelation**2 / (bars - lag)
    return bars * (bars + 2) * total


def plain_robust_ljung_box(centred):
    total = 0.0
    for lag in range(1, 11):
        autocovariance = np.mean(centred[lag:] * centred[:-lag])
        its_variance = np.mean(centred[lag:] ** 2 * centred[:-lag] ** 2) / (len(centred) - lag)
        total += autocovariance**2 / its_variance
    return total


def test_the_tests_before_a_fit_match_scipy_and_arch():
    found = findings(RETURNS)
    centred = RETURNS - RETURNS.mean()
    assert found["skewness"].value == approx(stats.skew(centred))
    assert found["excess_kurtosis"].value == approx(stats.kurtosis(centred))
    assert statistic(found["jarque_bera"]) == chi_squared(stats.jarque_bera(centred).statistic, 2)
    assert statistic(found["ljung_box"]) == chi_squared(plain_ljung_box(centred), 10)
    assert statistic(found["ljung_box_robust"]) == chi_squared(plain_robust_ljung_box(centred), 10)
    assert statistic(found["ljung_box_squares"]) == chi_squared(plain_ljung_box(centred**2 - centred.var()), 10)

    constant_variance = arch_model(100 * centred, mean="Zero", vol="Constant").fit(disp="off")
    arch_lm = constant_variance.arch_lm_test(10).stat * 1490 / 1500  # arch counts the first lags too
    assert found["arch_lm"].value == approx(arch_lm)
    unit_root = ADF(centred, lags=10)
    assert statistic(found["adf"]) == approx((unit_root.stat, unit_root.pvalue), abs=1e-9)
    assert found["leverage"].value == approx(stats.pearsonr(centred[:-1], centred[1:] ** 2).statistic)
    assert "clusters" in found["ljung_box_squares"].reading
    assert "prices" in findings(RETURNS.cumsum())["adf"].reading


def test_a_fit_removes_what_its_model_explains_and_the_sign_tests_find_what_it_does_not():
    returns = simulate(6000, nu=30, alpha=0.0, gamma=0.35, beta=0.75)[:, 0]
    symmetric = fit_volatility(returns, "garch")
    right = fit_volatility(returns, "gjr")
    left_by_symmetric = findings(symmetric)
    left_by_right = findings(right)

    shocks = symmetric.residuals / np.sqrt(symmetric.conditional_variance)
    last = shocks[:-1]
    next_squares = shocks[1:] ** 2
    design = np.column_stack([np.ones(len(last)), last < 0, np.minimum(last, 0), np.maximum(last, 0)])
    _, (unexplained,), _, _ = np.linalg.lstsq(design, next_squares)
    r_squared = 1 - unexplained / (len(last) * np.var(next_squares))
    assert statistic(left_by_symmetric["joint_bias"]) == chi_squared(len(last) * r_squared, 3)
    assert left_by_symmetric["joint_bias"].p_value < 0.001 < left_by_right["joint_bias"].p_value
    assert left_by_right["arch_lm"].p_value > 0.01

    assert judging.likelihood_ratio(symmetric, right) == chi_squared(2 * (right.loglik - symmetric.loglik), 1)
    standard_errors_away = abs(right.params["gamma"] - 0.3) / right.std_errors()["gamma"]
    assert judging.wald(right, {"gamma": 0.3}).p_value == approx(2 * stats.norm.sf(standard_errors_away))
    with pytest.raises(ValueError, match="more parameters"):
        judging.likelihood_ratio(right, symmetric)


def test_the_news_impact_curve_and_the_qq_points_follow_their_definitions():
    fit = fit_volatility(RETURNS)
    omega, alpha, gamma, beta, _ = fit.params.values()
    variances = plain_variances(RETURNS, fit.params)
    residuals = np.array([-0.03, 0.0, 0.03])
    expected = omega + (alpha + gamma * (residuals < 0)) * residuals**2 + beta * variances[0]
    assert judging.news_impact(fit, residuals) == approx(expected)

    quantiles, shocks = judging.qq_points(fit)
    assert shocks == approx(np.sort(RETURNS / np.sqrt(variances[:-1])))
    assert quantiles[14] == approx(unit_distribution(fit.params).ppf(14.5 / 1500))


def test_the_var_tests_match_vartests_and_plain_versions():
    coverage = vartests.kupiec_test(EXCEPTIONS, risk_conf_level=0.975)["statistic"]
    assert judging.kupiec(RETURNS, LIMITS, 0.975) == chi_squared(coverage, 1)

    transitions = pd.crosstab(EXCEPTIONS[:-1], EXCEPTIONS[1:])
    dependence = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood").statistic
    independence, both = judging.christoffersen(RETURNS, LIMITS, 0.975)
    assert independence == chi_squared(dependence, 1)
    assert both == chi_squared(dependence + coverage, 2)

    surprises = pd.Series(EXCEPTIONS - 0.025)
    past_surprises = [surprises.shift(lag) for lag in range(1, 5)]
    regressors = pd.concat([*past_surprises, pd.Series(LIMITS)], axis=1, ignore_index=True)
    predicted = sm.OLS(surprises[4:], sm.add_constant(regressors[4:])).fit().fittedvalues
    assert judging.dynamic_quantile(RETURNS, LIMITS, 0.975) == chi_squared(predicted @ predicted / (0.025 * 0.975), 6)

    too_small = 1.1 * LIMITS
    loss_ratios = (-RETURNS / too_small)[EXCEPTIONS > 0]
    shortfall = judging.shortfall_test(RETURNS, LIMITS, too_small)
    assert shortfall.value == approx(stats.ttest_1samp(loss_ratios, 1).statistic)
    assert shortfall.p_value < 0.01
    assert judging.shortfall_test(RETURNS, LIMITS, 2 * LIMITS).p_value > 0.99  # too large an ES is not its concern


def test_worked_examples_of_the_losses_and_the_traffic_light():
    assert judging.risk_losses([-3, 1], [2, 2], 0.9, 0.1) == approx({"pinball": 0.6, "lopez": 0.5, "sarma": 0.95})
    lights = {exceptions: judging.traffic_light(exceptions, 250, 0.99) for exceptions in (0, 4, 5, 9, 10)}
    assert lights == {0: "green", 4: "green", 5: "amber", 9: "amber", 10: "red"}

    losses = {"qlike": 0.25, "mse": 2.5, "rmse": 2.5**0.5, "me": -0.5, "mae": 1.5, "mape": 0.75}
    assert judging.variance_losses([4, 1, np.nan], [2, 2, 2]) == approx(losses | {"median_squared_error": 2.5})
    # A proxy of 0 shifts every forecast's QLIKE alike.
    too_low = judging.variance_losses([0, 4], [1, 1])["qlike"]
    unbiased = judging.variance_losses([0, 4], [2, 2])["qlike"]
    assert too_low - unbiased == approx(2 - (1 + math.log(2)))

    assert judging.covariance_losses([1, 2], [[2, 0], [0, 4]]) == approx({"frobenius": 3, "qlike": math.log(8) + 1.5})
    assert judging.covariance_losses([1, 2], np.ones((2, 2)))["qlike"] == math.inf


@pytest.mark.parametrize(("outcome", "chance"), [(0.0, 0.99), (-9.0, 0.01)])
def test_no_exceptions_or_nothing_else_gives_a_proper_result(outcome, chance):
    returns = np.full(500, outcome)
    limits = np.ones(500)
    assert judging.kupiec(returns, limits, 0.99).value == approx(-1000 * math.log(chance))
    independence, _ = judging.christoffersen(returns, limits, 0.99)
    assert independence == (0, 1)
    assert judging.dynamic_quantile(returns, limits, 0.99).value == approx(496 * (1 - chance) / chance)
    assert np.isnan(judging.shortfall_test(returns, limits, 2 * limits)).all()


def hac_regression(outcome, *regressors):
    design = np.column_stack([np.ones(len(outcome)), *regressors])
    return sm.OLS(outcome, design).fit(cov_type="HAC", cov_kwds={"maxlags": 7})


def test_the_regressions_and_diebold_mariano_match_statsmodels():
    proxy = 1e4 * RETURNS**2
    rolling = 1e4 * ROLLING_VOLATILITY**2
    fitted = 1e4 * fit_volatility(RETURNS).conditional_variance

    ours = judging.mincer_zarnowitz(proxy, fitted)
    theirs = hac_regression(proxy, fitted)
    assert [ours["intercept"], ours["slope"], ours["r_squared"]] == approx([*theirs.params, theirs.rsquared])
    assert ours["test"].p_value == approx(theirs.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue)
    assert np.isnan(judging.mincer_zarnowitz(proxy, np.ones(1500))["slope"])

    values = [test.value for test in judging.encompassing(proxy, rolling, fitted)]
    assert values == approx(hac_regression(proxy, rolling, fitted).tvalues[1:])

    rolling_losses = (proxy - rolling) ** 2
    fitted_losses = (proxy - fitted) ** 2
    (t,) = hac_regression(rolling_losses - fitted_losses).tvalues
    assert judging.diebold_mariano(rolling_losses, fitted_losses) == approx((t, 2 * stats.t.sf(abs(t), 1499)))
    assert np.isnan(judging.diebold_mariano(proxy, proxy)).all()


def test_each_proxy_estimates_the_variance_of_a_random_walk():
    log_prices = 0.01 / 50 * np.random.default_rng(0).standard_normal(800 * 2500).cumsum()
    days = np.exp(log_prices).reshape(800, 2500)
    highs = days.max(axis=1)
    lows = days.min(axis=1)
    proxies = [
        judging.parkinson(highs, lows),
        judging.yang_zhang(days[:, 0], highs, lows, days[:, -1]),
        judging.realised_variance(days[:, ::50].ravel(), np.repeat(np.arange(800), 50)),
    ]
    for proxy in proxies:
        assert np.nanmean(proxy) == approx(1e-4, rel=0.08)


def test_worked_examples_of_the_proxies():
    opens = np.exp([0, 1, 4])
    highs = np.exp([0, 3, 5])
    lows = np.exp([0, 0, 4])
    closes = np.exp([0, 2, 4.5])
    assert judging.parkinson(highs, lows) == approx(np.array([0, 9, 1]) / (4 * math.log(2)))

    k = 0.34 / 4.34
    overnight = np.var([1, 2], ddof=1)
    open_to_close = np.var([1, 0.5], ddof=1)
    rogers_satchell = 2.25
    expected = overnight + k * open_to_close + (1 - k) * rogers_satchell
    assert judging.yang_zhang(opens, highs, lows, closes)[2] == approx(expected)

    # The second bar's first return is the 2 from the first bar's last price.
    realised = judging.realised_variance(np.exp([0, 1, 3, 6]), ["first", "first", "second", "second"])
    assert realised.to_dict() == approx({"first": 1, "second": 2**2 + 3**2})


def p_values_under_the_null(random, clustered):
    """Each test's p-value on new data for which it should not reject. `clustered` has no autocorrelation."""
    shocks = random.standard_normal(1000)
    volatility = np.exp(0.3 * random.standard_normal(1000))
    returns = volatility * shocks
    value_at_risk = volatility * 1.645
    expected_shortfall = volatility * 2.0627

    p_values = {}
    for finding in judging.diagnose(shocks):
        if finding.name != "adf" and not math.isnan(finding.p_value):
            p_values[finding.name] = finding.p_value
    robust = _robust_ljung_box(clustered - clustered.mean(), 10)
    p_values["robust under clustering"] = stats.chi2.sf(robust, 10)

    independence, both = judging.christoffersen(returns, value_at_risk, 0.95)
    p_values["independence"] = independence.p_value
    p_values["both"] = both.p_value
    p_values["kupiec"] = judging.kupiec(returns, value_at_risk, 0.95).p_value
    p_values["dynamic_quantile"] = judging.dynamic_quantile(returns, value_at_risk, 0.95).p_value
    p_values["shortfall"] = judging.shortfall_test(returns, value_at_risk, expected_shortfall).p_value

    p_values["diebold_mariano"] = judging.diebold_mariano(shocks**2, random.standard_normal(1000) ** 2).p_value
    unbiased_proxy = volatility * random.chisquare(8, 1000) / 8
    p_values["mincer_zarnowitz"] = judging.mincer_zarnowitz(unbiased_proxy, volatility)["test"].p_value
    return p_values


def test_the_tests_hold_their_size():
    random = np.random.default_rng(0)
    clustered_series = simulate(1000, 300, correlation=0, nu=200).T
    p_values = pd.DataFrame([p_values_under_the_null(random, clustered) for clustered in clustered_series])
    sizes = (p_values < 0.05).mean()
    assert sizes.between(0.015, 0.11).all(), sizes


def test_series_that_do_not_line_up_are_refused():
    with pytest.raises(ValueError, match="returns 2, value_at_risk 1"):
        judging.kupiec([1, 2], [1], 0.99)
    with pytest.raises(ValueError, match="indexes of proxy and forecast differ"):
        judging.variance_losses(pd.Series([1, 2]), pd.Series([1, 2], [1, 0]))


def plain_second_half(returns):
    """The default model's variance and 99% VaR from bar 2001 on, refitted every 250 bars to the last 1000."""
    variances = np.full(len(returns), np.nan)
    limits = np.full(len(returns), np.nan)
    for end in range(2000, len(returns), 250):
        start = end - 1000
        params = fit_volatility(returns[start:end]).params
        in_force = np.arange(end + 1, min(end + 251, len(returns)))  # a fit takes over one bar after its window
        variances[in_force] = plain_variances(returns[start : end + 250], params)[in_force - start]
        limits[in_force] = -np.sqrt(variances[in_force]) * unit_distribution(params).ppf(0.01)
    return variances, limits


def test_selection_finds_the_true_model_and_names_one_that_fails():
    returns = simulate(4000, nu=5, alpha=0.0, gamma=0.2, beta=0.87)[:, 0]
    best, *_, worst = judging.select_model(returns, ["constant", "garch", "gjr"], ["normal", "t"])
    assert (best.volatility, best.distribution) == ("gjr", "t")
    assert worst.volatility == "constant"
    assert best.bic == approx(5 * math.log(4000) - 2 * fit_volatility(returns).loglik)

    variances, limits = plain_second_half(returns)
    np.testing.assert_allclose(walk_forward(returns, min_history=2000, every_bars=250).variance, variances, rtol=1e-4)
    assert best.qlike == approx(judging.variance_losses(returns**2, variances)["qlike"])
    assert best.pinball == approx(judging.risk_losses(returns, limits, 0.99)["pinball"], rel=1e-5)

    candidates = judging.select_model(returns[:130], ["garch(30,30)", "ewma"], ["t"])
    assert [candidate.outcome for candidate in candidates] == ["converged", "too_short"]
