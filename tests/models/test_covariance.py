import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from tests.support.series import plain_correlations, plain_variances, simulate, simulate_dcc
from volstream.models import FitError, fit_covariance
from volstream.models.covariance.correlation import search
from volstream.models.covariance.correlation.composite_likelihood import composite_objective
from volstream.models.covariance.correlation.full_likelihood import full_objective
from volstream.models.covariance.correlation.panel import build_panel
from volstream.models.covariance.correlation.presample import initial_process
from volstream.models.covariance.names import CORRELATED
from volstream.models.covariance.parameters import Dynamics
from volstream.models.covariance.residuals import Residuals

PANEL = simulate(700, 4)


def with_gaps(panel, share, seed=0):
    return np.where(np.random.default_rng(seed).random(panel.shape) < share, np.nan, panel)


def plain_joint_loglik(shocks, a, b, nu):
    matrices = plain_correlations(shocks, a, b)
    if nu is None:
        return sum(stats.multivariate_normal.logpdf(z, cov=r) for z, r in zip(shocks, matrices, strict=False))
    return sum(
        stats.multivariate_t.logpdf(z, shape=r * (nu - 2) / nu, df=nu) for z, r in zip(shocks, matrices, strict=False)
    )


def objective(panel, full, x):
    gradient = np.zeros(len(x))
    value = (full_objective if full else composite_objective)(panel, x, False, gradient, np.zeros((len(x), len(x))))
    return value, gradient


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("heavy", [True, False])
def test_second_stage_matches_scipy_and_finite_differences(full, heavy):
    shocks, x = 100 * PANEL[:120], np.array([0.04, 0.9, 1 / 6][: 2 + heavy])
    whole, gappy = (
        build_panel(Residuals(z, np.ones_like(z)), Dynamics("dcc", 0, 0, 0), list(range(len(x))), full)
        for z in (shocks, with_gaps(shocks, 0.1))
    )
    groups = [shocks] if full else [shocks[:, i : i + 2] for i in range(3)]
    expected = np.mean([plain_joint_loglik(group, 0.04, 0.9, 6 if heavy else None) for group in groups])
    constant = 0 if heavy else groups[0].size * np.log(2 * np.pi) / 2
    assert objective(whole, full, x)[0] + constant == approx(-expected, rel=1e-10)
    for panel in (whole, gappy):
        steps = 1e-6 * np.eye(len(x))
        differences = [(objective(panel, full, x + d)[0] - objective(panel, full, x - d)[0]) / 2e-6 for d in steps]
        assert objective(panel, full, x)[1] == approx(differences, rel=1e-5)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_dcc_parameters_are_recovered(likelihood):
    joint = fit_covariance(simulate_dcc(16_000, 6, 0.03, 0.94, 8), volatility="garch", likelihood=likelihood)
    assert joint.converged
    assert joint.params == {"a": approx(0.03, abs=0.006), "b": approx(0.94, abs=0.015), "nu": approx(8, abs=1)}


@pytest.mark.parametrize("model", ["ccc", "dcc"])
def test_stepping_equals_the_plain_recursion(model):
    panel = simulate_dcc(700, 3, 0.05, 0.9, 8)
    joint = fit_covariance(panel[:600], model, mean="constant")
    a, b = joint.params.get("a", 0), joint.params.get("b", 0)
    variances = np.array([margin.conditional_variance for margin in joint.margins]).T
    shocks = (panel[:600] - [margin.params["mu"] for margin in joint.margins]) / np.sqrt(variances)
    assert joint.loglik == approx(plain_joint_loglik(shocks, a, b, joint.params["nu"]) - np.log(variances).sum() / 2)

    q = target = shocks.T @ shocks / 600
    state, margins = joint.state(), [margin.state() for margin in joint.margins]
    for z in shocks:
        q = (1 - a - b) * target + a * np.outer(z, z) + b * q
    for row in panel[600:]:
        z = np.array([(value - margin.mean) / margin.volatility for margin, value in zip(margins, row, strict=True)])
        q = (1 - a - b) * target + a * np.outer(z, z) + b * q
        state.update(row)
        for margin, value in zip(margins, row, strict=True):
            margin.update(value)
    scale = np.array([margin.volatility for margin in margins]) / np.sqrt(np.diag(q))
    expected, weights = q * np.outer(scale, scale), np.array([2.0, -1.0, 0.5])
    assert state.covariance() == approx(expected, rel=1e-10)
    assert state.portfolio_variance(weights) == approx(weights @ expected @ weights, rel=1e-10)


def test_ewma_covariance_is_riskmetrics_and_its_diagonal_is_the_margins():
    joint = fit_covariance(PANEL[:100], "ewma(0.97)", distribution="normal")
    expected, state = PANEL[:100].T @ PANEL[:100] / 100, joint.state()
    for t, row in enumerate(PANEL[:130]):
        expected = 0.97 * expected + 0.03 * np.outer(row, row)
        if t >= 100:
            state.update(row)
    assert state.covariance() == approx(expected, rel=1e-10)
    assert joint.margins[0].state().variance == approx(plain_variances(PANEL[:100, 0], {"lambda": 0.97})[-1])


@pytest.mark.parametrize("model", CORRELATED)
def test_gaps_do_not_drag_correlations_toward_zero(model):
    panel = simulate(2500, 3, correlation=0.85, seed=4)
    state, seen = fit_covariance(with_gaps(panel[:2000], 0.25), model).state(), []
    later = with_gaps(panel[2000:], 0.25)
    later[200:, 0] = np.nan
    for row in later:
        state.update(row)
        seen.append(state.correlation()[0, 1])
    assert np.mean(seen[:200]) == approx(0.85, abs=0.05)
    assert np.mean(seen[400:]) == approx(0.85, abs=0.06)


@settings(max_examples=25)
@given(st.sampled_from(CORRELATED), st.integers(1, 60), st.floats(0, 0.4), st.integers(0, 1000))
def test_covariance_stays_positive_semi_definite(model, assets, share, seed):
    panel = with_gaps(simulate(130, assets, seed=seed), share, seed)
    state = fit_covariance(panel[:100], model).state()
    for row in panel[100:]:
        state.update(row)
    matrix = state.covariance()
    assert (matrix == matrix.T).all()
    assert np.linalg.eigvalsh(matrix)[0] > -1e-15


def test_scale_and_order_do_not_matter():
    order, units = [2, 0, 3, 1], np.array([1, 100, 1e-3, 1])
    expected = (fit_covariance(PANEL).state().covariance() * np.outer(units, units))[np.ix_(order, order)]
    assert fit_covariance((PANEL * units)[:, order]).state().covariance() == approx(expected, rel=1e-4)


@pytest.mark.parametrize("model", CORRELATED)
def test_a_repeated_asset_does_not_change_the_fit(model):
    assert fit_covariance(PANEL[:, [0, 1, 0, 2]], model).params == approx(fit_covariance(PANEL[:, :3], model).params)


def test_labels_are_matched_and_named_in_errors():
    frame = pd.DataFrame(PANEL, columns=list("ABCD"))
    state = fit_covariance(frame).state()
    assert state.portfolio_variance(pd.Series({"D": 1, "C": 0, "B": 0, "A": 0})) == approx(state.covariance()[3, 3])
    with pytest.raises(ValueError, match="3 values for 4 assets"):
        state.update([0.0, 0.0, 0.0])
    with pytest.raises(ValueError, match="NaN"):
        state.portfolio_variance([1, np.nan, 0, 0])
    with pytest.raises(FitError, match=r"column 'B'.*flat"):
        fit_covariance(frame.assign(B=0.0))


def test_many_assets_reach_the_optimum_of_every_start_and_the_state_of_stepping(monkeypatch):
    returns, options = simulate_dcc(300, 160, 0.03, 0.9, 8), {"volatility": "garch", "distribution": "normal"}
    fit = fit_covariance(returns, **options)
    process = initial_process(fit._parameters, fit._first.residuals)
    for row in fit._first.residuals.shocks:
        process.advance(row[None])
    assert fit.state().correlation() == approx(process.matrix(), abs=1e-12)
    monkeypatch.setattr(search, "_SUBSET_ASSETS", 1000)
    assert fit.params == approx(fit_covariance(returns, **options).params, abs=1e-4)
