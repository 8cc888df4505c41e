"""American puts of strike 1, from the integral equation of the exercise boundary."""

import math

import numpy as np

from ..jit import strict_kernel
from .european import normal_cdf

NODES = 8
ITERATIONS = 12
VOLATILITY_STEP = 0.2
SLOTS = 64


def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    abscissas, weights = np.polynomial.legendre.leggauss(points)
    angles = (abscissas + 1) * np.pi / 4
    return np.sin(angles), weights * np.pi / 4 * np.sin(2 * angles)


def _interpolation(roots: np.ndarray) -> np.ndarray:
    vander = np.polynomial.chebyshev.chebvander
    inverse = np.linalg.inv(vander(2 * np.append(0.0, _NODE_ROOTS) - 1, NODES))
    return np.ascontiguousarray((vander(2 * roots - 1, NODES) @ inverse)[..., 1:])


_NODE_ROOTS = (1 - np.cos(np.pi * np.arange(1, NODES + 1) / NODES)) / 2
_INNER_ROOTS, _INNER_WEIGHTS = _quadrature(12)
_ROOTS, _WEIGHTS = _quadrature(16)
_TO_INNER = _interpolation(np.outer(_NODE_ROOTS, np.sqrt(1 - _INNER_ROOTS**2)))
_TO_OUTER = _interpolation(np.append(np.sqrt(1 - _ROOTS**2), 1.0))
POINTS = len(_ROOTS)


@strict_kernel
def _depth(weights: np.ndarray, depths: np.ndarray) -> float:
    square = 0.0
    for node in range(NODES):
        square += weights[node] * depths[node] ** 2
    return math.sqrt(max(square, 0.0))


@strict_kernel
def _solve(rate: float, dividend: float, years: float, volatility: float, boundary: np.ndarray) -> None:
    start = math.log(rate / dividend) if dividend > rate else 0.0
    depths = 0.5 * volatility * math.sqrt(years) * _NODE_ROOTS
    drift = (rate - dividend) / volatility**2 - 0.5
    for _ in range(ITERATIONS):
        for node in range(NODES):
            time = years * _NODE_ROOTS[node] ** 2
            deviation = volatility * math.sqrt(time)
            d2 = (start - depths[node]) / deviation + drift * deviation
            above = math.exp(-rate * time) * normal_cdf(d2)
            below = math.exp(-dividend * time) * normal_cdf(d2 + deviation)
            for point in range(len(_INNER_ROOTS)):
                wait = time * _INNER_ROOTS[point] ** 2
                spread = deviation * _INNER_ROOTS[point]
                d2 = (_depth(_TO_INNER[node, point], depths) - depths[node]) / spread + drift * spread
                weight = time * _INNER_WEIGHTS[point]
                above += weight * rate * math.exp(-rate * wait) * normal_cdf(d2)
                below += weight * dividend * math.exp(-dividend * wait) * normal_cdf(d2 + spread)
            if above > 0.0 and below > 0.0:
                depths[node] = max(start - math.log(above / below), 0.0)
    for point in range(POINTS + 1):
        boundary[point] = start - _depth(_TO_OUTER[point], depths)


@strict_kernel
def american_puts(
    rate: float, dividend: float, years: float, spots: np.ndarray, volatilities: np.ndarray
) -> np.ndarray:
    """The early exercise premium in each scenario."""
    premiums = np.zeros(len(spots))
    if rate < 0.0 or (rate == 0.0 and dividend >= 0.0):
        return premiums
    held = np.full(SLOTS, np.inf)
    solved = np.empty((SLOTS, POINTS + 1))
    boundary = np.empty(POINTS + 1)
    waits = years * _ROOTS**2
    interest = years * _WEIGHTS * rate * np.exp(-rate * waits)
    payout = years * _WEIGHTS * dividend * np.exp(-dividend * waits)
    for scenario in range(len(spots)):
        spot = spots[scenario]
        volatility = volatilities[scenario]
        if not (0.0 < spot < np.inf and 1e-3 < volatility < np.inf):
            continue
        place = math.log(volatility) / VOLATILITY_STEP
        first = math.floor(place) - 1
        t = place - first - 1
        weights = (
            -t * (t - 1) ** 2 / 2,
            (3 * t**3 - 5 * t**2 + 2) / 2,
            (4 * t**2 - 3 * t**3 + t) / 2,
            t**2 * (t - 1) / 2,
        )
        boundary[:] = 0.0
        for offset in range(4):
            rung = first + offset
            slot = rung % SLOTS
            if held[slot] != rung:
                _solve(rate, dividend, years, math.exp(rung * VOLATILITY_STEP), solved[slot])
                held[slot] = rung
            for point in range(POINTS + 1):
                boundary[point] += weights[offset] * solved[slot, point]
        log_spot = math.log(spot)
        if log_spot <= boundary[POINTS]:
            continue
        drift = (rate - dividend) / volatility**2 - 0.5
        for point in range(POINTS):
            spread = volatility * math.sqrt(years) * _ROOTS[point]
            d2 = (log_spot - boundary[point]) / spread + drift * spread
            premiums[scenario] += interest[point] * normal_cdf(-d2) - payout[point] * spot * normal_cdf(-d2 - spread)
    return premiums
