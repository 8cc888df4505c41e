"""What every volatility model must do. A new family joins by being registered, and needs a line in TRUTHS."""

import numpy as np
import pytest
from arch.univariate import SkewStudent
from pytest import approx
from scipy import stats

from tests.support.plain import Plain, log_density
from tests.support.series import simulate
from volstream.models import fit_volatility, load_fit
from volstream.models.names import DISTRIBUTIONS, MEANS, VOLATILITIES
from volstream.models.volatility.likelihood import Likelihood
from volstream.models.volatility.model import compose
from volstream.models.volatility.search import log_likelihood

RETURNS = simulate(900)[:, 0] + 3e-4
RETURNS[1:][np.random.default_rng(1).random(899) < 0.05] = np.nan
TRUTHS = {
    "constant": {"omega": 1.5},
    "window(20)": {},
    "ewma": {"lambda": 0.94},
    "ewma(estimated)": {"lambda": 0.98},
    "arch(2)": {"omega": 0.5, "alpha": 0.3, "alpha2": 0.2},
    "garch": {"omega": 0.05, "alpha": 0.1, "beta": 0.85},
    "garch(2,1)": {"omega": 0.1, "alpha": 0.08, "alpha2": 0.12, "beta": 0.7},
    "igarch": {"omega": 0.05, "alpha": 0.1, "beta": 0.9},
    "gjr": {"omega": 0.05, "alpha": 0.05, "gamma": 0.1, "beta": 0.85},
    "gjr(1,1,2)": {"omega": 0.05, "alpha": 0.1, "gamma": 0.2, "beta": 0.35, "beta2": 0.4},
    "tarch": {"omega": 0.05, "alpha": 0.06, "gamma": 0.1, "beta": 0.86},
    "tarch(2,1,1)": {"omega": 0.1, "alpha": 0.08, "alpha2": 0.1, "gamma": 0.1, "beta": 0.7},
    "egarch": {"omega": 0.03, "alpha": 0.2, "gamma": -0.08, "beta": 0.93},
    "egarch(1,2,1)": {"omega": 0.03, "alpha": 0.2, "gamma": -0.2, "gamma2": 0.12, "beta": 0.93},
    "aparch": {"omega": 0.05, "alpha": 0.12, "gamma": 0.4, "beta": 0.84, "delta": 1.4},
    "qgarch": {"omega": 0.08, "alpha": 0.1, "psi": -0.1, "beta": 0.82},
}
MEAN_TRUTHS = {
    "zero": {},
    "constant": {"mu": 0.1},
    "ar(2)": {"mu": 0.1, "ar1": 0.2, "ar2": -0.1},
    "arma(1,1)": {"mu": 0.1, "ar1": 0.6, "ma1": -0.3},
    "in-mean": {"mu": -0.2, "in_mean": 0.3},
}
SHAPES = {"normal": {}, "t": {"nu": 7}, "skew-t": {"nu": 7, "skew": -0.2}, "ged": {"nu": 1.4}}
# Each recursion with each distribution, and the means in turn.
CASES = [
    (volatility, distribution, list(MEAN_TRUTHS)[(i + j) % len(MEAN_TRUTHS)])
    for i, volatility in enumerate(TRUTHS)
    for j, distribution in enumerate(SHAPES)
]
every_model = pytest.mark.parametrize("names", CASES, ids="-".join)


def fit(returns, names, **options):
    return fit_volatility(returns, names[0], distribution=names[1], mean=names[2], **options)


def test_every_registered_name_is_covered():
    assert {name.split("(")[0] for name in TRUTHS} == set(VOLATILITIES)
    assert ({name.split("(")[0] for name in MEAN_TRUTHS}, set(SHAPES)) == (set(MEANS), set(DISTRIBUTIONS))


@every_model
def test_derivatives_match_finite_differences(names):
    model = compose(*names)
    likelihood = Likelihood(model, 100 * RETURNS, model.starts[0])
    x = model.starts[0, model.free] + np.linspace(0.01, 0.02, len(model.free))
    differences = [(likelihood.at(x + d)[0] - likelihood.at(x - d)[0]) / 2e-7 for d in 1e-7 * np.eye(len(x))]
    assert likelihood.at(x)[1].sum(axis=0) == approx(differences, rel=1e-5, abs=1e-4)


@every_model
def test_fitting_stepping_and_restoring_all_equal_the_plain_recursion(names, tmp_path):
    fitted = fit(RETURNS[:800], names)
    plain = Plain(names[0], fitted.params, RETURNS[:800])
    e, s = np.array([plain.step(value) for value in RETURNS]).T
    assert fitted.converged
    assert fitted.conditional_variance == approx(s[:800] ** 2, rel=1e-7)
    assert fitted.loglik == approx(np.nansum((log_density(names[1], fitted.params, e / s) - np.log(s))[:800]), rel=1e-8)
    assert log_likelihood(fitted._margin, RETURNS[:800]) == approx(fitted.loglik, rel=1e-8)  # as the gate scores it
    fitted.save(tmp_path / "fit.json")
    state, restored = fitted.state(), load_fit(tmp_path / "fit.json").state()
    for value, residual, volatility in zip(RETURNS[800:], e[800:], s[800:], strict=True):
        assert (value - state.mean, state.volatility) == approx((residual, volatility), rel=1e-7, nan_ok=True)
        assert (restored.mean, restored.variance) == (state.mean, state.variance)
        state.update(value)
        restored.update(value)
    assert fitted.state().volatility == approx(s[800])


@every_model
def test_a_fit_is_deterministic_scale_free_and_kept_by_a_warm_start(names):
    decimal, percent = fit(RETURNS, names), fit(100 * RETURNS, names)
    assert fit(RETURNS, names).params == decimal.params
    assert percent.forecast(5).variance == approx(1e4 * decimal.forecast(5).variance, rel=1e-3)
    assert fit(RETURNS, names, start=decimal).loglik == approx(decimal.loglik, abs=2e-3)


@every_model
def test_parameters_are_recovered_from_simulated_returns(names):
    truth, random = MEAN_TRUTHS[names[2]] | TRUTHS[names[0]] | SHAPES[names[1]], np.random.default_rng(5)
    uniform, nu = random.random(500 if names[0] in ("ewma", "window(20)") else 4000), truth.get("nu")
    shocks = {
        "normal": lambda: stats.norm.ppf(uniform),
        "ged": lambda: stats.gennorm.ppf(uniform, nu) / stats.gennorm.std(nu),
    }.get(names[1], lambda: SkewStudent().ppf(uniform, [nu, truth.get("skew", 0)]))()
    fitted = fit(Plain(names[0], truth, random.standard_normal(100)).simulate(shocks), names)
    assert fitted.converged
    assert list(fitted.params) == list(truth)
    errors = fitted.std_errors()
    for name in compose(*names).free_names:
        if names[0] != "constant" or name not in ("mu", "in_mean") or names[2] != "in-mean":
            assert abs(fitted.params[name] - truth[name]) < 3.5 * errors[name] < max(3 * abs(truth[name]), 1.1), name


@every_model
def test_forecasts_are_the_moments_of_simulated_paths(names):
    fitted = fit(RETURNS + 0.3 * np.r_[0, np.nan_to_num(RETURNS[:-1])], names)
    paths, forecast = fitted.simulate(6, paths=12_000, seed=1), fitted.forecast(6)
    assert fitted.simulate(2, seed=1) == approx(fitted.simulate(2, seed=1), rel=0)
    assert paths.mean(axis=1) == approx(forecast.mean, abs=4 * paths.std() / np.sqrt(12_000))
    assert paths.cumsum(axis=0).var(axis=1) == approx(forecast.total_variance, rel=0.1)


@pytest.mark.parametrize("volatility", ["arch(2)", "gjr", "gjr(1,1,2)", "qgarch", "tarch", "egarch", "aparch"])
def test_the_long_run_variance_is_that_of_a_long_path(volatility):
    truth = TRUTHS[volatility]
    returns = Plain(volatility, truth, RETURNS[:5] * 100).simulate(np.random.default_rng(0).standard_normal(3000))
    fitted = fit_volatility(returns, volatility, distribution="normal")
    assert fitted.long_run_variance == approx(fitted.simulate(1000, paths=300)[200:].var(), rel=0.06)
    assert fitted.persistence**fitted.half_life == approx(0.5)
    assert f"{fitted.long_run_variance:.7g}" in fitted.summary()
