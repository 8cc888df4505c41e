"""The prices of a scenario: those that it states, those that the model infers, and the likeliest that lose an amount.

A scenario happens at once in every market, so the correlations are those of markets that close together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...config.portfolios import ScenarioSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.risk.gains import MAX_LOG_RETURN
from ...models.risk.reverse_stress import MAX_DISTANCE, most_likely_moves
from ..market.forecast import Forecast
from .valuation import Valuation

# The least eigenvalue that the correlations of the given symbols count as having. It keeps two that nearly always move
# together from deciding an inference by their difference. A date gives every symbol's move, with much more noise.
_STATED_FLOOR = 0.001
_DATE_FLOOR = 0.01
_NOTABLE_DAMPING = 0.1  # in standard deviations of an inferred move
_RIVAL_DISTANCE = 1.5  # times that of the most likely move, within which another is mentioned


class Move(NamedTuple):
    """Arrays are by symbol."""

    prices: Floats
    is_chosen: Flags  # by the model, among the symbols that the holdings depend on
    unmoved: list[str]  # those of them for which it should have chosen, and could not
    notes: list[str]
    distance: float | None = None  # only of the most likely move


class NoMove(Exception):
    """A scenario has no prices for some holdings. The `notes` say why."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(*notes)
        self.notes = notes


def stated_move(now: Valuation, scenario: ScenarioSettings) -> Move:
    """The date's returns are repeated, and the shocks and shifts override them. Raises NoMove."""
    forecast = now.forecast
    symbols = forecast.symbols
    matters = _moves_holdings(now)
    stated_prices = _stated_prices(now, scenario)
    is_stated = np.zeros(len(symbols), dtype=bool)
    is_stated[[symbols.index[name] for name in (*scenario.shocks, *scenario.shifts)]] = True
    if unpriced := _names(forecast, matters & np.isnan(now.prices)):
        raise NoMove([f"{name}: it has had no price" for name in unpriced])

    returns = np.full(len(symbols), np.nan if scenario.infer else 0.0)
    if scenario.date is not None:
        if scenario.day not in forecast.episodes:
            raise NoMove([f"there are no returns for {scenario.date}"])
        returns = forecast.episodes[scenario.day].copy()
    notes = []
    if scenario.infer:
        returns[is_stated] = _returns_to(stated_prices, now)[is_stated]
        is_unused = is_stated & ~(forecast.is_known & np.isfinite(returns))
        for symbol in np.flatnonzero(is_unused).tolist():
            why = "its new price is not positive" if forecast.is_known[symbol] else "the model does not cover it"
            notes.append(f"{symbols.names[symbol]}: nothing is inferred from it, as {why}")

    is_lacking = matters & ~is_stated & np.isnan(returns)
    has_basis = (np.isfinite(returns) & forecast.is_known).any()
    is_inferred = is_lacking & forecast.is_known & has_basis
    if is_inferred.any():
        notes += _infer(returns, np.flatnonzero(is_inferred), forecast, is_of_date=scenario.date is not None)
    unmoved = _names(forecast, is_lacking & ~is_inferred)
    if unmoved and (scenario.date is not None or not has_basis):
        raise NoMove(notes + [f"{name}: its move cannot be inferred, so the P&L is not known" for name in unmoved])
    prices = np.where(is_stated, stated_prices, _prices_after(now, returns))
    return Move(prices, is_inferred, unmoved, notes + _on_unmoved(unmoved))


def most_likely_move(now: Valuation, loss: float) -> Move:
    """Of those that lose this much, in the portfolio's currency. Raises NoMove."""
    forecast = now.forecast
    is_moved = _moves_holdings(now) & forecast.is_known
    is_moved[now.factors] = True
    factors = np.flatnonzero(is_moved)
    unmoved = _names(forecast, _moves_holdings(now) & ~forecast.is_known)
    is_whole = not (unmoved or now.unpriced)
    notes = _on_unmoved(unmoved)
    none_loses = f"no move was found that loses {_money(loss)}" + (
        "" if is_whole else " on the holdings that the model covers"
    )
    if not len(now.factors):
        raise NoMove([f"{none_loses}: nothing is at risk" if is_whole else "the model covers no holding", *notes])

    volatility = forecast.next_bar.outlook.volatility[factors]
    correlations = forecast.same_time_correlations.matrix()[np.ix_(factors, factors)]
    search = most_likely_moves(correlations * np.outer(volatility, volatility), _pnl_function(now, factors), loss)
    if not search.moves:
        searched = f"within {MAX_DISTANCE:g} standard deviations and a twentyfold rise"
        raise NoMove([f"{none_loses}: the most that was found, {searched}, is {_money(search.largest_loss)}", *notes])

    best, *others = search.moves
    if others and others[0].distance <= _RIVAL_DISTANCE * best.distance:
        differs_most = int(np.abs((others[0].returns - best.returns) / volatility).argmax())
        change = others[0].returns.item(differs_most)
        symbol = factors[differs_most]
        size = f"{change:+.3g}" if forecast.symbols.in_differences[symbol] else f"{np.expm1(change):+.1%}"
        name = forecast.symbols.names[symbol]
        notes.append(f"another move loses as much at a distance of {others[0].distance:.3g}, with {name} at {size}")
    returns = np.zeros(len(forecast.symbols))
    returns[factors] = best.returns
    return Move(_prices_after(now, returns), is_moved, unmoved, notes, best.distance)


def _pnl_function(now: Valuation, factors: Integers) -> Callable[[Floats], Floats]:
    """The P&L in each row of those factors' returns; NaN for a rise that `Valuation.gains` would cap, or a volatility
    that falls to zero.

    That method converts the gain of a future, or of a share in differences, at the present exchange rate. Here it is
    converted at the scenario's.
    """
    catalogue = now.catalogue
    exchange = catalogue.exchange
    in_differences = now.forecast.symbols.in_differences[factors]
    modelled_columns = np.searchsorted(factors, now.factors)

    held = now.exposure.instruments
    is_converted = ~catalogue.exposure_is_value[held] & exchange.needs.any(axis=1)[catalogue.currency_of[held]]
    converted = held[is_converted]
    own_columns = np.searchsorted(factors, catalogue.risk_factors[converted])
    is_rate_moved = np.isin(exchange.symbols, factors)
    rate_columns = np.searchsorted(factors, exchange.symbols[is_rate_moved])
    powers = exchange.powers[catalogue.currency_of[converted]][:, is_rate_moved]

    options = now.forecast.settings.options
    held_names = catalogue.names[now.exposure.contracts].tolist()
    volatilities = {options[name].volatility_symbol for name in held_names if name in options}
    is_volatility = np.array([now.forecast.symbols.names[symbol] in volatilities for symbol in factors.tolist()])
    least_returns = np.where(is_volatility & in_differences, -now.prices[factors], -np.inf)
    most_returns = np.where(in_differences, np.inf, MAX_LOG_RETURN)

    def pnl(returns: Floats) -> Floats:
        own = returns[:, own_columns]
        local_gains = np.where(in_differences[own_columns], own, np.expm1(own))
        from_rates = (local_gains * np.expm1(returns[:, rate_columns] @ powers.T)) @ now.exposure.amounts[is_converted]
        is_possible = ((least_returns < returns) & (returns <= most_returns)).all(axis=1)
        return np.where(is_possible, now.gains(returns[:, modelled_columns]) + from_rates, np.nan)

    return pnl


def _infer(returns: Floats, unseen: Integers, forecast: Forecast, is_of_date: bool) -> list[str]:
    """Fill in the conditional expectations of the `unseen` returns, given those that are there. Returns any note."""
    seen = np.flatnonzero(np.isfinite(returns) & forecast.is_known)
    correlations = forecast.same_time_correlations.matrix()
    volatility = forecast.next_bar.outlook.volatility
    eigenvalues, vectors = np.linalg.eigh(correlations[np.ix_(seen, seen)])
    components = vectors.T @ (returns[seen] / volatility[seen])
    floored = np.maximum(eigenvalues, _DATE_FLOOR if is_of_date else _STATED_FLOOR)
    weights = vectors @ (components / floored)
    returns[unseen] = volatility[unseen] * (correlations[np.ix_(unseen, seen)] @ weights)
    is_damped = np.abs(components * (1 - eigenvalues / floored)).max() > _NOTABLE_DAMPING
    if is_damped and not is_of_date:
        return ["it parts symbols that nearly always move together, and little is inferred from their difference"]
    return []


def _on_unmoved(names: list[str]) -> list[str]:
    return [f"{name}: the model does not cover it, so it is left where it is" for name in names]


def _moves_holdings(now: Valuation) -> Flags:
    """By symbol. An option's own quotes are no risk factor: they follow from those."""
    return now.exposure.depends_on & ~now.forecast.symbols.is_quote


def _stated_prices(now: Valuation, scenario: ScenarioSettings) -> Floats:
    index = now.forecast.symbols.index
    prices = now.prices.copy()
    for name, shock in scenario.shocks.items():
        prices[index[name]] *= 1 + shock
    for name, shift in scenario.shifts.items():
        prices[index[name]] += shift
    return prices


def _returns_to(prices: Floats, now: Valuation) -> Floats:
    """As the models have them; NaN for a price that has no logarithm."""
    has_logarithm = (prices > 0) & (now.prices > 0)
    log_returns = np.log(np.divide(prices, now.prices, out=np.full(len(prices), np.nan), where=has_logarithm))
    return np.where(now.forecast.symbols.in_differences, prices - now.prices, log_returns)


def _prices_after(now: Valuation, returns: Floats) -> Floats:
    """A symbol without a return stays where it is."""
    symbols = now.forecast.symbols
    returns = np.where(np.isnan(returns) | symbols.is_quote, 0.0, returns)
    with np.errstate(over="ignore"):
        relative = now.prices * np.exp(np.where(symbols.in_differences, 0.0, returns))
    return np.where(symbols.in_differences, now.prices + returns, np.where(np.isinf(relative), np.nan, relative))


def _names(forecast: Forecast, symbols: Flags) -> list[str]:
    return [forecast.symbols.names[symbol] for symbol in np.flatnonzero(symbols).tolist()]


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if 1000 <= amount < 1e15 else f"{amount:.4g}"
