"""What every registered covariance model must do."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support.covariances import (
    correlation_step,
    draw,
    matrix_step,
    of_label,
    plain_covariances,
    plain_joint_loglik,
)
from tests.support.series import simulate
from volstream.models import FitError, fit_covariance, load_fit
from volstream.models.covariance.matrix.forms import Form
from volstream.models.covariance.matrix.likelihood import Likelihood
from volstream.models.covariance.matrix.search import inside_barrier, starts
from volstream.models.covariance.names import COVARIANCES, FACTORS, MATRICES, parse_covariance
from volstream.models.covariance.newton import Evaluation, central_differences, descend

OPTIONS = ["ogarch(1)", "cholesky(variance)", "cholesky(correlation)", "bekk-diagonal(targeted)"]
MODELS = [*COVARIANCES, *OPTIONS, "single-index(adcc)", "single-index(bekk-scalar)", "single-index(ogarch)"]
BARS = 300
MOMENTS = np.array([[1.0, 0.5, 0.9], [0.5, 0.8, 0.5], [0.9, 0.5, 2.0]])
DIAGONAL = {"a[0]": 0.3, "a[1]": 0.25, "a[2]": 0.35, "b[0]": 0.93, "b[1]": 0.95, "b[2]": 0.9}
PANEL = 0.01 * draw(matrix_step("bekk-diagonal(targeted)", DIAGONAL, MOMENTS), MOMENTS, BARS + 300, seed=3)


def panel(model):
    return PANEL[:, :2] if model in ("bekk", "bekk-asymmetric") else PANEL


@cache
def fitted(model):
    return fit_covariance(panel(model)[:BARS], model, benchmark=0)


def plain(model, returns):
    fit = fitted(model)
    return plain_covariances(model, fit.params, [margin.params for margin in fit.margins], returns, BARS)


def with_gaps(returns, share, seed=0):
    return np.where(np.random.default_rng(seed).random(returns.shape) < share, np.nan, returns)


@pytest.mark.parametrize("model", MODELS)
def test_filtering_and_stepping_follow_the_plain_recursion(model):
    fit, returns = fitted(model), panel(model)[: BARS + 40]
    expected, state = plain(model, returns), fit.state()
    assert fit.converged
    assert fit.loglik == approx(plain_joint_loglik(returns[:BARS], expected, fit.params["nu"]), abs=1e-5)
    assert state.covariance() == approx(expected[BARS], rel=1e-7)
    for row in returns[BARS:]:
        state.update(row)
    weights = np.array([2.0, -1.0, 0.5])[: returns.shape[1]]
    assert state.covariance() == approx(expected[-1], rel=1e-7)
    assert state.portfolio_variance(weights) == approx(weights @ expected[-1] @ weights, rel=1e-7)
    assert fit.state().covariance() == approx(expected[BARS], rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_scale_and_order_do_not_matter(model):
    fit, returns = fitted(model), panel(model)[:BARS]
    order = np.arange(returns.shape[1])[:: 1 if model in ("cholesky", "ewma") else -1]
    one_scale = "ogarch" in model.replace("ogarch-", "") or model == "cholesky(variance)"
    units = np.full(len(order), 100.0) if one_scale else np.array([100, 1, 1e-3])[: len(order)]
    other = fit_covariance((returns * units)[:, order], model, benchmark=int(np.argmin(order)))
    expected = (fit.state().covariance() * np.outer(units, units))[np.ix_(order, order)]
    assert other.state().covariance() == approx(expected, rel=2e-3)
    assert other.loglik == approx(fit.loglik - BARS * np.log(units).sum(), abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_gaps_leave_the_covariance_definite_and_its_correlations_in_place(model):
    whole, gappy, ratios = fitted(model).state(), fitted(model).state(), []
    later = with_gaps(panel(model)[BARS:], 0.25)
    later[100:105], later[200:, 1] = np.nan, np.nan
    for row, seen in zip(panel(model)[BARS:], later, strict=True):
        whole.update(row)
        gappy.update(seen)
        matrix = gappy.covariance()
        assert (matrix == matrix.T).all()
        assert np.linalg.eigvalsh(matrix)[0] > 0
        ratios.append([(each.correlation()[0, 1], each.covariance()[1, 1]) for each in (whole, gappy)])
    (correlation, variance), found = np.mean(ratios, axis=0)
    assert found == approx([correlation, variance], rel=0.25)


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_fit_runs_on_as_the_original_does(model, tmp_path):
    fitted(model).save(tmp_path / "fit.json")
    fits = fitted(model), load_fit(tmp_path / "fit.json")
    states = [fit.state() for fit in fits]
    for row in with_gaps(panel(model)[BARS : BARS + 10], 0.2):
        for state in states:
            state.update(row)
    assert (states[0].covariance() == states[1].covariance()).all()
    assert fits[0].summary() == fits[1].summary()


@pytest.mark.parametrize("model", MODELS)
def test_forecasts_are_the_mean_of_simulated_steps_and_tend_to_the_long_run(model):
    fit = fitted(model)
    forecast, paths = fit.forecast(2), fit.simulate(1, paths=300, seed=1)
    assert (fit.simulate(2, paths=2, seed=5) == fit.simulate(2, paths=2, seed=5)).all()
    assert forecast.covariance[0] == approx(fit.state().covariance())
    assert forecast.total_covariance[1] == approx(forecast.covariance.sum(axis=0))
    assert paths[0].T @ paths[0] / 300 == approx(forecast.covariance[0], rel=0.4)
    following = []
    for row in paths[0]:
        state = fit.state()
        state.update(row)
        following.append(state.covariance())
    assert np.mean(following, axis=0) == approx(forecast.covariance[1], rel=0.06)
    if fit.half_life < 60 and all(margin.half_life < 60 for margin in fit.margins):
        assert fit.forecast(700).covariance[-1] == approx(fit.long_run_covariance, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_every_parameter_has_a_place_in_the_inference(model):
    fit = fitted(model)
    assert list(fit.std_errors()) == list(fit.p_values("hessian")) == list(fit.params)
    assert all(name in fit.summary() for name in fit.params)
    assert set(fit.on_bound) <= set(fit.params)
    assert -2 * fit.loglik < fit.aic < fit.hqic < fit.bic
    assert 0 <= fit.persistence <= 1
    assert ("Two-stage errors are not given" in fit.summary()) == (model not in MATRICES)


@pytest.mark.parametrize("model", [*MATRICES, "bekk-asymmetric(targeted)", "bekk-scalar(targeted)"])
@pytest.mark.parametrize("heavy", [True, False])
def test_derivatives_match_finite_differences(model, heavy):
    problem = Likelihood(Form(parse_covariance(model), MOMENTS), with_gaps(100 * PANEL[:60], 0.15), heavy)
    x = next(starts(problem, None))
    x = inside_barrier(problem.form, x + np.random.default_rng(0).normal(0, 1e-3, len(x)))
    for function in (problem.loss, problem.form.barrier):
        expected = central_differences(lambda y, function=function: function(y)[0], x, 1e-7)
        assert function(x)[1] == approx(expected, abs=1e-6 * np.abs(expected).max())


def test_a_saddle_is_not_taken_for_a_minimum():
    def objective(x):
        return Evaluation(
            100 * x[0] ** 2 + 10 * (x[1] ** 2 - 1) ** 2, np.array([200 * x[0], 40 * x[1] * (x[1] ** 2 - 1)])
        )

    x, _, converged = descend(objective, lambda x: central_differences(lambda y: objective(y)[1], x, 1e-6), np.zeros(2))
    assert (abs(x[1]), converged) == (approx(1, abs=1e-3), True)


INTERCEPT = {"c[0,0]": 0.25, "c[1,0]": 0.1, "c[1,1]": 0.2}
FULL = {"a[0,0]": 0.3, "a[0,1]": 0.08, "a[1,0]": -0.05, "a[1,1]": 0.25, "b[0,0]": 0.9, "b[0,1]": -0.03}
FULL |= {"b[1,0]": 0.02, "b[1,1]": 0.92}
TRUTHS = {
    "bekk-scalar": INTERCEPT | {"a": 0.3, "b": 0.93},
    "bekk-diagonal": INTERCEPT | {name: value for name, value in DIAGONAL.items() if "2" not in name},
    "bekk": INTERCEPT | FULL,
    "bekk-asymmetric": INTERCEPT | FULL | {"g[0,0]": 0.3, "g[0,1]": 0.0, "g[1,0]": 0.05, "g[1,1]": 0.3},
    "dvech": {"w[0,0]": 0.06, "w[1,0]": 0.03, "w[1,1]": 0.05, "a[0,0]": 0.12, "a[1,0]": 0.06, "a[1,1]": 0.09}
    | {"b[0,0]": 0.82, "b[1,0]": 0.78, "b[1,1]": 0.86},
}


def assert_recovered(fit, truth):
    errors = fit.std_errors()
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * errors[name] < 0.35 * max(1, 2 * value), name


@pytest.mark.parametrize("model", MATRICES)
def test_matrix_parameters_are_recovered_within_their_errors(model):
    returns = draw(matrix_step(model, TRUTHS[model], MOMENTS[:2, :2]), MOMENTS[:2, :2], 2000)
    fit = fit_covariance(returns, model, start=fitted(model) if panel(model).shape[1] == 2 else None)
    assert (fit.converged, fit.on_bound) == (True, [])
    assert_recovered(fit, TRUTHS[model] | {"nu": 8})
    assert list(fit.std_errors("opg").values()) == approx(list(fit.std_errors("hessian").values()), rel=0.5)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_adcc_parameters_are_recovered_within_their_errors(likelihood):
    truth, target = {"a": 0.02, "b": 0.9, "g": 0.07}, 0.4 + 0.6 * np.eye(4)
    returns = draw(correlation_step(truth, target, 0.27 + 0.23 * np.eye(4)), target, 5000, unit=True)
    fit = fit_covariance(returns, "adcc", volatility="garch", likelihood=likelihood)
    assert_recovered(fit, truth | {"nu": 8})
    assert fit.p_values()["g"] < 0.001
    assert math.isnan(fit.std_errors("opg")["g"]) == (likelihood == "composite")


@pytest.mark.parametrize("model", FACTORS[1:])
def test_factor_parameters_are_recovered_within_their_errors(model):
    factors = simulate(6000, 2, correlation=0, alpha=0.1, gamma=0, beta=0.85) * [2, 1]
    loadings, labels = ([[1, 1], [1, -1]], ["pc1", "pc2"]) if "ogarch" in model else ([[1, 0], [0.7, 1]], [0, 1])
    fit = fit_covariance(factors @ np.transpose(loadings), model, volatility="garch", benchmark=0)
    assert_recovered(fit, {f"{name}[{at}]": x for at in labels for name, x in (("alpha", 0.1), ("beta", 0.85))})
    assert fit.params["nu"] == approx(7, abs=1.5)
    assert of_label(fit.params, 1).get("loading", 0.7) == approx(0.7, abs=0.03)


@pytest.mark.parametrize("model", [model for model in MODELS if "bekk" not in model and model not in ("dvech", "ewma")])
def test_more_assets_than_bars_give_a_definite_matrix_of_the_right_size(model):
    returns = simulate(45, 50, seed=1)
    state = fit_covariance(returns, model, volatility="garch", distribution="normal", benchmark=0).state()
    assert np.linalg.eigvalsh(state.correlation())[0] > 1e-3
    assert state.portfolio_variance(np.ones(50)) == approx(np.mean(returns.sum(axis=1) ** 2), rel=0.6)


@pytest.mark.parametrize("model", ["adcc", *FACTORS])
def test_a_repeated_asset_is_perfectly_correlated(model):
    state = fit_covariance(PANEL[:BARS, [0, 1, 2, 1]], model + "(dcc)" * (model == "single-index"), benchmark=0).state()
    assert state.correlation()[1, 3] == approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("returns", "model", "options", "message"),
    [
        (PANEL[:, [0, 1, 0]], "bekk-scalar", {}, r"column 2 is a combination.*collinear"),
        (PANEL[:35], "bekk", {}, "needs 120 returns in all.*too_short"),
        (np.where(np.arange(600)[:, None] % 2 * [0, 1, 0], np.nan, PANEL), "ogarch", {}, "column 1: .*follow no gap"),
        (np.ones((9, 11)), "bekk", {}, "at most 10 assets, not 11; choose"),
        (np.ones((9, 15)), "single-index(dvech)", {"benchmark": 0}, "at most 12 assets, not 14"),
        (PANEL, "single-index", {}, "needs benchmark="),
        (PANEL, "single-index", {"benchmark": 3}, "benchmark 3 is not a column"),
        (PANEL, "ogarch(4)", {}, "more components than its 3 assets"),
        (PANEL, "sample", {"mean": "in-mean"}, "no univariate margins"),
        (PANEL, "cholesky(varience)", {}, "did you mean 'variance'"),
        (pd.DataFrame(PANEL, columns=list("ABA")), "dcc", {}, "more than one column 'A'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(returns, model, options, message):
    with pytest.raises(FitError if "column 2" in message else ValueError, match=message):
        fit_covariance(returns, model, **options)


def test_an_estimate_at_the_edge_of_stationarity_is_marked():
    returns = simulate(400, 2) * np.exp(np.arange(400) / 80)[:, None]
    fit = fit_covariance(returns, "bekk-scalar", distribution="normal")
    assert fit.converged
    assert 0.9995 < fit.persistence < 1
    assert {"a", "b"} <= set(fit.on_bound)
    assert math.isnan(fit.p_values()["a"])


def test_a_large_move_after_a_gap_raises_the_variance():
    for model in ("bekk-scalar", "ogarch"):
        gappy, whole = fitted(model).state(), fitted(model).state()
        for state, first in ((gappy, np.nan), (whole, 0.0)):
            state.update([0.0, first, 0.0])
            state.update([0.0, 0.2, 0.0])
        assert gappy.covariance()[1, 1] == approx(whole.covariance()[1, 1], rel=0.05)
        assert gappy.covariance()[1, 1] > 3 * fitted(model).state().covariance()[1, 1]


def test_a_frame_gives_labelled_results_and_an_arma_mean_carries_into_the_total():
    frame = pd.DataFrame(PANEL[1:] + 0.5 * PANEL[:-1], pd.date_range("2020-01-01", periods=599), list("ABM"))
    fit = fit_covariance(frame, "single-index", mean="ar(1)", benchmark="M")
    assert {"ar1[A]", "loading[B]", "alpha[M]"} <= fit.params.keys()
    assert fit.std_errors()["ar1[A]"] == approx(599**-0.5, rel=0.5)
    forecast, carried = fit.forecast(2), 1 + fit.params["ar1[A]"]
    first, second = (forecast.covariance.loc[bar].loc["A", "A"] for bar in (1, 2))
    assert forecast.total_covariance.loc[2].loc["A", "A"] == approx(carried**2 * first + second)
    assert list(fit.long_run_covariance.index) == list(forecast.mean.columns) == list("ABM")
    assert fit.simulate(3, paths=2).loc[3].shape == (2, 3)


SAMPLE = Path(__file__).with_name("samples") / "covariance-1.json"


def test_the_committed_sample_opens():
    fit, stored = load_fit(SAMPLE), json.loads(SAMPLE.read_text())["fit"]
    returns = np.array(stored["returns"])
    expected = plain_covariances("single-index(bekk-scalar)", stored["params"], [], returns, len(returns))
    assert fit.params == approx(stored["params"])
    assert fit.state().covariance() == approx(expected[-1], rel=1e-7)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("parameters.covered", [True, True]),
        ("parameters.eta", 0.9),
        ("parameters.name", "bekk"),
        ("parameters.core.loadings", "AAAAAAAAAAA="),
        ("parameters.core.places", [7]),
        ("parameters.core.inner.name", "bekk"),
        ("parameters.core.inner_members", []),
        ("margins", []),
        ("returns", [[0.1, 0.2, 0.3]]),
    ],
)
def test_a_damaged_file_is_refused(path, value, tmp_path):
    file = json.loads(SAMPLE.read_text())
    *parents, last = ["fit", *path.split(".")]
    part = file
    for name in parents:
        part = part[name]
    part[last] = value
    (tmp_path / "fit.json").write_text(json.dumps(file))
    with pytest.raises(ValueError, match="cannot be opened as a saved fit"):
        load_fit(tmp_path / "fit.json")
