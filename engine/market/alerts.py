"""The alerts on symbols at a close. A new one is a function of the Closing, listed in `symbol_alerts`."""

import math
from collections.abc import Iterator

import numpy as np

from ...config.calendars import known_days, warning_of_end
from ...models.arrays import Flags
from ..messages import Alert, AlertKind, Stamp
from .closing import Closing, PublishedRisk
from .doubts import SMALLEST_SPLIT_MOVE, describe_factor, describe_huge_move, describe_split, likely_split
from .forecast import Forecast
from .returns import FAR_FACTOR
from .statuses import hole_in_words

_REMINDER_DAYS = 30
_MOST_RANGE_ALERTS = 20  # at one close, since a feed that is wrong is wrong for every symbol


def symbol_alerts(closing: Closing) -> list[Alert]:
    """A universe's first close has nothing to be compared with, so it tells only of doubts in its history."""
    stamp = closing.stamp
    before = closing.previous_forecast
    after = closing.forecast
    if before is None or closing.published_risk is None:
        return [*_doubts(stamp, None, after), *_calendars(stamp, None, after)]
    return [
        *_exceptions(closing, closing.published_risk),
        *changes_of_condition(stamp, before, after),
        *_great_moves(closing, before),
        *_undone_spikes(closing),
        *_still_traded(closing),
        *_false_ranges(closing),
        *_hole(closing),
        *_calendars(stamp, before, after),
    ]


def changes_of_condition(stamp: Stamp, before: Forecast, after: Forecast) -> list[Alert]:
    """For each lasting condition of a symbol that has begun or ended."""
    return [
        *_changes("stale", stamp, has_long_gap(before), has_long_gap(after), after),
        *_changes("nonpositive", stamp, before.is_nonpositive, after.is_nonpositive, after),
        *_doubts(stamp, before, after),
        *_unshown(stamp, before, after),
    ]


def _alert(kind: AlertKind, stamp: Stamp, symbol: str, price: float, reason: str | None, has_ended: bool) -> Alert:
    is_lasting = kind in ("stale", "nonpositive", "doubt")
    return Alert(
        **stamp.header("alert", kind, "symbol", symbol),
        kind=kind,
        state="cleared" if has_ended else "breach" if is_lasting else "warning",
        symbol=symbol,
        price=None if math.isnan(price) else price,
        reason=reason,
    )


def _exceptions(closing: Closing, published: PublishedRisk) -> Iterator[Alert]:
    """For each symbol and level at which the bar lost more than the VaR that was published for it."""
    if closing.outcome.missing_bars:  # the loss is of more bars than the VaR
        return
    losses = -closing.forecast.price_state.moves
    is_exception = losses > published.value_at_risk
    for index, level in np.argwhere(is_exception.T).tolist():
        symbol = closing.forecast.symbols.names[index]
        confidence = published.confidence[level]
        yield Alert(
            **closing.stamp.header("alert", "exception", confidence, "symbol", symbol),
            kind="exception",
            state="breach",
            symbol=symbol,
            status=published.statuses[index],
            confidence=confidence,
            value_at_risk=float(published.value_at_risk[level, index]),
            loss=float(losses[index]),
        )


def has_long_gap(forecast: Forecast) -> Flags:
    """The symbols whose `stale` alert stands, for bars without a price. A delisted regressor is still needed."""
    is_long = forecast.price_state.gap_bars >= forecast.settings.stale_bars
    is_stale = is_long & forecast.is_listed & ~forecast.is_nonpositive & ~np.isnan(forecast.prices)
    is_stale &= ~forecast.has_expired
    is_stale[list(forecast.doubts)] = False
    if forecast.regressor_sources.by_symbol:
        is_stale |= forecast.regressor_sources.is_source & ~forecast.is_listed
    return is_stale


def _changes(kind: AlertKind, stamp: Stamp, held: Flags, holds: Flags, after: Forecast) -> Iterator[Alert]:
    for index in np.flatnonzero(held != holds).tolist():
        yield _alert(kind, stamp, after.symbols.names[index], after.prices.item(index), None, not holds[index])


def _doubts(stamp: Stamp, before: Forecast | None, after: Forecast) -> Iterator[Alert]:
    for index in sorted(after.doubts.keys() ^ (before.doubts.keys() if before else set())):
        symbol = after.symbols.names[index]
        doubt = after.doubts.get(index)
        if doubt is None:
            yield _alert("doubt", stamp, symbol, after.prices.item(index), None, has_ended=True)
        else:
            reason = f"the close is held in doubt: {describe_factor(doubt.factor)}"
            yield _alert("doubt", stamp, symbol, doubt.price, reason, has_ended=False)


def _unshown(stamp: Stamp, before: Forecast, after: Forecast) -> Iterator[Alert]:
    """One for each symbol, of the kind `split` whatever the action."""
    for index, action in {each.symbol: each for each in after.unshown if each not in before.unshown}.items():
        reason = f"the prices do not show the {action.kind} that was announced, so it is not applied unless they do"
        yield _alert("split", stamp, after.symbols.names[index], after.prices.item(index), reason, has_ended=False)


def _still_traded(closing: Closing) -> Iterator[Alert]:
    for index, price in closing.outcome.still_traded.items():
        reason = "its price has moved although it is delisted, and has been paid out; if that was wrong, take it back"
        yield _alert("doubt", closing.stamp, closing.forecast.symbols.names[index], price, reason, has_ended=False)


def _false_ranges(closing: Closing) -> Iterator[Alert]:
    after = closing.forecast
    faults = sorted(closing.outcome.range_faults.items())
    untold_count = len(faults) - _MOST_RANGE_ALERTS
    others = f". So it is for {untold_count} more symbols, which have no alert" if untold_count > 0 else ""
    for index, cause in faults[:_MOST_RANGE_ALERTS]:
        reason = f"{cause}; the models do without that, and use the close{others}"
        yield _alert("range", closing.stamp, after.symbols.names[index], after.prices.item(index), reason, False)


def _great_moves(closing: Closing, before: Forecast) -> Iterator[Alert]:
    """For each move that is taken as real although it looks like a split, or is huge."""
    after = closing.forecast
    moves = after.price_state.moves
    sizes = np.where(after.symbols.in_differences, 0.0, np.abs(moves))
    sizes[[*closing.outcome.undone_spikes, *(split.symbol for split in after.unshown)]] = 0.0
    for index in np.flatnonzero(sizes > SMALLEST_SPLIT_MOVE).tolist():
        symbol = after.symbols.names[index]
        price = after.prices.item(index)
        shares = likely_split(moves.item(index), float(np.nan_to_num(before.next_bar.outlook.volatility[index])))
        if shares is not None and symbol not in after.settings.implied_volatilities:
            yield _alert("split", closing.stamp, symbol, price, describe_split(shares), has_ended=False)
        elif sizes[index] > math.log(FAR_FACTOR):
            yield _alert("spike", closing.stamp, symbol, price, describe_huge_move(moves.item(index)), has_ended=False)


def _undone_spikes(closing: Closing) -> Iterator[Alert]:
    after = closing.forecast
    for index, spike in closing.outcome.undone_spikes.items():
        bar_name = after.timeline.name(spike.end_us)
        reason = f"the close of {bar_name} was a spike that this close has undone, so the models leave it out"
        yield _alert("spike", closing.stamp, after.symbols.names[index], spike.price, reason, has_ended=False)


def _calendars(stamp: Stamp, before: Forecast | None, after: Forecast) -> Iterator[Alert]:
    """When the last known date of a calendar draws near, and when it has passed; each again once a month."""
    day = after.timeline.day(after.end_us)
    previous_day = None if before is None else after.timeline.day(before.end_us)
    for calendar in after.timeline.markets:
        reason = None if calendar is None or day == previous_day else warning_of_end(calendar, day)
        if calendar is None or reason is None:
            continue
        last_day = known_days(calendar)[-1]
        if previous_day is None or (last_day - previous_day) // _REMINDER_DAYS != (last_day - day) // _REMINDER_DAYS:
            header = stamp.header("alert", "calendar", calendar)
            yield Alert(**header, kind="calendar", state="breach" if day > last_day else "warning", reason=reason)


def _hole(closing: Closing) -> Iterator[Alert]:
    missing_bars = closing.outcome.missing_bars
    if missing_bars >= closing.forecast.settings.stale_bars:
        header = closing.stamp.header("alert", "gap")
        yield Alert(**header, kind="gap", state="warning", reason=hole_in_words(missing_bars))
