"""The early exercise premium of one American put of strike 1, over many spots and volatilities.

Where to exercise depends on the volatility and not on the spot. It is solved only at the rungs of a fixed ladder of
volatilities, once for each rung that a scenario needs, and interpolated between them. A scenario's value therefore does
not depend on which other scenarios come with it.
"""

import math

import numpy as np

from ..jit import kernel, part
from .exercise_boundary import Quadrature, discounted_flows, node_flows, premium_above, solve_boundary
from .exercise_grid import GRID_POINTS, premium_on_grid, solve_grid

_RUNG_SPACING = 0.1  # in the logarithm of the volatility
_KEPT_RUNGS = 64
_LEAST_VOLATILITY = 1e-4  # below it, the premium is left to the caller's floor: the value of a sure path


@part
def _spline_weights(share: float) -> tuple[float, float, float, float]:
    """Catmull and Rom's weights for four rungs, at a place between the middle two. The slope is continuous."""
    rest = 1.0 - share
    return (
        -0.5 * share * rest**2,
        1.0 - 2.5 * share**2 + 1.5 * share**3,
        1.0 - 2.5 * rest**2 + 1.5 * rest**3,
        -0.5 * rest * share**2,
    )


@kernel
def put_premiums(
    rate: float, dividend: float, years: float, spots: np.ndarray, volatilities: np.ndarray, rule: Quadrature
) -> np.ndarray:
    """By scenario, what to add to the European value. It may be left at 0 where the put is exercised at once."""
    premiums = np.zeros(len(spots))
    never_pays = rate <= 0.0 and dividend >= rate
    if never_pays or not math.isfinite(rate + dividend + years):
        return premiums

    needs_grid = rate < 0.0
    interest_at_nodes = node_flows(rate, years)
    payout_at_nodes = node_flows(dividend, years)
    interest = discounted_flows(rate, years, rule.roots, rule.weights)
    payout = discounted_flows(dividend, years, rule.roots, rule.weights)
    width = GRID_POINTS if needs_grid else len(rule.roots) + 1
    kept_rungs = np.full(_KEPT_RUNGS, np.inf)
    solutions = np.empty((_KEPT_RUNGS, width))
    blend = np.empty(width)

    for scenario in range(len(spots)):
        spot = spots[scenario]
        volatility = volatilities[scenario]
        if not (0.0 < spot < np.inf and _LEAST_VOLATILITY < volatility < np.inf):
            continue
        place = math.log(volatility) / _RUNG_SPACING
        rung_below = math.floor(place)
        blend[:] = 0.0
        for offset, weight in enumerate(_spline_weights(place - rung_below)):
            rung = rung_below - 1 + offset
            slot = rung % _KEPT_RUNGS
            if kept_rungs[slot] != rung:
                kept_rungs[slot] = rung
                at_rung = math.exp(rung * _RUNG_SPACING)
                solution = solutions[slot]
                if needs_grid:
                    solve_grid(rate, dividend, years, at_rung, solution)
                else:
                    solve_boundary(rate, dividend, years, at_rung, interest_at_nodes, payout_at_nodes, rule, solution)
            for point in range(width):
                blend[point] += weight * solutions[slot, point]

        deviation = volatility * math.sqrt(years)
        drift = (rate - dividend) / volatility**2 - 0.5
        if needs_grid:
            premium = premium_on_grid(blend, math.log(spot) / deviation + drift * deviation)
        else:
            premium = premium_above(blend, spot, deviation, drift, rule.roots, interest, payout)
        premiums[scenario] = max(premium, 0.0)
    return premiums
