"""Stress scenarios: what some holdings would lose in a given move, and their risk after it."""

import math

import numpy as np
from msgspec.structs import replace

from ...config.portfolios import ScenarioSettings
from ...models.arrays import Floats
from ..market.forecast import Forecast
from ..messages import Outcome
from .bar_account import known_total
from .valuation import Valuation

_RIDGE = 0.01  # keeps two symbols that nearly always move together from deciding an inference by their difference


def stress(now: Valuation, scenario: ScenarioSettings) -> Outcome:
    """All of it is unknown if the scenario has no price for a symbol that the holdings depend on."""
    forecast = now.forecast
    moves = np.zeros(len(forecast.symbols))
    if scenario.date is not None:
        moves = forecast.episodes.get(scenario.day, np.full(len(moves), np.nan))
    is_lacking = np.isnan(moves) & now.exposure.depends_on
    is_lacking[[forecast.symbols.index[name] for name in scenario.shocks]] = False
    if is_lacking.any():
        moves = _with_inferred(moves, forecast)
    prices = _prices_after(now, moves, scenario)
    if np.isnan(prices[now.exposure.depends_on]).any():
        return Outcome(None, None, None)
    moment = now.moment.moved_to(prices)
    after = Valuation(now.forecast, now.catalogue, now.quantities, moment, now.caveats)
    pnl = known_total(now.quantities, now.catalogue.unit_gains(now.moment, moment))
    outcome = after.outcome(pnl, after.figures, _rise_in_volatility(after, scenario))
    return replace(outcome, inferred=[forecast.symbols.names[symbol] for symbol in np.flatnonzero(is_lacking).tolist()])


def _with_inferred(moves: Floats, forecast: Forecast) -> Floats:
    """Each symbol without a move gets the one that the model expects, given the others', had it traded beside them."""
    seen = np.flatnonzero(~np.isnan(moves) & forecast.is_known)
    unseen = np.flatnonzero(np.isnan(moves) & forecast.is_known)
    if not len(seen):
        return moves
    correlations = forecast.same_time_correlations.matrix()
    volatility = forecast.next_bar.outlook.volatility
    among_seen = correlations[np.ix_(seen, seen)] + _RIDGE * np.eye(len(seen))
    weights = np.linalg.solve(among_seen, moves[seen] / volatility[seen])
    inferred = moves.copy()
    inferred[unseen] = volatility[unseen] * (correlations[np.ix_(unseen, seen)] @ weights)
    return inferred


def _prices_after(now: Valuation, moves: Floats, scenario: ScenarioSettings) -> Floats:
    """The date's returns are repeated, and then the shocks override them."""
    symbols = now.forecast.symbols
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
    volatilities = np.nan_to_num(after.forecast.next_bar.outlook.volatility) * np.sqrt(after.forecast.next_bar.spans)
    variance_at_full_correlation = float((after.symbol_exposures @ volatilities) ** 2)
    share = scenario.correlation
    return scenario.volatility * math.sqrt(1 - share + share * variance_at_full_correlation / variance)
