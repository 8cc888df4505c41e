"""A nu near 2 may not inflate the volatility."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.engine import warm_start
from tests.support.series import closes, pick, simulate, to_prices
from volstream.models import fit_covariance, fit_volatility, load_fit
from volstream.models.volatility import tail_floor
from volstream.models.volatility.gate import refit

DEFAULT = ("gjr", "t", "zero")


def heavy(nu, bars=400, seed=0):
    """Evenly spaced quantiles of a t in a random order, with the wildest cut off as an exchange's limits would."""
    quantiles = stats.t(nu).ppf((np.arange(bars) + 0.5) / bars)
    return 0.01 * np.random.default_rng(seed).permutation(np.clip(quantiles, -12, 12))


HEAVY = heavy(1.8)


def mean_square_shock(fit):
    return np.mean(fit.residuals**2 / fit.conditional_variance)


def without_floor(monkeypatch, fit, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(tail_floor, "_LEAST_MEAN_SQUARE", 0.0)
        return fit(*arguments, **options)


@pytest.mark.parametrize("distribution", ["t", "skew-t"])
@pytest.mark.parametrize("volatility", ["constant", "gjr", "tarch", "egarch"])
def test_the_volatility_is_the_samples_and_value_at_risk_keeps_its_rate(volatility, distribution, monkeypatch):
    plain = without_floor(monkeypatch, fit_volatility, HEAVY, volatility, distribution=distribution)
    assert mean_square_shock(plain) < 0.5
    fit = fit_volatility(HEAVY, volatility, distribution=distribution)
    assert fit.converged
    assert np.sqrt(fit.conditional_variance.mean()) == approx(HEAVY.std(), rel=0.05)
    assert "nu" in fit.on_bound
    if volatility == "constant":
        assert np.mean(-fit.value_at_risk(0.95, "parametric") > HEAVY) == approx(0.05, abs=0.015)


def test_the_fit_is_the_most_likely_with_its_nu():
    fit = fit_volatility(HEAVY, "constant")
    nu, _, scale = stats.t.fit(HEAVY, f0=fit.params["nu"], floc=0)
    assert fit.params["omega"] == approx(scale**2 * nu / (nu - 2), rel=0.02)
    assert fit.loglik == approx(stats.t(nu, scale=scale).logpdf(HEAVY).sum(), abs=0.01)
    assert 0 < fit.std_errors()["omega"] < 0.2 * fit.params["omega"]


def test_the_volatility_does_not_jump_as_the_tails_grow_and_an_ordinary_fit_is_untouched(monkeypatch):
    samples = [heavy(nu) for nu in np.linspace(3, 1.8, 121)]
    fits = [fit_volatility(sample, "constant") for sample in samples]
    shares = np.array([fit.state().volatility / sample.std() for fit, sample in zip(fits, samples, strict=True)])
    assert 1.1 < shares.max() < 0.8**-0.5 + 1e-6
    assert np.abs(np.diff(shares)).max() < 0.02
    assert fits[0].params == without_floor(monkeypatch, fit_volatility, samples[0], "constant").params
    assert fits[0].on_bound == []


def test_an_inflated_fit_from_before_opens_and_the_next_refit_replaces_it(monkeypatch, tmp_path):
    without_floor(monkeypatch, fit_volatility, HEAVY).save(tmp_path / "fit.json")
    inflated = load_fit(tmp_path / "fit.json")
    assert inflated.params["nu"] < 2.2
    verdict, margin = refit(DEFAULT, HEAVY, inflated._margin)
    assert verdict == "accepted"
    assert margin.params["nu"] == approx(fit_volatility(HEAVY).params["nu"], rel=1e-3)


def test_the_joint_nu_of_a_matrix_model_does_not_inflate_it(monkeypatch):
    normals = np.random.default_rng(1).standard_normal((400, 2))
    sizes = np.sqrt(stats.f(2, 1.8).ppf((np.arange(400) + 0.5) / 400).clip(max=100))
    returns = 0.01 * np.random.default_rng(2).permutation(sizes)[:, None] * normals / np.hypot(*normals.T)[:, None]

    def volatility_share(fit):
        return np.sqrt(np.trace(fit.state().covariance()) / returns.var(axis=0).sum())

    assert volatility_share(without_floor(monkeypatch, fit_covariance, returns, "bekk-scalar")) > 1.5
    fit = fit_covariance(returns, "bekk-scalar")
    assert (volatility_share(fit), fit.converged, "nu" in fit.on_bound) == (approx(1, abs=0.1), True, True)


def test_risk_parity_gives_like_weights_to_assets_of_like_volatility():
    ordinary = simulate(400, alpha=0, gamma=0)[:, 0]
    prices = to_prices(np.column_stack([HEAVY, ordinary * HEAVY.std() / ordinary.std()]))
    book = {"weights": {"A": 0.5, "B": 0.5}, "value": 1e6, "rebalance": {"objective": "risk_parity"}}
    _, messages = warm_start(closes(prices, "AB"), "AB", portfolios={"p": book})
    assert pick(messages, "weights")[-1].weights["A"] == approx(0.5, abs=0.04)
