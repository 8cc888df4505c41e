"""Alerts on options that were settled on a price that may not be their expiry's."""

import numpy as np

from ...config.calendars import is_common_holiday
from ...models.arrays import Floats
from ..instruments.catalogue import Catalogue
from ..instruments.options import Options
from ..market.closing import Closing
from ..messages import Alert


def doubtful_settlements(portfolio: str, catalogue: Catalogue, quantities: Floats, closing: Closing) -> list[Alert]:
    """Of the options among `quantities` that the closing has settled. Their cash bears no status, hence the alert."""
    if not catalogue.contracts or closing.ends_history:
        return []
    settled = np.flatnonzero((quantities != 0) & catalogue.contracts.have_been_paid_out(closing.end))
    alerts = []
    for kind, chosen, _ in catalogue.contracts.by_kind(settled):
        if not isinstance(kind, Options):
            continue
        for option in chosen.tolist():
            underlying = kind.underlyings.item(option)
            doubt = _doubt(closing, underlying, kind.end_days.item(option))
            if doubt is not None:
                name = closing.forecast.symbols.names[underlying]
                alert = Alert(
                    **closing.stamp.header("alert", "settlement", kind.names[option], "portfolio", portfolio),
                    kind="positions",
                    state="warning",
                    portfolio=portfolio,
                    symbol=kind.names[option],
                    reason=f"it was settled on the last good price of {name}, as {doubt}; correct that close",
                )
                alerts.append(alert)
    return alerts


def _doubt(closing: Closing, underlying: int, expiry_day: int) -> str | None:
    forecast = closing.forecast
    if expiry_day == closing.end.day:
        return forecast.stale_closes.get(underlying)
    is_holiday = is_common_holiday(expiry_day) and not forecast.settings.has_calendar
    if forecast.rhythm.is_trading_day(expiry_day) and not is_holiday:
        return "its expiry date has no close"
    previous = closing.previous_forecast
    return None if previous is None else previous.stale_closes.get(underlying)
