"""The Black-Scholes-Merton formula, and the value of early exercise when nothing is left to chance."""

import math

from ..jit import part


@part
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@part
def black_value(sign: float, present_spot: float, present_strike: float, deviation: float) -> float:
    """A call (sign 1) or a put (-1), from S exp(-q T), K exp(-r T) and the volatility times the root of T."""
    if deviation <= 0.0 or present_spot <= 0.0 or present_strike <= 0.0:
        return max(sign * (present_spot - present_strike), 0.0)
    d1 = math.log(present_spot / present_strike) / deviation + 0.5 * deviation
    d2 = d1 - deviation
    value = sign * (present_spot * _normal_cdf(sign * d1) - present_strike * _normal_cdf(sign * d2))
    return max(value, 0.0)


@part
def sure_exercise_value(sign: float, spot: float, strike: float, rate: float, dividend: float, years: float) -> float:
    """The best of exercising now, and at a time before expiry that is fixed now. An American is worth no less."""
    payoff = sign * (spot - strike)
    peak = math.log((rate * strike) / (dividend * spot)) / (rate - dividend)
    if not 0.0 < peak < years:
        return payoff
    return max(payoff, sign * (spot * math.exp(-dividend * peak) - strike * math.exp(-rate * peak)))
