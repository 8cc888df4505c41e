"""A portfolio's risk over several bars."""

import math
from itertools import pairwise

import numpy as np

from ...models.paths.coming_bars import Book
from ...models.risk.retiming import over_spans
from ..messages import Horizon, risk_levels
from .valuation import Valuation


def horizons(now: Valuation) -> list[Horizon] | None:
    if not now.is_known:
        return None
    return [_horizon(now, bars) for bars in now.forecast.settings.horizons]


def _horizon(now: Valuation, bars: int) -> Horizon:
    """VaR and ES are from the model's paths. The volatility is the one that it expects, with today's exposures.

    The closes are each market's own, so one bar's late markets also move with the next bar's early ones.
    """
    forecast = now.forecast
    exposures = now.symbol_exposures
    risks = exposures * np.nan_to_num(forecast.horizon_volatilities(bars))  # bars by symbols
    quoted_variance = 0.0
    for ahead, correlations in enumerate(forecast.path.correlations[:bars]):
        quoted_variance += float(risks[ahead] @ correlations.times(risks[ahead]))
    variance = quoted_variance
    if len({forecast.symbols.calendars[symbol] for symbol in np.flatnonzero(exposures).tolist()}) > 1:
        variance += sum(float(earlier @ forecast.lagged_times(later)) for earlier, later in pairwise(risks))
    if forecast.timing.spans.max() > 1:
        over_closures = over_spans(forecast.next_bar.quoted_times, forecast.timing.spans - 1)
        variance += float(exposures @ over_closures(exposures))
    variance = max(variance, 0.0)

    risk = np.zeros(now.modelled.totals.shape)
    if now.exposure.factor_map is not None:
        book = Book(
            model=forecast.next_bar.quoted_model(now.exposure.factor_map),
            amounts=now.exposure.amounts,
            variance=max(quoted_variance, 0.0),
            retiming=variance / quoted_variance if quoted_variance > 0 else 1.0,
        )
        risk = forecast.coming_bars.book_risk(bars, book)
    volatility = math.sqrt(variance)
    if now.stood_in is not None:
        risk = risk + math.sqrt(bars) * now.stood_in.totals
        volatility += math.sqrt(bars) * now.stood_in.volatility
    return Horizon(bars, volatility, risk_levels(forecast.settings.confidence, [row.tolist() for row in risk]))
