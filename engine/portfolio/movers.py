"""Which holdings moved a portfolio's VaR.

Components would name the wrong ones: a hedge shrinks the components of what it hedges, and those of a simulation jump
from one scenario to the next. So each holding is valued in one move of the market, the likeliest that loses the VaR.
"""

import numpy as np

from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ..market.forecast import Forecast
from .attribution import MODEL, POSITIONS, PRICES, VOLATILITY, Start
from .valuation import Valuation


def holdings_parts(start: Start, end: Valuation, parts: dict[str, Floats]) -> Floats:
    """Levels by instruments. They sum to the `parts` of the change but correlation's, which is no one holding's."""
    before = start.valuation
    total = parts[POSITIONS] + parts[PRICES] + parts[VOLATILITY] + parts[MODEL]
    shocks = _adverse_shocks(start, end)
    if end.forecast is before.forecast:
        returns = shocks * _volatilities(end.forecast, end.forecast)
        by_size = _losses(end, returns) - _losses(before, returns)
        return _spread(total, by_size, np.abs(by_size))

    # A method's simulations can answer a large move more than the model's volatility does, or less.
    growth = np.nan_to_num(_tails(end.forecast) / _tails(before.forecast), nan=1.0)
    old_shocks = 2 * shocks / (1 + growth)
    old_returns = old_shocks * _volatilities(before.forecast, end.forecast)
    new_returns = growth * old_shocks * _volatilities(end.forecast, before.forecast)
    first = _losses(before, old_returns)
    traded = _losses(end, old_returns)
    untraded = _losses(before, new_returns)
    last = _losses(end, new_returns)
    by_size = (traded - first + last - untraded) / 2
    by_risk = (untraded - first + last - traded) / 2
    weights = np.abs(by_size) + np.abs(by_risk)
    has_any_moved = weights.any(axis=1, keepdims=True)
    return _spread(total, last - first, np.where(has_any_moved, weights, np.abs(last)))


def _tails(forecast: Forecast) -> Floats:
    """Levels by symbols: each one's own VaR, in its standard deviations. NaN unless that is known and is a loss."""
    value_at_risk = forecast.asset_risk[:, VALUE_AT_RISK]
    volatilities = np.sqrt(forecast.next_bar.variance * forecast.timing.spans)
    return np.where(value_at_risk > 0, value_at_risk, np.nan) / volatilities


def _volatilities(forecast: Forecast, other: Forecast) -> Floats:
    """A symbol that the forecast lacks has the `other` one's, or else 0."""
    variances = np.zeros(len(forecast.is_known))
    for each in (other, forecast):
        np.copyto(variances, each.next_bar.variance * each.next_bar.spans, where=each.is_known)
    return np.sqrt(variances)


def _adverse_shocks(start: Start, end: Valuation) -> Floats:
    """Levels by symbols, in standard deviations: midway between the likeliest moves that lose each of the two VaRs."""
    direction = np.zeros(len(end.prices))
    total_volatility = 0.0
    for valuation, other in ((start.valuation, end.forecast), (end, start.valuation.forecast)):
        forecast = valuation.forecast
        risks = valuation.symbol_exposures * _volatilities(forecast, other)
        with_portfolio = forecast.next_bar.correlate(risks)
        is_lacking = other.is_known & ~forecast.is_known
        if is_lacking.any():
            with_portfolio = np.where(is_lacking, other.next_bar.correlate(risks), with_portfolio)
        direction += with_portfolio
        total_volatility += np.sqrt(max(risks @ with_portfolio, 0.0))

    value_at_risk = start.figures.totals[:, VALUE_AT_RISK] + end.figures.totals[:, VALUE_AT_RISK]
    divisor = total_volatility * (start.figures.volatility + end.figures.volatility)
    return -np.outer(value_at_risk, direction) / (divisor or np.inf)


def _losses(valuation: Valuation, returns: Floats) -> Floats:
    """Levels by instruments, from `returns`: levels by symbols. A holding on a stand-in loses its own VaR."""
    exposure = valuation.exposure
    losses = np.zeros((len(returns), len(valuation.catalogue)))
    modelled = np.concatenate([exposure.instruments, exposure.contracts])
    losses[:, modelled] = -_gains_in_a_bar(valuation, returns[:, valuation.factors])
    if valuation.stood_in is not None:
        losses[:, exposure.stood_in] = valuation.stood_in.marginals[:, VALUE_AT_RISK] * exposure.stood_in_amounts
    return losses


def _gains_in_a_bar(valuation: Valuation, returns: Floats) -> Floats:
    """With the time decay, interest and expiries that the VaR has in it."""
    revaluation = valuation.revaluation
    if revaluation is None:
        return valuation.gains_by_holding(returns)
    return revaluation.unit_gains(returns, valuation.forecast.coming_days(valuation.moment, 1)) * revaluation.amounts


def _spread(totals: Floats, estimates: Floats, weights: Floats) -> Floats:
    """The `estimates`, with what each row lacks of its total shared out by the `weights`."""
    sums = weights.sum(axis=1, keepdims=True)
    return estimates + (totals[:, None] - estimates.sum(axis=1, keepdims=True)) * weights / np.where(sums, sums, np.inf)
