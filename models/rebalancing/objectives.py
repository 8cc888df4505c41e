"""What each objective advises, once trading has a cost and a limit. docs/rebalancing.md states the problems."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ..allocation import target_weights
from ..arrays import Floats
from .book import ROUNDING, Book, turnover
from .reach import Reach

_BRACKET_STEP = 4.0
_BRACKET_STEPS = 6


class Frictions(NamedTuple):
    """What holds trading back."""

    max_turnover: float = math.inf
    least_gain: float = 0.0  # by how much a trade must lower one bar's volatility, for each unit traded

    @property
    def are_none(self) -> bool:
        return self.least_gain == 0 and self.max_turnover == math.inf


def advised_weights(book: Book, objective: str, volatility: float | None, frictions: Frictions) -> Floats:
    """`volatility`, if given, is what the weights are scaled to. Raises ValueError if there is no answer."""
    if objective == "volatility_target":
        assert volatility is not None
        return _rescaled(book, volatility, frictions)
    if volatility is None and objective == "minimum_variance" and not frictions.are_none:
        no_reward = np.zeros(len(book.present))
        return _least_volatility(book, Reach(book, frictions.max_turnover), no_reward, frictions.least_gain)

    ideal = _ideal_weights(book, objective)
    if volatility is not None and ideal.any():
        present_scale = book.present.sum() / book.budget if book.budget > 0 else 0.0
        ideal = ideal * _scale(book, ideal, volatility, present_scale, frictions.least_gain)
        # Scaling may take a weight past a bound that lies between it and 0.
        lower, upper = np.minimum(book.lower, ideal), np.maximum(book.upper, ideal)
        book = book._replace(budget=float(ideal.sum()), lower=lower, upper=upper)
    if frictions.are_none:
        return ideal
    reach = Reach(book, frictions.max_turnover)
    if volatility is None and objective == "maximum_sharpe" and book.expected_return(ideal) > 0:
        return _best_sharpe(book, reach, ideal, frictions)
    return _nearest(book, reach, ideal, frictions.least_gain)


def _ideal_weights(book: Book, objective: str) -> Floats:
    """If trading were free. The fixed holdings go in as one more asset, whose two bounds are the same."""
    wanted = np.flatnonzero((book.lower != 0) | (book.upper != 0))
    covariance = book.covariance[np.ix_(wanted, wanted)]
    returns, lower, upper = book.expected_returns[wanted], book.lower[wanted], book.upper[wanted]
    total = book.budget
    if book.fixed.variance > 0:
        size = 1 + abs(total)  # any will do that leaves the total positive
        between = book.fixed.covariances[wanted] / size
        covariance = np.block([[covariance, between[:, None]], [between, book.fixed.variance / size**2]])
        returns = np.append(returns, book.fixed.expected_return / size)
        lower, upper = np.append(lower, size), np.append(upper, size)
        total += size
    weights = np.zeros(len(book.present))
    has_choice = book.lower.sum() + ROUNDING < book.budget
    if not has_choice:
        weights[wanted] = book.lower[wanted]
    elif len(wanted) and total > 0:
        bounds = (lower / total, upper / total)
        try:
            shares = target_weights(covariance, objective, expected_returns=returns, bounds=bounds)
        except ValueError:
            if objective != "risk_parity" or book.fixed.variance == 0:
                raise
            # The assets only offset the fixed holdings, so they have no share of the risk to make equal.
            shares = target_weights(covariance, "minimum_variance", bounds=bounds)
        weights[wanted] = total * shares[: len(wanted)]
    return weights


def _least_volatility(book: Book, reach: Reach, reward: Floats, least_gain: float) -> Floats:
    """The w with the least volatility - reward . w + least_gain sum|w - present|.

    A volatility is the least value over s of (variance / s + s) / 2, which it has where s is that volatility. At each s
    the problem is quadratic.
    """

    def weights_at(s: float) -> Floats:
        return reach.minimise(book.fixed.covariances - s * reward, s * least_gain)

    if least_gain == 0 and not reward.any():
        return weights_at(1.0)
    typical = math.sqrt(np.diag(book.covariance).mean())
    guess = book.volatility(weights_at(typical)) or typical
    return weights_at(_root(lambda s: s - book.volatility(weights_at(s)), guess))


def _best_sharpe(book: Book, reach: Reach, ideal: Floats, frictions: Frictions) -> Floats:
    """The best ratio in reach is where variance / 2 - k return is least, with k = variance / return there."""

    def weights_at(k: float) -> Floats:
        return reach.minimise(book.fixed.covariances - k * book.expected_returns, 0.0)

    def excess(k: float) -> float:
        weights = weights_at(k)
        return k * book.expected_return(weights) - book.volatility(weights) ** 2

    best = ideal
    if turnover(ideal - book.present) > frictions.max_turnover:
        invested = max(abs(reach.total / book.budget), ROUNDING) if book.budget and not book.fixed.variance else 1.0
        best = weights_at(_root(excess, invested * book.volatility(ideal) ** 2 / book.expected_return(ideal)))
    if frictions.least_gain == 0 or book.expected_return(best) <= 0:
        return best
    reward = book.expected_returns * book.volatility(best) / book.expected_return(best)
    return _least_volatility(book, reach, reward, frictions.least_gain)


def _nearest(book: Book, reach: Reach, ideal: Floats, least_gain: float) -> Floats:
    """The w with the least tracking variance / (2 x the ideal's volatility) + least_gain sum|w - present|."""
    if book.budget > 0 and reach.total >= 0:  # or else a book with much cash would buy only its riskiest asset
        ideal = ideal * reach.total / book.budget
    return reach.minimise(-book.covariance @ ideal, least_gain * book.volatility(ideal))


def _rescaled(book: Book, volatility: float, frictions: Frictions) -> Floats:
    """The present weights, in their present proportions."""
    trades = book.present * (_scale(book, book.present, volatility, 1.0, frictions.least_gain) - 1)
    needed = turnover(trades)
    return book.present + trades * (1.0 if needed <= frictions.max_turnover else frictions.max_turnover / needed)


def _scale(book: Book, weights: Floats, volatility: float, present_scale: float, least_gain: float) -> float:
    """The factor on `weights` that gives the book that volatility, or as near as the bounds allow. Raises ValueError.

    With a `least_gain`, it moves from `present_scale` only to the edge of a band around that factor.
    """
    variance = float(weights @ book.covariance @ weights)
    has_forbidden_short = ((weights < 0) & (book.lower >= 0)).any()
    if variance <= 0 or has_forbidden_short:
        raise ValueError("the holdings cannot be scaled: they have no volatility, or a short that the bounds forbid")
    safest = -float(weights @ book.fixed.covariances) / variance
    scale = safest + math.sqrt(max(safest**2 + (volatility**2 - book.fixed.variance) / variance, 0.0))
    band = least_gain * np.abs(weights).sum() * volatility / variance
    scale = min(max(present_scale, scale - band), scale + band)
    is_held = weights != 0
    largest_scales = np.where(weights > 0, book.upper, book.lower)[is_held] / weights[is_held]
    return max(min(scale, largest_scales.min()), 0.0)


def _root(excess: Callable[[float], float], guess: float) -> float:
    """Of a function that is negative below its root and positive above. With none in sight, the end of the search."""
    excess = cache(excess)  # so that rounding cannot change the sign at an end of the bracket
    is_above = excess(guess) > 0
    step = 1 / _BRACKET_STEP if is_above else _BRACKET_STEP
    for _ in range(_BRACKET_STEPS):
        last, guess = guess, guess * step
        if (excess(guess) > 0) != is_above:
            return scipy.optimize.brentq(excess, last, guess, xtol=1e-9 * min(last, guess))  # pyright: ignore[reportReturnType]
    return guess
