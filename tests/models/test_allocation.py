"""Weights against SciPy's general solver, and against what defines them."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from volstream.models import efficient_frontier, target_weights

ASSETS = 8
RANDOM = np.random.default_rng(0)
LOADINGS = RANDOM.normal(0.6, 0.6, (ASSETS, 3))
COVARIANCE = (LOADINGS @ LOADINGS.T + np.diag(RANDOM.uniform(0.2, 2, ASSETS))) * 1e-4
RETURNS = RANDOM.normal(4e-4, 4e-4, ASSETS)
every_bound = pytest.mark.parametrize("bounds", [(0, np.inf), (0.05, 0.2), (-0.1, 0.4), (-np.inf, np.inf)])


def variance(weights):
    return weights @ COVARIANCE @ weights


def scipy_weights(cost, bounds, expected_return=None):
    """The weights of least `cost` that sum to 1. SLSQP needs costs and constraints of about unit size."""
    constraints = [{"type": "eq", "fun": lambda weights: weights.sum() - 1}]
    if expected_return is not None:
        constraints.append({"type": "eq", "fun": lambda weights: 1e3 * (weights @ RETURNS - expected_return)})
    solution = minimize(
        cost,
        np.full(ASSETS, 1 / ASSETS),
        method="SLSQP",
        bounds=[bounds] * ASSETS,
        constraints=constraints,
        tol=1e-14,
        options={"maxiter": 999},
    )
    return solution.x


def scipy_least_variance(bounds, expected_return=None):
    return scipy_weights(lambda weights: 1e4 * variance(weights), bounds, expected_return)


@every_bound
def test_minimum_variance_and_maximum_sharpe_match_scipys_solver(bounds):
    assert target_weights(COVARIANCE, bounds=bounds) == approx(scipy_least_variance(bounds), abs=1e-5)
    best = scipy_weights(lambda weights: -10 * (weights @ RETURNS) / np.sqrt(variance(weights)), bounds)
    found = target_weights(COVARIANCE, "maximum_sharpe", expected_returns=RETURNS, bounds=bounds)
    assert found == approx(best, abs=1e-4)


def test_risk_parity_equalises_the_contributions_of_the_assets_that_are_not_on_a_bound():
    weights = target_weights(COVARIANCE, "risk_parity")
    contributions = weights * (COVARIANCE @ weights)
    assert weights.sum() == approx(1)
    assert contributions / variance(weights) == approx(np.full(ASSETS, 1 / ASSETS), rel=1e-6)

    cap = 0.9 * weights.max()
    capped = target_weights(COVARIANCE, "risk_parity", bounds=(0, cap))
    contributions = capped * (COVARIANCE @ capped)
    assert capped.sum() == approx(1)
    assert capped.max() == approx(cap)
    assert contributions[capped < cap] == approx(contributions.max(), rel=1e-6)


def highest_return(bounds):
    """Every weight at its least, and the rest given to the best assets in turn. Unbounded, the best asset alone."""
    least, most = bounds
    if least == -np.inf:
        return RETURNS.max()
    weights = np.full(ASSETS, float(least))
    for asset in np.argsort(-RETURNS):
        weights[asset] += min(most - least, 1 - weights.sum())
    return weights @ RETURNS


@every_bound
def test_the_frontier_matches_scipys_solver(bounds):
    frontier = efficient_frontier(COVARIANCE, RETURNS, points=5, bounds=bounds)
    safest = scipy_least_variance(bounds)
    assert frontier.weights[0] == approx(safest, abs=1e-5)
    assert frontier.expected_return == approx(np.linspace(safest @ RETURNS, highest_return(bounds), 5), rel=1e-5)
    # The last point is a corner of the bounds, which leaves SLSQP nothing to search.
    for expected_return, volatility in zip(frontier.expected_return[:-1], frontier.volatility[:-1], strict=True):
        weights = scipy_least_variance(bounds, expected_return)
        assert volatility == approx(np.sqrt(variance(weights)), rel=1e-6)


def test_a_singular_matrix_has_an_answer():
    first_asset_twice = COVARIANCE[np.ix_([0, 0, 1], [0, 0, 1])]
    (first_variance, covariance), (_, second_variance) = COVARIANCE[:2, :2]
    first_weight = (second_variance - covariance) / (first_variance + second_variance - 2 * covariance)
    assert target_weights(first_asset_twice)[:2].sum() == approx(first_weight, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 0.1)}, "no weights within the bounds sum to 1"),
        ({"objective": "maximum_sharpe"}, "a number for each of the 8 assets"),
        ({"objective": "maximum_sharpe", "expected_returns": -abs(RETURNS)}, "positive Sharpe"),
    ],
)
def test_a_problem_without_an_answer_says_so(options, message):
    with pytest.raises(ValueError, match=message):
        target_weights(COVARIANCE, **options)
