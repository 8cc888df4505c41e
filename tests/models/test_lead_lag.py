import numpy as np
import pytest
from pytest import approx

from volstream.models.covariance.joint import CorrelationView
from volstream.models.covariance.lead_lag import LeadLag
from volstream.models.risk.retiming import over_spans


def staggered(loadings, sizes, bars, seed):
    """Shocks of markets that close a third of a day apart; their assets; and their true correlations."""
    random = np.random.default_rng(seed)
    truth = loadings @ loadings.T
    own = np.sqrt(1 - np.diag(truth))
    np.fill_diagonal(truth, 1)
    thirds = random.standard_normal((3 * bars + 3, loadings.shape[1])) @ loadings.T
    thirds += own * random.standard_normal(thirds.shape)
    markets = np.split(np.arange(len(loadings)), np.cumsum(sizes)[:-1])
    days = [
        thirds[start : start + 3 * bars, assets].reshape(bars, 3, -1).sum(axis=1)
        for start, assets in enumerate(markets)
    ]
    return np.hstack(days) / np.sqrt(3), markets, truth


def synchronised(shocks, markets, quoted):
    return LeadLag(shocks, markets).synchronised(CorrelationView(lambda vector: quoted @ vector, lambda: quoted))


@pytest.mark.parametrize("sizes", [(1, 1, 1), (4, 3, 5), (60, 30, 110)])
def test_the_same_time_correlations_are_found_and_those_within_a_market_stay(sizes):
    random = np.random.default_rng(0)
    loadings = np.column_stack([random.uniform(0.5, 0.8, sum(sizes)), random.uniform(-0.4, 0.4, sum(sizes))])
    shocks, markets, truth = staggered(loadings, sizes, 1000, seed=1)
    quoted = np.corrcoef(shocks.T)
    found = synchronised(shocks, markets, quoted).matrix()
    across = np.ix_(markets[0], markets[2])
    assert np.abs(quoted - truth)[across].mean() > 0.1
    assert np.abs(found - truth)[across].mean() < 0.04
    for assets in markets:
        assert found[np.ix_(assets, assets)] == approx(
            quoted[np.ix_(assets, assets)], abs=1e-6 if len(assets) <= 10 else 0.05
        )


@pytest.mark.parametrize("seed", range(20))
def test_the_matrix_is_a_correlation_matrix_and_is_what_multiplies_whatever_the_window(seed):
    random = np.random.default_rng(seed)
    sizes, bars = random.integers(1, 25, 3), random.choice([5, 30, 90, 400])
    loadings = np.full((sizes.sum(), 1), random.choice([0.1, 0.9, 0.9999]))
    shocks, markets, _ = staggered(loadings, sizes, bars, seed)
    shocks[random.random(shocks.shape) < random.choice([0, 0.3])] = np.nan
    shocks[:, random.integers(sizes.sum())] = random.choice([0, np.nan])
    quoted = np.corrcoef(random.standard_normal((sizes.sum(), random.choice([3, 200]))) + random.standard_normal())
    view = synchronised(shocks, markets, quoted)
    vector = random.standard_normal(sizes.sum())
    assert np.linalg.eigvalsh(view.matrix())[0] > -1e-6
    assert np.diag(view.matrix()) == approx(1)
    assert view.times(vector) == approx(view.matrix() @ vector, abs=1e-6)


def test_two_listings_of_one_thing_that_close_together_keep_their_hedge():
    random = np.random.default_rng(0)
    common = random.standard_normal(1001)
    common = common[1:] - 0.1 * common[:-1]  # as an index's returns do
    shocks = common[:, None] + 0.07 * random.standard_normal((1000, 2))
    quoted = np.corrcoef(shocks.T)
    found = synchronised(shocks, [np.array([0]), np.array([1])], quoted).matrix()
    assert 1 - found[0, 1] == approx(1 - quoted[0, 1], rel=0.1)


def test_returns_of_different_spans_covary_in_the_bars_that_they_share():
    covariance, spans = np.cov(np.random.default_rng(0).standard_normal((4, 9))), np.array([1.0, 0.0, 4.0, 2.0])
    times = over_spans(lambda vector: covariance @ vector, spans)
    assert np.array([times(row) for row in np.eye(4)]) == approx(covariance * np.minimum.outer(spans, spans))
