"""Weights under costs and limits against a conic solver, which is given each problem as the manual states it."""

import math

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from volstream.models.rebalancing.book import Book, FixedHoldings, purchases, sales, turnover
from volstream.models.rebalancing.lots import in_whole_lots
from volstream.models.rebalancing.objectives import Frictions, advised_weights


def drawn_book(seed, is_within_bounds=True):
    """Returns are in percent, which suits the other solver. Every other book has fixed holdings."""
    random = np.random.default_rng(seed)
    assets = int(random.integers(2, 30))
    loadings = np.hstack([random.normal(0.6, 0.5, (assets + 1, 3)), np.diag(random.uniform(0.4, 1.4, assets + 1))])
    loadings[-1] *= seed % 2 * random.uniform(-0.3, 0.3)
    covariance = loadings @ loadings.T
    budget = 1 - seed % 2 * random.uniform(0, 0.3)
    lower = np.full(assets, random.choice([0, 0, -0.1, 0.2 / assets]))
    upper = random.choice([np.inf, 2 / assets, 1.3 / assets], assets)
    present = budget * random.dirichlet(np.ones(assets)) * random.choice([1, 1, 0.99, 1.01])
    if is_within_bounds:
        lower, upper = np.minimum(lower, present + 0.01 / assets), np.maximum(upper, present - 0.01 / assets)
    else:
        present *= random.choice([0, 0.5, 1, 1, 1.5])
    fixed = FixedHoldings(covariance[-1, :-1], covariance[-1, -1], seed % 2 * 0.002)
    book = Book(present, lower, upper, budget, covariance[:-1, :-1], random.uniform(0.01, 0.08, assets), fixed)
    frictions = Frictions(random.choice([0.03, 0.1, 0.4, np.inf]), random.choice([0, 0.01, 0.05, 0.2]))
    return book, frictions, loadings


def constraints(book, weights, max_turnover, scale=1):
    trades, is_capped = weights - scale * book.present, np.isfinite(book.upper)
    held = [cp.sum(weights) == scale * book.budget, weights >= scale * book.lower]
    held += [weights[is_capped] <= scale * book.upper[is_capped]] if is_capped.any() else []
    if math.isfinite(max_turnover):
        held += [cp.sum(cp.pos(trades)) <= scale * max_turnover, cp.sum(cp.neg(trades)) <= scale * max_turnover]
    return held


def solve(objective, held):
    cp.Problem(cp.Minimize(objective), held).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)


def conic_weights(book, objective, frictions, loadings):
    weights = cp.Variable(len(book.present))
    risk = cp.norm(loadings[:-1].T @ weights + loadings[-1])
    if objective == "maximum_sharpe":  # the best ratio in reach comes first, by the Charnes-Cooper transformation
        scale = cp.Variable(nonneg=True)
        scaled_risk = cp.norm(loadings[:-1].T @ weights + scale * loadings[-1])
        unit_return = weights @ book.expected_returns + scale * book.fixed.expected_return == 0.05
        solve(scaled_risk, [*constraints(book, weights, frictions.max_turnover, scale), unit_return])
        if not frictions.least_gain:
            return weights.value / scale.value
        risk -= weights @ book.expected_returns * scaled_risk.value / 0.05
    if objective == "risk_parity":
        ideal = advised_weights(book, objective, None, Frictions())
        risk = cp.sum_squares(loadings[:-1].T @ (weights - ideal)) / (2 * book.volatility(ideal))
    cost = frictions.least_gain * cp.norm1(weights - book.present)
    solve(risk + cost, constraints(book, weights, frictions.max_turnover))
    return weights.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("objective", ["minimum_variance", "maximum_sharpe", "risk_parity"])
@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 600), marks=pytest.mark.soak)], ids=str)
def test_weights_match_a_conic_solvers(objective, seeds):
    for seed in seeds:
        book, frictions, loadings = drawn_book(seed)
        ours = advised_weights(book, objective, None, frictions)
        assert ours == approx(conic_weights(book, objective, frictions, loadings), abs=1e-4), seed


def test_risk_parity_counts_each_assets_covariance_with_the_fixed_holdings():
    book = drawn_book(1)[0]
    book = book._replace(lower=0 * book.present, upper=np.full(len(book.present), np.inf))
    weights = advised_weights(book, "risk_parity", None, Frictions())
    contributions = weights * (book.covariance @ weights + book.fixed.covariances)
    assert (weights.sum(), contributions) == (approx(book.budget), approx(contributions.mean(), rel=1e-6))

    short = -2 * weights  # against which more of every asset lowers the risk
    hedged = book._replace(fixed=FixedHoldings(book.covariance @ short, short @ book.covariance @ short, 0.0))
    parity, safest = (advised_weights(hedged, name, None, Frictions()) for name in ("risk_parity", "minimum_variance"))
    assert parity == approx(safest)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_volatility_target_is_met_or_left_at_the_edge_of_its_band_or_of_the_turnover(seed):
    book = drawn_book(seed)[0]
    book = book._replace(upper=np.full(len(book.present), np.inf))
    target = 0.7 * book.volatility(book.present)
    ideal = advised_weights(book, "volatility_target", target, Frictions())
    assert book.volatility(ideal) == approx(target)

    scale = cp.Variable()
    weights = scale * book.present
    tracking = cp.quad_form(weights - ideal, book.covariance) / (2 * target)
    solve(tracking + 0.05 * cp.norm1(weights - book.present), [])
    assert advised_weights(book, "volatility_target", target, Frictions(least_gain=0.05)) == approx(
        weights.value, abs=1e-6
    )
    assert ideal.sum() < weights.value.sum() < book.present.sum()
    limited = advised_weights(book, "volatility_target", target, Frictions(0.02))
    assert limited == approx(book.present * (1 - 0.02 / book.present.sum()))


def beyond_bounds(book, weights):
    return np.abs(weights - np.clip(weights, book.lower, book.upper))


@pytest.mark.parametrize("objective", ["minimum_variance", "maximum_sharpe", "risk_parity"])
def test_a_book_in_cash_or_outside_its_bounds_comes_as_near_as_the_turnover_allows(objective):
    for seed in range(60):
        book, frictions, _ = drawn_book(seed, is_within_bounds=False)
        weights = advised_weights(book, objective, None, frictions)
        trades, gaps = weights - book.present, np.clip(book.present, book.lower, book.upper) - book.present
        assert turnover(trades) <= frictions.max_turnover + 1e-9, seed
        unavoidable = sum(max(side(gaps) - frictions.max_turnover, 0) for side in (purchases, sales))
        assert beyond_bounds(book, weights).sum() == approx(unavoidable, abs=1e-9), seed
        if weights.sum() != approx(book.budget):
            side = purchases if weights.sum() < book.budget else sales
            assert side(trades) == approx(frictions.max_turnover), seed


def test_whole_lots_keep_the_turnover_the_bounds_and_the_cash():
    for seed in range(150):
        book, frictions, _ = drawn_book(seed)
        random, assets = np.random.default_rng(seed), len(book.present)
        book = book._replace(lower=np.minimum(book.lower, book.present), upper=np.maximum(book.upper, book.present))
        book = book._replace(budget=max(book.budget, book.present.sum()))
        lots = random.choice([0, 1e-7, 1e-3, 0.02], assets) * random.uniform(0.5, 1, assets)
        wanted = advised_weights(book, "minimum_variance", None, frictions) - book.present
        trades = in_whole_lots(book, wanted, lots, frictions.max_turnover)
        counts = trades[lots > 0] / lots[lots > 0]
        assert counts == approx(counts.round(), abs=1e-6), seed
        assert turnover(trades) <= frictions.max_turnover + 1e-9, seed
        assert beyond_bounds(book, book.present + trades).max() < 1e-8, seed
        assert (book.present + trades).sum() <= book.budget + 1e-9, seed
        assert np.abs(trades - wanted).sum() <= 2 * lots.sum() + 1e-9, seed


def test_a_purchase_that_a_bound_forces_is_rounded_up_and_paid_for_by_a_sale():
    book = drawn_book(0)[0]._replace(
        present=np.array([0.085, 0.915]), lower=np.array([0.1, 0]), upper=np.ones(2), budget=1.0
    )
    wanted, lots = np.array([0.015, -0.015]), np.array([0.012, 0.005])
    assert in_whole_lots(book, wanted, lots, 0.03) == approx([0.024, -0.025])
    assert in_whole_lots(book, wanted, lots, 0.02) == approx([0.012, -0.015])
