"""What the right to exercise early adds to an option, over many spots and volatilities.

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
_LEAST_VOLATILITY = 1e-4  # below it, the premium is that of `_sure_exercise_value`


@part
def _cubic_weights(share: float) -> tuple[float, float, float, float]:
    """Lagrange's weights for four rungs, at a place `share` of the way from the second to the third."""
    return (
        -share * (share - 1.0) * (share - 2.0) / 6.0,
        (share + 1.0) * (share - 1.0) * (share - 2.0) / 2.0,
        -(share + 1.0) * share * (share - 2.0) / 2.0,
        (share + 1.0) * share * (share - 1.0) / 6.0,
    )


@kernel
def _put_premiums(
    rate: float, dividend: float, years: float, spots: np.ndarray, volatilities: np.ndarray, rule: Quadrature
) -> np.ndarray:
    """By scenario, for a put of strike 1. It may be left at 0 where the put is exercised at once."""
    premiums = np.zeros(len(spots))
    never_pays = rate <= 0.0 and dividend >= rate
    if never_pays or years <= 0.0 or not math.isfinite(rate + dividend + years):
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
        for offset, weight in enumerate(_cubic_weights(place - rung_below)):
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


@part
def _sure_exercise_value(sign: float, spot: float, strike: float, rate: float, dividend: float, years: float) -> float:
    """The best of exercising now, and at a time before expiry that is fixed now. An American is worth no less."""
    payoff = sign * (spot - strike)
    peak = math.log((rate * strike) / (dividend * spot)) / (rate - dividend)
    if not 0.0 < peak < years:
        return payoff
    return max(payoff, sign * (spot * math.exp(-dividend * peak) - strike * math.exp(-rate * peak)))


@kernel
def add_early_exercise(
    terms: np.ndarray,
    years: np.ndarray,
    spots: np.ndarray,
    volatilities: np.ndarray,
    rule: Quadrature,
    values: np.ndarray,
) -> None:
    """Make the European `values` of the American options into their own. `terms` has the fields of `OptionTerms`.

    Years, spots and volatilities have a row for each scenario, or one for all.
    """
    scenarios, options = values.shape
    own_spots = np.empty(scenarios)
    put_spots = np.empty(scenarios)
    own_volatilities = np.empty(scenarios)
    for option in range(options):
        is_call, is_american, strike, rate, dividend = terms[:, option]
        if not is_american:
            continue

        # A call is worth the same as the put with its spot and strike exchanged, and its rate and yield exchanged.
        sign, put_rate, put_dividend = (1.0, dividend, rate) if is_call else (-1.0, rate, dividend)
        for scenario in range(scenarios):
            spot = spots[scenario % len(spots), option]
            own_spots[scenario] = spot
            put_spots[scenario] = strike / spot if is_call else spot / strike
            own_volatilities[scenario] = volatilities[scenario % len(volatilities), option]

        start = 0
        while start < scenarios:
            time = years[start, option]
            end = _end_of_run(years[:, option], start) if len(years) > 1 else scenarios
            run = slice(start, end)
            premiums = _put_premiums(put_rate, put_dividend, time, put_spots[run], own_volatilities[run], rule)
            for scenario in range(start, end):
                spot = own_spots[scenario]
                held = values[scenario, option] + premiums[scenario - start] * (spot if is_call else strike)
                if not math.isnan(held):
                    values[scenario, option] = max(held, _sure_exercise_value(sign, spot, strike, rate, dividend, time))
            start = end


@part
def _end_of_run(numbers: np.ndarray, start: int) -> int:
    """The first place after `start` that has another number."""
    end = start + 1
    while end < len(numbers) and numbers[end] == numbers[start]:
        end += 1
    return end
