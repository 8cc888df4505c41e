"""Values, sensitivities and implied volatilities of calls and puts, for one unit of the underlying.

Rates and yields are continuous, and volatilities are yearly fractions. An option on a future has its interest rate as
its dividend yield, and one on a currency has the foreign rate. Years, spots and volatilities are by option, or
scenarios by options, and are broadcast together. NaN in gives NaN out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..jit import strict_kernel
from .american import american_puts
from .european import best_exercise_time, black_value


class OptionTerms(NamedTuple):
    """The terms of some options. Each array has one entry for each option."""

    is_call: np.ndarray
    is_american: np.ndarray
    strikes: np.ndarray
    interest_rates: np.ndarray
    dividend_yields: np.ndarray

    def take(self, indices: np.ndarray) -> "OptionTerms":
        return OptionTerms(*(field[indices] for field in self))


class Greeks(NamedTuple):
    """Derivatives of the value: by the spot, twice by the spot, by 1.00 of volatility, and by a year that passes."""

    delta: np.ndarray
    gamma: np.ndarray
    vega: np.ndarray
    theta: np.ndarray


def option_values(terms: OptionTerms, years: ArrayLike, spots: ArrayLike, volatilities: ArrayLike) -> np.ndarray:
    """What each option is worth. With no years left that is its payoff."""
    shape = np.broadcast_shapes(np.shape(terms.strikes), np.shape(years), np.shape(spots), np.shape(volatilities))
    grid = (math.prod(shape[:-1]), shape[-1])
    inputs = [
        np.array(np.broadcast_to(x, shape).reshape(grid).T, float, order="C") for x in (years, spots, volatilities)
    ]
    values = _values(np.array(terms, float), inputs[0], inputs[1], inputs[2])
    return np.ascontiguousarray(values.T).reshape(shape)


@strict_kernel
def _values(terms: np.ndarray, years: np.ndarray, spots: np.ndarray, volatilities: np.ndarray) -> np.ndarray:
    values = np.empty(spots.shape)
    for option in range(len(spots)):
        is_call, is_american, strike, rate, dividend = terms[:, option]
        sign = 1.0 if is_call else -1.0
        start = 0
        while start < spots.shape[1]:
            end = start + 1
            while end < spots.shape[1] and years[option, end] == years[option, start]:
                end += 1
            time = 0.0 if years[option, start] < 0.0 else years[option, start]
            spot = spots[option, start:end]
            volatility = volatilities[option, start:end]
            premiums = np.zeros(end - start)
            if is_american and time > 0.0 and is_call:
                premiums = spot * american_puts(dividend, rate, time, strike / spot, volatility)
            elif is_american and time > 0.0:
                premiums = strike * american_puts(rate, dividend, time, spot / strike, volatility)
            carry = math.exp(-dividend * time)
            present_strike = strike * math.exp(-rate * time)
            for i in range(end - start):
                value = black_value(sign, spot[i] * carry, present_strike, volatility[i] * math.sqrt(time))
                if is_american:
                    wait = best_exercise_time(sign, spot[i], strike, rate, dividend, time)
                    sure = sign * (spot[i] * math.exp(-dividend * wait) - strike * math.exp(-rate * wait))
                    value = max(value + max(premiums[i], 0.0), sure)
                is_known = math.isfinite(spot[i] + volatility[i] + carry + present_strike)
                values[option, start + i] = value if is_known else np.nan
            start = end
    return values


def option_greeks(terms: OptionTerms, years: ArrayLike, spots: ArrayLike, volatilities: ArrayLike) -> Greeks:
    """The sensitivities of each option."""
    _, years, spots, volatilities = np.broadcast_arrays(terms.strikes, years, spots, volatilities)
    sign = np.where(terms.is_call, 1.0, -1.0)
    rates, dividends = terms.interest_rates, terms.dividend_yields
    time = np.maximum(years, 0.0)
    carry = np.exp(-dividends * time)
    present_strikes = terms.strikes * np.exp(-rates * time)
    deviations = np.maximum(volatilities, 0.0) * np.sqrt(time)
    with np.errstate(all="ignore"):
        is_sure = (deviations == 0) | (spots <= 0)
        d1 = np.log(spots * carry / present_strikes) / deviations + deviations / 2
        d1 = np.where(is_sure, np.where(spots * carry > present_strikes, np.inf, -np.inf), d1)
        density = carry * np.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)
        delta = sign * carry * ndtr(sign * d1)
        gamma = np.where(is_sure, 0.0, density / (spots * deviations))
        vega = spots * density * np.sqrt(time)
        values = option_values(terms, years, spots, volatilities)
        is_early = np.asarray(terms.is_american, bool) & ~is_sure
        if is_early.any():
            step = 1e-3 * spots * deviations
            bumped_spots = np.stack([spots + step, spots - step, spots, spots])
            bumped = np.stack([volatilities, volatilities, volatilities * 1.001, volatilities * 0.999])
            up, down, high, low = option_values(terms, years, bumped_spots, bumped)
            delta = np.where(is_early, (up - down) / (2 * step), delta)
            gamma = np.where(is_early, (up - 2 * values + down) / step**2, gamma)
            vega = np.where(is_early, (high - low) / (0.002 * volatilities), vega)
    theta = rates * values - (rates - dividends) * spots * delta - (volatilities * spots) ** 2 * gamma / 2
    theta = np.where((time == 0) | (is_early & (values <= sign * (spots - terms.strikes))), 0.0, theta)
    return Greeks(*(np.where(np.isnan(values), np.nan, greek) for greek in (delta, gamma, vega, theta)))


def implied_volatilities(terms: OptionTerms, years: ArrayLike, spots: ArrayLike, prices: ArrayLike) -> np.ndarray:
    """The volatility at which each option is worth its price, or NaN where there is none."""
    low = np.zeros(np.broadcast_shapes(np.shape(terms.strikes), np.shape(years), np.shape(spots), np.shape(prices)))
    high = low + 20.0
    exists = (option_values(terms, years, spots, low) < prices) & (option_values(terms, years, spots, high) > prices)
    for _ in range(48):
        middle = (low + high) / 2
        is_above = option_values(terms, years, spots, middle) > prices
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return np.where(exists, (low + high) / 2, np.nan)
