"""Quantiles and tail means against integrals of other libraries' densities."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

from tests.support.plain import log_density
from volstream.models.distributions import lower_tail
from volstream.models.risk.outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK, unit_tails


@pytest.mark.parametrize(
    ("name", "params", "shape"),
    [
        ("normal", {}, (0, 0, 0)),
        ("t", {"nu": 4}, (1 / 4, 0, 0)),
        ("skew-t", {"nu": 5, "skew": -0.3}, (1 / 5, -0.3, 0)),
        ("skew-t", {"nu": 8, "skew": 0.95}, (1 / 8, 0.95, 0)),
        ("ged", {"nu": 1.2}, (0, 0, 1 / 1.2)),
        ("ged", {"nu": 3}, (0, 0, 1 / 3)),
    ],
)
@pytest.mark.parametrize("probability", [0.01, 0.4, 0.9])
def test_quantiles_and_tail_means_are_the_integrals_of_the_density(name, params, shape, probability):
    tail = lower_tail(np.array([probability]), shape)

    def density(z):
        return np.exp(log_density(name, params, np.array([z]))).item()

    mass, _ = integrate.quad(density, -np.inf, tail.quantile.item())
    partial_mean, _ = integrate.quad(lambda z: z * density(z), -np.inf, tail.quantile.item())
    assert mass == approx(probability, rel=1e-5)
    assert tail.partial_mean.item() == approx(partial_mean, rel=1e-5)


def test_assets_of_mixed_distributions_each_get_their_own_tails():
    shapes = [(0, 0, 0), (1 / 4, 0, 0), (0, 0, 1 / 1.2), (1 / 5, -0.3, 0)]
    levels = np.array([0.025, 0.01])
    together = unit_tails(tuple(levels), np.array(shapes))
    for asset, shape in enumerate(shapes):
        alone = lower_tail(levels, shape)
        assert together[:, VALUE_AT_RISK, asset] == approx(-alone.quantile)
        assert together[:, EXPECTED_SHORTFALL, asset] == approx(-alone.partial_mean / levels)
