import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.support.series import plain_loglik, plain_variances, simulate
from volstream.models import FitError, fit_volatility
from volstream.models.names import DISTRIBUTIONS, MEANS, VOLATILITIES
from volstream.models.volatility.likelihood import evaluate, prepare
from volstream.models.volatility.search import compose

RETURNS = simulate(1200)[:, 0] + 3e-4
GAPPY = np.where(np.random.default_rng(1).random(len(RETURNS)) < 0.1, np.nan, RETURNS)
every_model = pytest.mark.parametrize(
    "names", list(itertools.product(VOLATILITIES, DISTRIBUTIONS, MEANS)), ids="-".join
)
with_and_without_gaps = pytest.mark.parametrize("returns", [RETURNS, GAPPY], ids=["whole", "gaps"])


def fit(returns, names, **options):
    return fit_volatility(returns, names[0], distribution=names[1], mean=names[2], **options)


@every_model
@with_and_without_gaps
def test_derivatives_match_finite_differences(names, returns):
    model, row = compose(*names), np.array([0.05, 0.05, 0.06, 0.04, 0.85, 0.15])
    sample, x = prepare(returns, 0.01, model.starts[0], model.free), row[model.free]

    def at(point):
        gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))
        return evaluate(sample, point, True, gradient, hessian), gradient, hessian

    value, gradient, hessian = at(x)
    assert value == approx(-plain_loglik(returns / 0.01, model.params(sample.coefficients)), rel=1e-12)
    for i, step in enumerate(1e-6 * np.eye(len(x))):
        up, down = at(x + step), at(x - step)
        assert gradient[i] == approx((up[0] - down[0]) / 2e-6, rel=1e-5)
        assert hessian[i] == approx((up[1] - down[1]) / 2e-6, rel=1e-5)


@every_model
@with_and_without_gaps
def test_stepping_equals_filtering_the_whole_series(names, returns):
    fitted = fit(returns[:1000], names)
    assert fitted.converged
    assert fitted.loglik == approx(plain_loglik(returns[:1000], fitted.params), rel=1e-10)
    assert fitted.conditional_variance == approx(plain_variances(returns[:1000], fitted.params)[:-1], rel=1e-10)
    state, stepped = fitted.state(), []
    for value in returns[1000:]:
        state.update(value)
        stepped.append(state.variance)
    assert stepped == approx(plain_variances(returns, fitted.params)[1001:], rel=1e-9)
    assert fitted.state().variance != state.variance


@every_model
def test_a_fit_is_deterministic_scale_free_and_reached_from_a_warm_start(names):
    decimal, percent = fit(RETURNS, names), fit(100 * RETURNS, names)
    assert fit(pd.Series(RETURNS), names).params == decimal.params
    assert percent.state().variance == approx(1e4 * decimal.state().variance, rel=1e-6)
    assert fit(RETURNS, names, start=fit(100 * RETURNS[:800], names)).loglik == approx(decimal.loglik, abs=1e-6)


def test_parameters_are_recovered_from_simulated_returns():
    fitted = fit_volatility(simulate(30_000, seed=3)[:, 0])
    errors = fitted.std_errors()
    for name, truth in {"omega": 2e-6, "alpha": 0.04, "gamma": 0.08, "beta": 0.9, "nu": 7}.items():
        assert abs(fitted.params[name] - truth) < 3 * errors[name] < truth / 2


def test_leading_gaps_change_nothing():
    late = fit_volatility(np.r_[np.full(300, np.nan), RETURNS])
    assert late.params == fit_volatility(RETURNS).params
    assert np.isnan(late.conditional_variance[:300]).all()


@pytest.mark.parametrize(
    ("returns", "outcome"),
    [
        ([], "too_short"),
        (RETURNS[:29], "too_short"),
        (np.full(500, np.nan), "too_short"),
        (np.zeros(500), "flat"),
        (np.full(500, 0.01), "flat"),
        (np.r_[RETURNS[:250], np.zeros(30)], "flat"),
        (np.where(np.arange(1200) % 5, 0, RETURNS), "mostly_zero"),
    ],
)
def test_an_unfit_series_gets_a_named_outcome(returns, outcome):
    with pytest.raises(FitError, match=outcome) as caught:
        fit_volatility(returns)
    assert pickle.loads(pickle.dumps(caught.value)).outcome == outcome


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_volatility(np.r_[RETURNS, np.inf]), r"returns\[1200\] is infinite"),
        (lambda: fit_volatility(np.ones((50, 2))), "one-dimensional"),
        (lambda: fit_volatility(["a"] * 50), "numbers only"),
        (lambda: fit_volatility(RETURNS, "grach"), "did you mean 'garch'"),
        (lambda: fit_volatility(RETURNS, "ewma(1.5)"), "between 0 and 1"),
        (lambda: fit_volatility(RETURNS, distribution="cauchy"), "choose from 'normal', 't'"),
        (lambda: fit_volatility(RETURNS, "garch", start=fit_volatility(RETURNS)), "same model"),
        (lambda: fit_volatility(RETURNS).state().update(np.inf), "infinite"),
        (lambda: fit_volatility(RETURNS).value_at_risk(99), "as in 0.99"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@given(st.integers(0, 2**32), st.integers(30, 400), st.floats(1.5, 30), st.floats(-12, 12))
def test_any_noise_gets_a_feasible_fit_no_worse_than_a_constant_variance(seed, bars, tails, exponent):
    returns = np.random.default_rng(seed).standard_t(tails, bars) * 10**exponent
    fitted = fit_volatility(returns, "gjr", distribution="normal")
    omega, alpha, gamma, beta = fitted.params.values()
    assert fitted.converged
    assert omega > 0
    assert min(alpha, beta, alpha + gamma) >= 0
    assert alpha + gamma / 2 + beta < 1
    assert fitted.loglik >= -bars / 2 * (np.log(2 * np.pi * np.mean(returns**2)) + 1) - 1e-6
