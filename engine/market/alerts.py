"""The alerts on symbols at a close. A new one is a function of the Closing, listed in `symbol_alerts`."""

import math
from collections.abc import Iterator

import numpy as np

from ...models.arrays import Flags
from ..messages import Alert, AlertKind, Stamp
from .closing import Closing, PublishedRisk
from .forecast import Forecast

_USUAL_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
_SMALLEST_SPLIT_MOVE = 0.35  # these three are log returns
_LEAST_SPLIT_TOLERANCE = 0.02
_MOST_SPLIT_TOLERANCE = 0.1


def symbol_alerts(closing: Closing) -> list[Alert]:
    """There are none at a universe's first close, which has nothing to be compared with."""
    stamp = closing.stamp
    before = closing.previous_forecast
    after = closing.forecast
    if before is None or closing.published_risk is None:
        return []
    return [
        *_exceptions(stamp, closing.published_risk, after),
        *_changes("stale", stamp, _is_stale(before), _is_stale(after), after),
        *_changes("nonpositive", stamp, before.is_nonpositive, after.is_nonpositive, after),
        *_likely_splits(stamp, before, after),
    ]


def _exceptions(stamp: Stamp, published: PublishedRisk, after: Forecast) -> Iterator[Alert]:
    """For each symbol and level at which the bar lost more than the VaR that was published for it."""
    losses = -after.price_state.moves
    is_exception = losses > published.value_at_risk
    for index, level in np.argwhere(is_exception.T).tolist():
        symbol = after.symbols.names[index]
        confidence = published.confidence[level]
        yield Alert(
            *stamp.header("alert", "exception", confidence, "symbol", symbol),
            kind="exception",
            state="breach",
            symbol=symbol,
            status=published.statuses[index],
            confidence=confidence,
            value_at_risk=float(published.value_at_risk[level, index]),
            loss=float(losses[index]),
        )


def _is_stale(forecast: Forecast) -> Flags:
    has_long_gap = forecast.price_state.gap_bars >= forecast.settings.stale_bars
    return has_long_gap & ~forecast.is_nonpositive & ~np.isnan(forecast.prices)


def _changes(kind: AlertKind, stamp: Stamp, held: Flags, holds: Flags, after: Forecast) -> Iterator[Alert]:
    """For each symbol for which a condition has begun or ended."""
    for index in np.flatnonzero(held != holds).tolist():
        symbol = after.symbols.names[index]
        yield Alert(
            *stamp.header("alert", kind, "symbol", symbol),
            kind=kind,
            state="breach" if holds[index] else "cleared",
            symbol=symbol,
            price=float(after.prices[index]),
        )


def _likely_splits(stamp: Stamp, before: Forecast, after: Forecast) -> Iterator[Alert]:
    """For each move that is within three volatilities of a usual split's, and over six in size."""
    moves = after.price_state.moves
    sizes = np.where(after.symbols.in_differences, 0.0, np.abs(moves))
    for index in np.flatnonzero(sizes > _SMALLEST_SPLIT_MOVE).tolist():
        volatility = np.nan_to_num(before.next_bar.outlook.volatility[index])
        misses = np.abs(sizes[index] - _USUAL_SPLITS)
        tolerance = max(_LEAST_SPLIT_TOLERANCE, min(3 * volatility, _MOST_SPLIT_TOLERANCE))
        if misses.min() < tolerance and sizes[index] > 6 * volatility:
            ratio = f"{math.exp(_USUAL_SPLITS[misses.argmin()]):.3g}"
            split = f"{ratio}-for-1" if moves[index] < 0 else f"1-for-{ratio}"
            symbol = after.symbols.names[index]
            yield Alert(
                *stamp.header("alert", "split", "symbol", symbol),
                kind="split",
                state="warning",
                symbol=symbol,
                price=float(after.prices[index]),
                reason=f"it looks like a {split} split",
            )
