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
    shocks = _adverse_shocks(start, end)
    old_returns = shocks * _volatilities(before.forecast)
    first = _losses(before, old_returns)
    traded = _losses(end, old_returns)
    if end.forecast is before.forecast:
        return _spread(parts[POSITIONS] + parts[PRICES], traded - first, np.abs(traded - first))

    new_returns = shocks * _volatilities(end.forecast)
    untraded = _losses(before, new_returns)
    last = _losses(end, new_returns)
    by_size = (traded - first + last - untraded) / 2
    by_volatility = (untraded - first + last - traded) / 2
    of_size = _spread(parts[POSITIONS] + parts[PRICES], by_size, np.abs(by_size))
    # What the volatilities leave unexplained is a change in the tails, which each holding has its share of.
    return of_size + _spread(parts[VOLATILITY] + parts[MODEL], by_volatility, np.abs(first) + np.abs(last))


def _volatilities(forecast: Forecast) -> Floats:
    bar = forecast.next_bar
    return np.sqrt(np.where(forecast.is_known, bar.variance * bar.spans, 0.0))


def _adverse_shocks(start: Start, end: Valuation) -> Floats:
    """Levels by symbols, in standard deviations: midway between the likeliest moves that lose each of the two VaRs."""
    direction = np.zeros(len(end.prices))
    total_volatility = 0.0
    for valuation in (start.valuation, end):
        risks = valuation.symbol_exposures * _volatilities(valuation.forecast)
        with_portfolio = valuation.forecast.next_bar.correlate(risks)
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
    losses[:, modelled] = -valuation.gains_by_holding(returns[:, valuation.factors])
    if valuation.stood_in is not None:
        losses[:, exposure.stood_in] = valuation.stood_in.marginals[:, VALUE_AT_RISK] * exposure.stood_in_amounts
    return losses


def _spread(totals: Floats, estimates: Floats, weights: Floats) -> Floats:
    """The `estimates`, with what each row lacks of its total shared out by the `weights`."""
    sums = weights.sum(axis=1, keepdims=True)
    return estimates + (totals[:, None] - estimates.sum(axis=1, keepdims=True)) * weights / np.where(sums, sums, np.inf)
