import numpy as np
from numpy.testing import assert_allclose
from scipy.special import erfcx

from volstream.models.pricing import elementary


def test_the_logarithm_is_numpys():
    numbers = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001)])
    assert_allclose([elementary.log(x) for x in numbers], np.log(numbers), rtol=1e-15)


def test_the_exponential_is_numpys():
    numbers = np.linspace(-699, 699, 4001)
    assert_allclose([elementary.exp(x) for x in numbers], np.exp(numbers), rtol=2e-13)
    assert_allclose([elementary.exp(x) for x in (-np.inf, -800, 800, np.nan)], [0, 0, np.inf, np.nan])


def test_the_normal_tail_is_scipys():
    numbers = np.linspace(-38, 38, 4001)
    tails = np.array([elementary.scaled_normal_tail(x) for x in numbers])
    expected = erfcx(np.abs(numbers) / np.sqrt(2)) / 2
    assert_allclose(tails, expected, rtol=1e-5)
    assert np.max(np.abs(tails - expected) * np.exp(-(numbers**2) / 2)) < 1e-15
