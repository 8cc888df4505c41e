"""Stress scenarios: what some holdings would lose in a given move, and their risk after it."""

import math

import numpy as np

from ...config.portfolios import ScenarioSettings
from ...models.arrays import Floats
from ..messages import Outcome
from .bar_account import known_total
from .valuation import Valuation


def stress(now: Valuation, scenario: ScenarioSettings) -> Outcome:
    """All of it is unknown if the scenario has no price for a symbol that the holdings depend on."""
    prices = _prices_after(now, scenario)
    if np.isnan(prices[now.exposure.depends_on]).any():
        return Outcome(None, None, None)
    after = Valuation(now.forecast, now.catalogue, now.quantities, prices, now.caveats)
    pnl = known_total(now.quantities, now.catalogue.unit_gains(now.prices, prices))
    return after.outcome(pnl, after.figures, _rise_in_volatility(after, scenario))


def _prices_after(now: Valuation, scenario: ScenarioSettings) -> Floats:
    """The date's returns are repeated, and then the shocks override them."""
    symbols = now.forecast.symbols
    moves = np.zeros(len(symbols))
    if scenario.date is not None:
        moves = now.forecast.episodes.get(scenario.day, np.full(len(symbols), np.nan))
    log_returns = np.where(symbols.in_differences, 0.0, moves)
    prices = np.where(symbols.in_differences, now.prices + moves, now.prices * np.exp(log_returns))
    for name, shock in scenario.shocks.items():
        symbol = symbols.index[name]
        prices[symbol] = now.prices[symbol] * (1 + shock)
    return prices


def _rise_in_volatility(after: Valuation, scenario: ScenarioSettings) -> float:
    """The factor on the portfolio's volatility, from that on every symbol's, and from correlations moving toward 1."""
    variance = after.figures.volatility**2
    if not variance:
        return scenario.volatility
    volatilities = np.nan_to_num(after.forecast.next_bar.outlook.volatility)
    variance_at_full_correlation = float((after.symbol_exposures @ volatilities) ** 2)
    share = scenario.correlation
    return scenario.volatility * math.sqrt(1 - share + share * variance_at_full_correlation / variance)
