"""All that the models take in of one bar."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from .returns import AdjustedBar, ReturnCalculator


class Observations(NamedTuple):
    """Of one bar, by symbol, with NaN for none."""

    returns: Floats
    measures: Floats | None  # MEASURES by symbols
    fresh_prices: Floats  # those that are believed, and are of their market's last session


def observe(calculator: ReturnCalculator, bar: AdjustedBar, set_aside: Collection[int]) -> Observations:
    """Have the calculator record a bar. The models are told nothing of the symbols whose spike is `set_aside`."""
    returns = calculator.record(bar)
    measures = calculator.measures
    state = calculator.state
    fresh_prices = np.where(state.gap_bars == 0, state.prices, np.nan)
    fresh_prices[list(calculator.delisted)] = np.nan  # a payout is no price
    spikes = list(set_aside)
    returns[spikes] = np.nan
    fresh_prices[spikes] = np.nan
    if spikes and measures is not None:
        measures = measures.copy()
        measures[:, spikes] = np.nan
    return Observations(returns, measures, fresh_prices)
