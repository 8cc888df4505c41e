import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.series import plain_variances, simulate, unit_distribution
from volstream.models import fit_volatility
from volstream.models.names import METHODS
from volstream.models.risk.legs import Legs
from volstream.models.risk.outlook import Outlook
from volstream.models.risk.portfolios import PortfolioModel

RETURNS = simulate(999)[:, 0] + 5e-4
HELD, EXPOSURES = np.arange(3), np.array([1e6, -4e5, 2e5])


def plain_tail(outcomes, p):
    quantile = np.quantile(outcomes, p, method="weibull")
    return -np.array([quantile, outcomes[outcomes <= quantile + 1e-12 * abs(quantile)].mean()])


def risk(fit, confidence, method):
    return np.array([fit.value_at_risk(confidence, method), fit.expected_shortfall(confidence, method)])


@pytest.mark.parametrize("distribution", ["normal", "t"])
@pytest.mark.parametrize(("confidence", "p"), [(0.99, 0.01), (0.975, 0.025), (0.9, 0.1)])
@pytest.mark.parametrize("bars", [499, 750])
def test_each_method_matches_its_definition(distribution, confidence, p, bars):
    returns = RETURNS[:bars]
    fit = fit_volatility(returns, distribution=distribution, mean="constant")
    mu, s, unit = fit.params["mu"], np.sqrt(plain_variances(returns, fit.params)), unit_distribution(fit.params)
    parametric = -mu - s[-1] * np.array([unit.ppf(p), unit.expect(ub=unit.ppf(p)) / p])
    filtered = s[-1] * plain_tail((returns - mu) / s[:-1], p) - mu
    h = [np.mean(returns[:n] ** 2) for n in range(10, 17)]
    for value in returns[16:]:
        h.append(0.94 * h[-1] + 0.06 * value**2)
    ewma = np.sqrt(h[-1]) * plain_tail(returns[10:] / np.sqrt(h[:-1]), p)
    assert risk(fit, confidence, "parametric") == approx(parametric, rel=1e-7)
    assert risk(fit, confidence, "filtered") == approx(filtered)
    assert risk(fit, confidence, "historical") == approx(plain_tail(returns, p))
    assert risk(fit, confidence, "blend") == approx((parametric + filtered + ewma) / 3)


def test_the_robust_method_matches_its_definition():
    returns = RETURNS.copy()
    returns[[500, 700, 701, -3]] = -0.15
    fit = fit_volatility(returns)
    plain, damped = np.mean(returns[:10] ** 2), [np.mean(returns[:10] ** 2)]
    for count, value in enumerate(returns[10:], 11):
        damped.append(damped[-1] + max(0.08, 1 / count) * (min(value**2, 16 * max(plain, damped[-1])) - damped[-1]))
        plain += max(0.06, 1 / count) * (value**2 - plain)
    recent = np.sqrt(damped[-1]) * plain_tail(np.clip(returns[10:] / np.sqrt(damped[:-1]), -20, 20), 0.0105)
    legs = risk(fit, 0.99, "parametric") + risk(fit, 0.9895, "filtered") + recent
    assert [fit.value_at_risk(), fit.expected_shortfall()] == approx(legs / 3)


def test_a_window_too_short_for_the_quantile_never_gives_less_than_the_model():
    fit = fit_volatility(RETURNS[:100])
    assert fit.value_at_risk(0.9999, "historical") == fit.value_at_risk(0.9999, "parametric") > -RETURNS[:100].min()


def outlook(gaps=0.0):
    returns = simulate(600, 3)
    returns[np.random.default_rng(0).random(returns.shape) < gaps] = np.nan
    volatility = np.array([0.01, 0.02, 0.015])
    return Outlook(
        np.full(3, 2e-4), volatility, np.zeros((3, 3)), returns, returns * 90, volatility * 1.1, returns * 110
    )


def book_risk(view, method, exposures, correlation=0.3):
    matrix = (correlation + (1 - correlation) * np.eye(3)) * np.outer(view.volatility, view.volatility)
    legs = Legs(HELD, HELD[:0], np.zeros((3, 0)), np.zeros(3, bool))
    return PortfolioModel(view, method, (0.01,), legs, matrix.dot, 1 / 6).marginals(exposures)[1][0], matrix


def test_portfolio_methods_match_their_definitions():
    view = outlook()
    marginals, matrix = book_risk(view, "parametric", EXPOSURES)
    deviation = np.sqrt(EXPOSURES @ matrix @ EXPOSURES)
    assert marginals[0] @ EXPOSURES == approx(
        -stats.t.ppf(0.01, 6) * np.sqrt(4 / 6) * deviation - EXPOSURES @ view.mean
    )
    historical = plain_tail(np.expm1(view.returns) @ EXPOSURES, 0.01)
    assert book_risk(view, "historical", EXPOSURES)[0] @ EXPOSURES == approx(historical)
    unit_shocks = view.shocks / np.sqrt((view.shocks**2).mean(axis=0))
    stretch = deviation / np.sqrt(np.mean((unit_shocks * view.volatility @ EXPOSURES) ** 2))
    filtered = stretch * plain_tail(np.expm1(view.mean + view.shocks * view.volatility) @ EXPOSURES, 0.01)
    assert book_risk(view, "filtered", EXPOSURES)[0] @ EXPOSURES == approx(filtered)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gaps", [0, 0.05, 0.5])
def test_marginals_are_the_derivatives_of_the_total(method, gaps):
    view = outlook(gaps)
    for i, step in enumerate(np.eye(3)):
        up, down = (book_risk(view, method, x)[0] @ x for x in (EXPOSURES + step, EXPOSURES - step))
        assert book_risk(view, method, EXPOSURES)[0][:, i] == approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_late_listing_takes_no_bars_from_the_other_holdings(method):
    whole, late = outlook(), outlook()
    for window in (late.returns, late.shocks, late.baseline_shocks):
        window[:400, 2] = np.nan
    for exposures, tolerance in ((np.array([1e6, 5e5, 1.0]), 1e-5), (np.array([1e6, 5e5, 1e6]), 0.15)):
        expected = book_risk(whole, method, exposures)[0] @ exposures
        assert book_risk(late, method, exposures)[0] @ exposures == approx(expected, rel=tolerance)
