"""The Black-Scholes-Merton formula."""

import math

import numpy as np

from ..jit import kernel, part
from .elementary import exp, log, scaled_normal_tail


@part
def _black_value(
    sign: float, present_spot: float, present_strike: float, deviation: float, d1: float, bell: float
) -> float:
    """A call (sign 1) or a put (-1), from S exp(-q T), K exp(-r T) and the volatility times the root of T.

    `bell` is exp(-d1^2 / 2).
    """
    d2 = d1 - deviation
    density = present_spot * bell  # the present strike and d2 give the same
    spot_tail = density * scaled_normal_tail(d1)
    strike_tail = density * scaled_normal_tail(d2)
    spot_leg = present_spot - spot_tail if sign * d1 > 0.0 else spot_tail
    strike_leg = present_strike - strike_tail if sign * d2 > 0.0 else strike_tail

    is_sure = (deviation <= 0.0) | (present_spot <= 0.0) | (present_strike <= 0.0)
    value = sign * (present_spot - present_strike if is_sure else spot_leg - strike_leg)
    is_known = abs(present_spot + present_strike + deviation) < math.inf
    return max(value, 0.0) if is_known else math.nan


@kernel
def european_values(
    signs: np.ndarray,
    carries: np.ndarray,
    present_strikes: np.ndarray,
    root_years: np.ndarray,
    spots: np.ndarray,
    volatilities: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values`, scenarios by options. An input has a row for each scenario, or one for all.

    A carry is exp(-q T), and a present strike is K exp(-r T).
    """
    d1 = np.empty(len(signs))
    bell = np.empty(len(signs))
    for scenario in range(len(values)):
        carry = carries[scenario % len(carries)]
        present_strike = present_strikes[scenario % len(present_strikes)]
        root = root_years[scenario % len(root_years)]
        spot = spots[scenario % len(spots)]
        volatility = volatilities[scenario % len(volatilities)]
        value = values[scenario]
        # In three short loops the processor overlaps more options than in one long one.
        for i in range(len(signs)):
            deviation = volatility[i] * root[i]
            d1[i] = log(spot[i] * carry[i] / present_strike[i]) / deviation + 0.5 * deviation
        for i in range(len(signs)):
            bell[i] = exp(-0.5 * d1[i] * d1[i])
        for i in range(len(signs)):
            deviation = volatility[i] * root[i]
            value[i] = _black_value(signs[i], spot[i] * carry[i], present_strike[i], deviation, d1[i], bell[i])
