"""What a unit of each holding gains in each scenario. It is most of the work of a simulation."""

import math
from typing import cast

import numpy as np

from ..arrays import Flags, Floats, Singles
from ..jit import kernel
from .factor_map import FactorMap

MAX_LOG_RETURN = 3.0  # a twentyfold rise in a bar: beyond it, one false print would give a short book any loss at all
_SERIES_REACH = 0.125  # of a log return; within it, nine terms give expm1 to the last bit or so


def unit_gains(factor_map: FactorMap, shocks: Floats, mean: Floats | float, volatility: Floats | float) -> Floats:
    """Scenarios by holdings, if the factors' returns are `mean + volatility * shocks`, scenarios by factors."""
    if not factor_map.holdings_are_factors:
        shocks = factor_map.to_holdings(mean + volatility * shocks)
        mean = 0.0
        volatility = 1.0
    holdings = len(factor_map.linear)
    means = np.full(holdings, mean, dtype=np.float64)
    volatilities = np.full(holdings, volatility, dtype=np.float64)
    return _gains(np.ascontiguousarray(shocks), means, volatilities, np.ascontiguousarray(factor_map.linear))


def portfolio_gains(factor_map: FactorMap, returns: Singles, amounts: Floats) -> Singles:
    """What these `amounts` gain in each scenario, if the factors have these `returns`: scenarios by factors."""
    by_holding = factor_map.to_holdings(cast(Floats, returns))
    gains = np.minimum(by_holding, MAX_LOG_RETURN, dtype=np.float32)
    np.expm1(gains, out=gains)
    gains[:, factor_map.linear] = by_holding[:, factor_map.linear]
    return gains @ amounts.astype(np.float32)


@kernel
def _gains(shocks: Floats, mean: Floats, volatility: Floats, is_linear: Flags) -> Floats:
    """A series can be vectorised, and the library's expm1 cannot, so that is kept for the few large returns."""
    scenarios, holdings = shocks.shape
    gains = np.empty((scenarios, holdings))
    any_linear = is_linear.any()
    for t in range(scenarios):
        large_count = 0
        for i in range(holdings):
            x = mean[i] + volatility[i] * shocks[t, i]
            tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
            gains[t, i] = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))
            large_count += abs(x) > _SERIES_REACH
        if large_count > 0 or any_linear:
            for i in range(holdings):
                x = mean[i] + volatility[i] * shocks[t, i]
                if is_linear[i]:
                    gains[t, i] = x
                elif abs(x) > _SERIES_REACH:
                    gains[t, i] = math.expm1(min(x, MAX_LOG_RETURN))
    return gains
