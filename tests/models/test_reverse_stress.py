"""The most likely move that loses an amount, against a formula and against a search of the whole plane."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from volstream.models.risk.reverse_stress import most_likely_moves

COVARIANCE = np.array([[1, -0.7], [-0.7, 1]]) * np.outer([0.012, 0.07], [0.012, 0.07])  # a price and its implied one


def options_pnl(legs):
    """Of Black-Scholes options with a month to run, as (quantity, strike, 1 for a call or -1 for a put)."""

    def value(returns):
        spot, deviation = 100 * np.exp(returns[:, 0]), 0.2 * np.exp(returns[:, 1]) / np.sqrt(12)
        total = 0
        for quantity, strike, sign in legs:
            d = np.log(spot / strike) / deviation + deviation / 2
            total += quantity * sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))
        return total

    return lambda returns: value(returns) - value(np.zeros((1, 2)))


def nearest_on_grid(pnl, loss):
    """The least distance, to within 0.02, of any point out to 12 that loses the amount; or infinity."""
    angles, radii = np.linspace(0, 2 * np.pi, 240), np.arange(0.02, 12, 0.02)
    points = radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    loses = pnl(points.reshape(-1, 2) @ np.linalg.cholesky(COVARIANCE).T).reshape(len(radii), -1) <= -loss
    return radii[loses.any(axis=1)].min(initial=np.inf)


@pytest.mark.parametrize(("factors", "rank"), [(1, 1), (4, 4), (60, 60), (6, 3)])
def test_a_linear_books_answer_is_the_formulas_even_if_the_matrix_is_singular(factors, rank):
    random = np.random.default_rng(factors)
    loadings = random.normal(0.3, 1, (factors, rank)) * random.uniform(1e-4, 1, (factors, 1))
    covariance, exposures = loadings @ loadings.T, random.normal(0, 1e5, factors)
    variance = exposures @ covariance @ exposures
    (move,) = most_likely_moves(covariance, lambda returns: returns @ exposures, 1e6).moves
    assert move.distance == approx(1e6 / np.sqrt(variance))
    assert move.returns == approx(-1e6 * covariance @ exposures / variance, rel=1e-4)


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 500), marks=pytest.mark.soak)], ids=str)
def test_no_point_of_the_plane_loses_the_amount_nearer_for_random_books_of_options(seeds):
    answered = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        legs = [
            (random.normal(), random.uniform(92, 108), random.choice([-1, 1])) for _ in range(random.integers(1, 6))
        ]
        pnl, loss = options_pnl(legs), random.uniform(0.1, 3)
        moves, nearest = most_likely_moves(COVARIANCE, pnl, loss).moves, nearest_on_grid(pnl, loss)
        assert (moves[0].distance if moves else np.inf) <= nearest, seed
        for move in moves:
            assert pnl(move.returns[None]) == approx(-loss), seed
            assert move.distance**2 == approx(move.returns @ np.linalg.solve(COVARIANCE, move.returns)), seed
            answered += 1
    assert answered > len(seeds) / 2


def test_a_short_straddle_has_an_answer_on_each_side_and_a_long_one_loses_at_most_its_premium():
    short, long = (options_pnl([(sign, 100.167, 1), (sign, 100.167, -1)]) for sign in (-1, 1))
    down, up = most_likely_moves(COVARIANCE, short, 3.0).moves
    assert down.returns[0] < 0 < up.returns[0]
    assert down.distance == approx(nearest_on_grid(short, 3.0), abs=0.02)

    premium = 4.61
    assert long(most_likely_moves(COVARIANCE, long, 0.9 * premium).moves[0].returns[None]) == approx(-0.9 * premium)
    beyond = most_likely_moves(COVARIANCE, long, 1.1 * premium)
    assert (beyond.moves, beyond.largest_loss) == ([], approx(premium, rel=0.02))


def test_among_many_factors_a_book_without_delta_gets_the_worst_eigenvector_of_its_gamma():
    random = np.random.default_rng(0)
    covariance = 1e-4 * (0.5 + np.diag(random.uniform(0.2, 2, 80)))
    gammas = random.normal(0, 1e6, 80)
    root = np.linalg.cholesky(covariance)
    worst = np.linalg.eigvalsh(root.T @ np.diag(gammas) @ root)[0]
    moves = most_likely_moves(covariance, lambda returns: returns**2 @ gammas / 2, 5000).moves
    assert moves[0].distance == approx(np.sqrt(-2 * 5000 / worst), rel=1e-4)
