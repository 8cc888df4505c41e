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

from .american import add_early_exercise
from .broadcasting import as_rows
from .european import european_values
from .exercise_boundary import Quadrature, quadrature

_RULE = quadrature(32)
_FINE_RULE = quadrature(192)  # gamma near the exercise boundary comes from the very shortest waits
_BUMP = 2e-3  # of the volatility, the years, and the spot's standard deviation until expiry
_HIGHEST_VOLATILITY = 20.0
_MOST_SEARCH_STEPS = 100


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
    """What each option is worth. With no years left that is its payoff.

    With no volatility, or a spot that is not positive, the spot is taken to follow its forward. Neighbouring scenarios
    with the same years share the work of finding where an American option is exercised.
    """
    return _values(terms, years, spots, volatilities, _RULE)


def _values(
    terms: OptionTerms, years: ArrayLike, spots: ArrayLike, volatilities: ArrayLike, rule: Quadrature
) -> np.ndarray:
    shape = np.broadcast_shapes(np.shape(terms.strikes), np.shape(years), np.shape(spots), np.shape(volatilities))
    years = np.maximum(as_rows(years, shape), 0.0)
    spots = as_rows(spots, shape)
    volatilities = as_rows(volatilities, shape)
    carries = np.exp(-terms.dividend_yields * years)
    present_strikes = terms.strikes * np.exp(-terms.interest_rates * years)
    values = np.empty((math.prod(shape[:-1]), shape[-1]))
    european_values(_signs(terms), carries, present_strikes, np.sqrt(years), spots, volatilities, values)
    if np.any(terms.is_american):
        add_early_exercise(np.array(terms, float), years, spots, volatilities, rule, values)
    return values.reshape(shape)


def _signs(terms: OptionTerms) -> np.ndarray:
    return np.where(terms.is_call, 1.0, -1.0)


def option_greeks(terms: OptionTerms, years: ArrayLike, spots: ArrayLike, volatilities: ArrayLike) -> Greeks:
    """The sensitivities of each option. With no years left, delta is the slope of the payoff and the rest are 0."""
    market = np.array(np.broadcast_arrays(terms.strikes, years, spots, volatilities)[1:], float)
    with np.errstate(all="ignore"):
        greeks = np.array(_european_greeks(terms, *market))
        american = np.flatnonzero(terms.is_american)
        if len(american):
            european = greeks[..., american]
            greeks[..., american] = _american_greeks(terms.take(american), european, *market[..., american])
    is_known = np.isfinite(market).all(axis=0) & np.isfinite(np.array(terms, float)).all(axis=0)
    return Greeks(*np.where(is_known, greeks, np.nan))


def _european_greeks(terms: OptionTerms, years: np.ndarray, spots: np.ndarray, volatilities: np.ndarray) -> Greeks:
    signs = _signs(terms)
    years = np.maximum(years, 0.0)
    carry = np.exp(-terms.dividend_yields * years)
    present_strikes = terms.strikes * np.exp(-terms.interest_rates * years)
    deviations = np.maximum(volatilities, 0.0) * np.sqrt(years)
    is_sure = (deviations == 0) | (spots <= 0)
    sure_d1 = np.nan_to_num(np.inf * (spots * carry - present_strikes))  # 0 at the money, where delta is then a half
    d1 = np.where(is_sure, sure_d1, np.log(spots * carry / present_strikes) / deviations + deviations / 2)
    density = carry * np.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)

    delta = signs * carry * ndtr(signs * d1)
    gamma = np.where(is_sure, 0.0, density / (spots * deviations))
    vega = spots * density * np.sqrt(years)
    interest = terms.interest_rates * signs * present_strikes * ndtr(signs * (d1 - deviations))
    theta = terms.dividend_yields * spots * delta - interest - gamma * (volatilities * spots) ** 2 / 2
    return Greeks(delta, gamma, vega, np.where(years == 0, 0.0, theta))


def _american_greeks(
    terms: OptionTerms, european: np.ndarray, years: np.ndarray, spots: np.ndarray, volatilities: np.ndarray
) -> np.ndarray:
    """The European Greeks, plus central differences of the early exercise premium."""
    spot_step = _BUMP * np.abs(spots) * np.clip(volatilities * np.sqrt(np.maximum(years, 0.0)), 1e-3, 1.0)
    bumped_spots = spots + np.multiply.outer([-2, -1, 0, 1, 2, 0, 0, 0, 0], spot_step)
    bumped_volatilities = np.multiply.outer(1 + _BUMP * np.array([0, 0, 0, 0, 0, -1, 1, 0, 0]), volatilities)
    bumped_years = np.multiply.outer(1 + _BUMP * np.array([0, 0, 0, 0, 0, 0, 0, -1, 1]), years)
    bumped = (bumped_years, bumped_spots, bumped_volatilities)
    values = _values(terms, *bumped, _FINE_RULE)
    premiums = values - option_values(terms._replace(is_american=np.zeros_like(terms.is_american)), *bumped)
    calmer, wilder, shorter, longer = premiums[5:]

    # Gamma jumps at the exercise boundary, so the three spots are taken from the side on which the option is held.
    signs = _signs(terms)
    payoffs = signs * (bumped_spots - terms.strikes)
    is_exercised = (values <= payoffs) & (payoffs > 0)
    shift = is_exercised[1].astype(int) - is_exercised[3]
    down, middle, up = (np.choose(place + shift, premiums) for place in (1, 2, 3))
    gamma = (up - 2 * middle + down) / spot_step**2
    delta = (up - down) / (2 * spot_step) - shift * spot_step * gamma
    vega = (wilder - calmer) / (2 * _BUMP * volatilities)
    theta = (shorter - longer) / (2 * _BUMP * years)

    # A step is zero, and its difference NaN, where the spot, the volatility or the time is zero.
    greeks = european + np.nan_to_num([delta, gamma, vega, theta])
    greeks[1:3] = np.maximum(greeks[1:3], 0.0)  # where gamma and vega are all but zero, the error has either sign
    greeks[0] = np.where(is_exercised[2], signs, greeks[0])
    greeks[1:] = np.where(is_exercised[2], 0.0, greeks[1:])
    return greeks


def implied_volatilities(terms: OptionTerms, years: ArrayLike, spots: ArrayLike, prices: ArrayLike) -> np.ndarray:
    """The volatility at which each option is worth its price.

    It is NaN where no one volatility gives the price: at expiry, at or below the value with no volatility, such as an
    American option's payoff, and above the value at 2000%.
    """
    options, years, spots, prices = np.broadcast_arrays(np.arange(len(terms.strikes)), years, spots, prices)
    floors = option_values(terms, years, spots, 0.0)
    ceilings = option_values(terms, years, spots, _HIGHEST_VOLATILITY)
    rounding = np.where(floors > 0, 1e-12 * terms.strikes, 0.0)
    exists = (prices > floors + rounding) & (prices < ceilings)
    found = np.full(prices.shape, np.nan)
    with np.errstate(all="ignore"):
        found[exists] = _search(terms.take(options[exists]), *(x[exists] for x in (years, spots, prices, floors)))
    return found


def _search(
    terms: OptionTerms, years: np.ndarray, spots: np.ndarray, prices: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """The secant method on the logarithm of the value above the floor. A step that leaves its bracket halves it."""
    low = np.zeros(len(prices))
    high = np.full(len(prices), _HIGHEST_VOLATILITY)
    guess = np.full(len(prices), 0.3)
    last_guess, last_miss, miss = np.full((3, len(prices)), np.nan)
    is_open = np.ones(len(prices), bool)
    for _ in range(_MOST_SEARCH_STEPS):
        values = option_values(terms.take(is_open), years[is_open], spots[is_open], guess[is_open])
        miss[is_open] = np.log(np.maximum(values - floors[is_open], 0.0) / (prices - floors)[is_open])
        low = np.where(miss < 0, guess, low)
        high = np.where(miss > 0, guess, high)
        is_open = (np.abs(miss) > 1e-11) & (high - low > 1e-11)
        if not is_open.any():
            break
        secant = guess - miss * (guess - last_guess) / (miss - last_miss)
        halved = np.minimum((low + high) / 2, 2 * guess)
        last_guess, last_miss = guess, miss.copy()
        guess = np.where(is_open, np.where((low < secant) & (secant < high), secant, halved), guess)
    return np.where(is_open, np.nan, guess)
