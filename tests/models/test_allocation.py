import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from volstream.models import efficient_frontier, target_weights

RANDOM = np.random.default_rng(0)
LOADINGS = RANDOM.normal(0.6, 0.6, (8, 3))
H = (LOADINGS @ LOADINGS.T + np.diag(RANDOM.uniform(0.2, 2, 8))) * 1e-4
MU = RANDOM.normal(4e-4, 4e-4, 8)
every_bound = pytest.mark.parametrize("bounds", [(0, np.inf), (0.05, 0.2), (-0.1, 0.4), (-np.inf, np.inf)])


def slsqp(cost, bounds, *equalities):
    constraints = [{"type": "eq", "fun": each} for each in (lambda w: w.sum() - 1, *equalities)]
    found = minimize(
        cost,
        np.full(8, 1 / 8),
        method="SLSQP",
        bounds=[bounds] * 8,
        constraints=constraints,
        tol=1e-14,
        options={"maxiter": 999},
    )
    return found.x


@every_bound
def test_minimum_variance_and_maximum_sharpe_match_scipys_solver(bounds):
    assert target_weights(H, bounds=bounds) == approx(slsqp(lambda w: 1e4 * w @ H @ w, bounds), abs=1e-5)
    best = slsqp(lambda w: -10 * (w @ MU) / np.sqrt(w @ H @ w), bounds)
    assert target_weights(H, "maximum_sharpe", expected_returns=MU, bounds=bounds) == approx(best, abs=1e-4)


def test_risk_parity_equalises_the_contributions_of_the_assets_that_are_not_on_a_bound():
    weights = target_weights(H, "risk_parity")
    assert weights * (H @ weights) / (weights @ H @ weights) == approx(np.full(8, 1 / 8), rel=1e-6)
    capped = target_weights(H, "risk_parity", bounds=(0, cap := 0.9 * weights.max()))
    shares = capped * (H @ capped)
    assert (capped.sum(), capped.max()) == approx((1, cap))
    assert shares[capped < cap] == approx(shares.max(), rel=1e-6)


@every_bound
def test_the_frontier_matches_scipys_solver(bounds):
    frontier = efficient_frontier(H, MU, points=5, bounds=bounds)
    assert frontier.weights[0] == approx(target_weights(H, bounds=bounds))
    assert (np.diff(frontier.expected_return) > 0).all()
    if bounds == (0, np.inf):
        assert frontier.expected_return[-1] == approx(MU.max())
    for wanted, volatility in zip(frontier.expected_return[:-1], frontier.volatility, strict=False):
        weights = slsqp(lambda w: 1e4 * w @ H @ w, bounds, lambda w, wanted=wanted: 1e3 * (w @ MU - wanted))
        assert volatility == approx(np.sqrt(weights @ H @ weights), rel=1e-6)


def test_a_singular_matrix_has_an_answer():
    repeated = H[np.ix_([0, 0, 1], [0, 0, 1])]
    assert target_weights(repeated)[:2].sum() == approx(target_weights(H[:2, :2])[0], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 0.1)}, "no weights within the bounds sum to 1"),
        ({"objective": "maximum_sharpe"}, "a number for each of the 8 assets"),
        ({"objective": "maximum_sharpe", "expected_returns": -abs(MU)}, "positive Sharpe"),
    ],
)
def test_a_problem_without_an_answer_says_so(options, message):
    with pytest.raises(ValueError, match=message):
        target_weights(H, **options)
