import random

import numpy as np
import pytest

from tests.support.engine import settings_of
from volstream.config.durations import DAY_US
from volstream.engine.events import Clock, Price
from volstream.engine.series import make_bars

SECOND_US = 1_000_000
CLOCK = Clock(20_000 * DAY_US, 0)


def rough_feed(seed):
    """Ticks and closes with holes, spikes, lasting jumps, repeats and stray times."""
    rng = random.Random(seed)
    levels = dict.fromkeys("ABC", 100.0)
    time_us = 19_000 * DAY_US
    prices = []
    for _ in range(1500):
        time_us += rng.choices([0, 1, 40, 30_000, 500_000], [20, 40, 30, 9, 1])[0] * SECOND_US
        symbol = rng.choice("ABC")
        levels[symbol] *= rng.choices([1 + rng.gauss(0, 1e-3), 2, 0.5], [98, 1, 1])[0]
        value = levels[symbol] * rng.choices([1, 10], [97, 3])[0]
        stamp_us = time_us + rng.choices([0, -2, 9], [98, 1, 1])[0] * DAY_US
        if rng.random() < 0.03:
            close_us = (stamp_us // DAY_US + 1) * DAY_US - 1
            prices += [Price(name, close_us, levels[name], True) for name in rng.sample("ABC", rng.randint(1, 3))]
        prices += [Price(symbol, stamp_us, value, False)] * rng.choices([1, 2], [95, 5])[0]
    return prices


@pytest.mark.parametrize("options", [{"bar": "1d"}, {"bar": "1m"}, {"bar": "1d", "calendar": "XNYS"}])
@pytest.mark.parametrize("seed", range(10))
def test_the_size_of_the_batches_changes_no_bar_and_no_count(seed, options):
    settings = settings_of(**options)
    prices = rough_feed(seed)
    singly = make_bars(settings, [([price], CLOCK) for price in prices])
    assert len(singly.bars) > 10
    for size in (7, len(prices)):
        batches = [(prices[start : start + size], CLOCK) for start in range(0, len(prices), size)]
        together = make_bars(settings, batches)
        assert together.outcomes == singly.outcomes
        assert [bar.end_us for bar in together.bars] == [bar.end_us for bar in singly.bars]
        np.testing.assert_array_equal([bar.prices for bar in together.bars], [bar.prices for bar in singly.bars])
