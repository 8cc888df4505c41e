"""`proxy-ar` and `har` on measures of variance, against other libraries' least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.univariate import HARX
from pytest import approx
from scipy import optimize

from tests.support.implied import plain_volatilities
from volstream.models import FitError, fit_volatility, judging, load_fit, walk_forward
from volstream.models.volatility.covariates import Covariates
from volstream.models.volatility.feedback import feedback_of


def simulate_measures(bars):
    """Returns, and each bar's realised variance and range. Both leave out a part of the variance, as of the night."""
    random = np.random.default_rng(0)
    levels = np.zeros((bars, 2))
    for bar in range(1, bars):
        levels[bar] = [0.985, 0.6] * levels[bar - 1] + [0.09, 0.25] * random.standard_normal(2)
    variance = 1e-4 * np.exp(levels.sum(axis=1))
    returns = np.sqrt(variance) * random.standard_normal(bars)
    return returns, 0.7 * variance * random.chisquare(20, bars) / 20, 0.5 * variance * random.chisquare(5, bars) / 5


RETURNS, REALISED, RANGE = simulate_measures(1500)
PROXY = REALISED * (RETURNS**2).sum() / REALISED.sum()


def lagged(values, lags):
    return np.column_stack([values[lags - lag : -lag] for lag in range(1, lags + 1)])


def test_har_is_archs_regression_scaled_to_the_close_to_close_variance():
    fit = fit_volatility(RETURNS, "har", distribution="normal", realised_variance=REALISED)
    theirs = HARX(1e4 * PROXY, lags=[1, 5, 22], rescale=False).fit(disp="off")
    assert list(fit.params) == ["omega", "alpha", "alpha5", "alpha22"]
    assert list(fit.params.values()) == approx(theirs.params.iloc[:4].to_numpy() / [1e4, 1, 1, 1], rel=1e-7)
    assert fit.forecast(30).variance == approx(theirs.forecast(horizon=30).mean.iloc[-1].to_numpy() / 1e4, rel=1e-7)


@pytest.mark.parametrize(("kind", "their_kind"), [("robust", "HC0"), ("hessian", "nonrobust")])
def test_proxy_ar_has_statsmodels_estimates_and_errors(kind, their_kind):
    fit = fit_volatility(RETURNS, "proxy-ar(2)", realised_variance=REALISED, regressors=RANGE)
    design = sm.add_constant(np.column_stack([lagged(PROXY, 2), RANGE[1:-1]]))
    theirs = sm.OLS(PROXY[2:], design).fit(cov_type=their_kind)
    errors = fit.std_errors(kind)
    assert list(fit.params.values())[:4] == approx(theirs.params, rel=1e-7)
    assert list(errors.values())[:4] == approx(theirs.bse, rel=2e-3)
    assert 0 < errors["nu"] < np.inf
    assert judging.wald(fit, {"alpha2": 0}, kind).value == approx(theirs.tvalues[2] ** 2, rel=4e-3)


def test_a_coefficient_that_would_be_negative_is_held_at_zero():
    fit = fit_volatility(RETURNS, "proxy-ar(12)", distribution="normal")
    design = sm.add_constant(lagged(1e4 * RETURNS**2, 12))
    expected, _ = optimize.nnls(design, 1e4 * RETURNS[12:] ** 2)
    assert sm.OLS(RETURNS[12:] ** 2, design).fit().params.min() < 0
    assert list(fit.params.values())[1:] == approx(expected[1:], abs=1e-8)
    assert len(fit.on_bound) == np.count_nonzero(expected == 0)


def test_each_bar_takes_the_best_measure_that_it_has_through_gaps_and_a_save(tmp_path):
    random = np.random.default_rng(1)
    bars = np.arange(len(RETURNS))
    returns = np.where((random.random(len(bars)) < 0.05) & (bars > 0), np.nan, RETURNS)
    realised = np.where((bars > 800) & (random.random(len(bars)) < 0.7), REALISED, np.nan)
    ranges = np.where((bars > 300) & (random.random(len(bars)) < 0.7), RANGE, np.nan)
    fit = fit_volatility(returns[:1400], "har", range_variance=ranges[:1400], realised_variance=realised[:1400])

    def scaled(measure):
        has_both = ~np.isnan(measure + returns) & (bars < 1400)
        return measure * (returns[has_both] ** 2).sum() / measure[has_both].sum()

    proxies = np.where(np.isnan(realised), scaled(ranges), scaled(realised))
    _, expected = plain_volatilities("har", fit.params, returns, 1400, proxies=proxies)
    assert fit.conditional_variance == approx(expected[:1400] ** 2, rel=1e-9)
    assert fit.conditional_variance.mean() == approx(np.nanmean(returns[:1400] ** 2), rel=0.1)
    fit.save(tmp_path / "fit.json")
    state = load_fit(tmp_path / "fit.json").state()
    for bar in range(1400, len(returns)):
        assert state.volatility == approx(expected[bar], rel=1e-9)
        state.update(returns[bar], range_variance=ranges[bar], realised_variance=realised[bar])


def test_a_measure_that_few_bars_have_is_not_used():
    few = np.r_[np.full(1450, np.nan), REALISED[1450:]]
    assert fit_volatility(RETURNS, "har", realised_variance=few).params == fit_volatility(RETURNS, "har").params


def test_the_rest_of_an_unfinished_bar_is_expected_to_be_as_forecast():
    fit = fit_volatility(RETURNS, "proxy-ar", realised_variance=REALISED)
    margins = fit._filtered.margins.copy()
    margins.advance(np.array([[0.03]]), Covariates(np.array([[[np.nan]], [[2e-4]]]), unfinished=np.array([0.75])))
    proxy = 2e-4 * PROXY[0] / REALISED[0] + 0.75 * fit.state().variance
    assert margins.variance[0] == approx(fit.params["omega"] + fit.params["alpha"] * proxy, rel=1e-9)


def test_paths_keep_the_persistence_and_answer_a_return_less_if_it_is_not_the_proxy():
    measured = fit_volatility(RETURNS, "har", realised_variance=REALISED)
    feedback = feedback_of(measured._filtered.margins)
    assert feedback.rise.sum() + feedback.carry.sum() == approx(measured.persistence)
    assert 0 < feedback.rise.sum() < feedback.carry.sum()
    assert not feedback_of(fit_volatility(RETURNS, "har")._filtered.margins).carry.any()


def test_the_lags_need_returns_of_their_own():
    with pytest.raises(FitError, match="har needs 30 returns after its first 22, and has 18"):
        fit_volatility(RETURNS[:40], "har")


def test_realised_variance_lowers_qlike_out_of_sample(data):
    table = pd.read_csv(data / "daily/sp500_realised_vix.csv.gz").dropna()
    walks = [walk_forward(table["return"], "har", every_bars=250, realised_variance=each) for each in (None, table.rv)]
    without, measured = ((table["return"] ** 2 / each.variance + np.log(each.variance)).mean() for each in walks)
    assert [set(each.verdicts) for each in walks] == [{"accepted"}] * 2
    assert measured < without - 0.03
