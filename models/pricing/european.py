"""The Black-Scholes-Merton formula, and its limit when nothing is left to chance."""

import math

from ..jit import strict_kernel


@strict_kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@strict_kernel
def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi)


@strict_kernel
def black_value(sign: float, present_spot: float, present_strike: float, deviation: float) -> float:
    """A call (sign 1) or a put (-1), from S exp(-q T), K exp(-r T) and the volatility times the root of T."""
    if deviation <= 0.0 or present_spot <= 0.0 or present_strike <= 0.0:
        return max(sign * (present_spot - present_strike), 0.0)
    d1 = math.log(present_spot / present_strike) / deviation + 0.5 * deviation
    d2 = d1 - deviation
    value = sign * (present_spot * normal_cdf(sign * d1) - present_strike * normal_cdf(sign * d2))
    return max(value, 0.0)


@strict_kernel
def best_exercise_time(sign: float, spot: float, strike: float, rate: float, dividend: float, years: float) -> float:
    """When to exercise if the spot is sure to follow its forward: now, at expiry, or where the gain has its peak."""
    peak = math.log((rate * strike) / (dividend * spot)) / (rate - dividend)
    best_time = 0.0
    best_gain = sign * (spot - strike)
    for time in (years, peak):
        gain = sign * (spot * math.exp(-dividend * time) - strike * math.exp(-rate * time))
        if 0.0 < time <= years and gain > best_gain:
            best_time = time
            best_gain = gain
    return best_time
