"""Which holdings lost the money in an exception, and how unusual that was for each."""

import math

import numpy as np

from ...models.arrays import Floats
from ...models.risk.retiming import over_spans
from ..instruments.catalogue import Catalogue
from ..market.forecast import Forecast
from ..market.moment import Moment
from ..messages import HoldingLoss
from .valuation import Valuation

_MOST_LOSSES = 5


def largest_losses(forecast: Forecast, catalogue: Catalogue, quantities: Floats, moment: Moment) -> list[HoldingLoss]:
    """Of those `quantities`, from the close that gave `forecast` up to that moment. The largest comes first."""
    losses = -np.nan_to_num(quantities * catalogue.unit_gains(forecast.moment, moment))
    timing = forecast.timing
    is_holiday = timing.next_end_us is not None and moment.time_us <= timing.next_end_us
    spans = timing.booked_spans() if is_holiday else timing.spans
    largest = []
    for index in np.argsort(-losses, kind="stable")[:_MOST_LOSSES].tolist():
        loss = losses.item(index)
        if loss > 0:
            alone = np.where(np.arange(len(quantities)) == index, quantities, 0.0)
            volatility = _booked_volatility(Valuation(forecast, catalogue, alone, forecast.moment), spans)
            largest.append(
                HoldingLoss(catalogue.names.item(index), loss, loss / volatility if volatility > 0 else None)
            )
    return largest


def _booked_volatility(valuation: Valuation, spans: Floats) -> float:
    """Of a bar with so many bars of each symbol's returns in it. Linear holdings need no scenarios for that."""
    forecast = valuation.forecast
    if valuation.revaluation is not None or valuation.stood_in is not None:
        return valuation.figures_under(forecast.as_booked(spans)).volatility
    times = over_spans(forecast.next_bar.quoted_times, spans)
    return math.sqrt(max(valuation.linear_exposures @ times(valuation.linear_exposures), 0.0))
