"""A portfolio's risk over several bars."""

import math
from itertools import pairwise

import numpy as np

from ...models.risk.retiming import over_spans
from ..market.forecast import scale_to_horizon
from ..messages import Horizon, risk_levels
from .valuation import Valuation


def horizons(now: Valuation) -> list[Horizon] | None:
    if not now.is_known:
        return None
    return [_horizon(now, bars) for bars in now.forecast.settings.horizons]


def _horizon(now: Valuation, bars: int) -> Horizon:
    """Each coming bar adds the variance that the model expects of it, with today's exposures.

    The closes are each market's own, so one bar's late markets also move with the next bar's early ones.
    """
    forecast = now.forecast
    exposures = now.symbol_exposures
    horizon = forecast.horizon(bars)
    risks = exposures * np.nan_to_num(horizon.volatilities)  # bars by symbols
    variance = 0.0
    for ahead, correlations in enumerate(forecast.path.correlations[:bars]):
        variance += float(risks[ahead] @ correlations.times(risks[ahead]))
    if len({forecast.symbols.calendars[symbol] for symbol in np.flatnonzero(exposures).tolist()}) > 1:
        variance += sum(float(earlier @ forecast.lagged_times(later)) for earlier, later in pairwise(risks))
    if forecast.timing.spans.max() > 1:
        over_closures = over_spans(forecast.next_bar.quoted_times, forecast.timing.spans - 1)
        variance += float(exposures @ over_closures(exposures))
    variance = max(variance, 0.0)
    growth = variance / now.modelled.volatility**2 if now.modelled.volatility else bars
    mean = exposures @ forecast.next_bar.outlook.mean
    total_mean = exposures @ np.nan_to_num(horizon.mean)
    risk = scale_to_horizon(now.modelled.totals, mean, growth, total_mean)
    volatility = math.sqrt(variance)
    if now.stood_in is not None:
        risk = risk + math.sqrt(bars) * now.stood_in.totals
        volatility += math.sqrt(bars) * now.stood_in.volatility
    return Horizon(bars, volatility, risk_levels(forecast.settings.confidence, risk.tolist()))
