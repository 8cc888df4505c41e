import numpy as np
import pytest
from pytest import approx
from scipy import integrate

from tests.support.plain import log_density
from volstream.models.distributions import lower_tail
from volstream.models.risk.outlook import unit_tails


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
    (quantile,), (partial,) = lower_tail(np.array([probability]), shape)

    def moment(order):
        return integrate.quad(
            lambda z: z**order * np.exp(log_density(name, params, np.array([z]))[0]), -np.inf, quantile
        )[0]

    assert (probability, partial) == approx((moment(0), moment(1)), rel=1e-5)


def test_assets_of_mixed_distributions_each_get_their_own_tails():
    shapes, levels = [(0, 0, 0), (1 / 4, 0, 0), (0, 0, 1 / 1.2), (1 / 5, -0.3, 0)], np.array([0.025, 0.01])
    together = unit_tails(tuple(levels), np.array(shapes))
    for asset, shape in enumerate(shapes):
        quantile, partial = lower_tail(levels, shape)
        assert together[..., asset] == approx(np.column_stack([-quantile, -partial / levels]))
