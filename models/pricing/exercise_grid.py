"""The early exercise premium of a put of strike 1 whose dividend yield is below a rate that is itself negative.

Such a put is exercised only between two boundaries, which may meet, so it is solved on a grid. In the coordinate
d2 of Black's formula the equation is that of heat. The premium is the American value less the European one on the same
grid, in which most of the grid's error cancels.
"""

import math

import numpy as np

from ..jit import kernel

_SPACING = 0.05
_MIDDLE = 140
GRID_POINTS = 2 * _MIDDLE + 1
_STEPS = 500
_DIFFUSION = 0.5 / (_STEPS * _SPACING**2)  # an explicit step is stable below a half


@kernel
def _diffuse(values: np.ndarray, result: np.ndarray) -> None:
    for point in range(len(values) - 2):
        curvature = values[point] - 2.0 * values[point + 1] + values[point + 2]
        result[point + 1] = values[point + 1] + _DIFFUSION * curvature
    result[0] = values[0]
    result[-1] = values[-1]


@kernel
def solve_grid(rate: float, dividend: float, years: float, volatility: float, premiums: np.ndarray) -> None:
    """Fill `premiums`, one for each point of the grid. Until the end, values are in money at expiry."""
    deviation = volatility * math.sqrt(years)
    final_spots = np.empty(GRID_POINTS)
    european = np.empty(GRID_POINTS)
    for point in range(GRID_POINTS):
        final_spots[point] = math.exp((point - _MIDDLE) * _SPACING * deviation)
        european[point] = max(1.0 - final_spots[point], 0.0)
    american = european.copy()
    spare = european.copy()

    for step in range(1, _STEPS + 1):
        time_left = years * step / _STEPS
        strike = math.exp(rate * time_left)
        growth = math.exp((dividend + 0.5 * volatility**2) * time_left)
        _diffuse(european, spare)
        european, spare = spare, european
        _diffuse(american, spare)
        for point in range(GRID_POINTS):
            american[point] = max(spare[point], strike - growth * final_spots[point])

    for point in range(GRID_POINTS):
        premiums[point] = math.exp(-rate * years) * (american[point] - european[point])


@kernel
def premium_on_grid(premiums: np.ndarray, d2: float) -> float:
    """A cubic B-spline through the grid. Beyond it chance plays no part, and the caller's floor is the value."""
    place = d2 / _SPACING + _MIDDLE
    if not 1.0 <= place < GRID_POINTS - 2:
        return 0.0
    point = int(place)
    after = place - point
    before = 1.0 - after
    outer = before**3 * premiums[point - 1] + after**3 * premiums[point + 2]
    left = (4.0 - 6.0 * after**2 + 3.0 * after**3) * premiums[point]
    right = (4.0 - 6.0 * before**2 + 3.0 * before**3) * premiums[point + 1]
    return (outer + left + right) / 6.0
