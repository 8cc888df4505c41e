"""Price files as the stream that follows a universe's history, in a replay or a backtest."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...config.durations import DAY_US, epoch_day
from ...config.instruments import ActionSettings
from ...config.universe import UniverseSettings
from ...engine.events import NEVER, Bar, Correction, DecodedRecord, Price
from ...engine.series import Screening, Timeline, screen
from .findings import Warn, treatment_of, warn_of
from .history import quiet_bars
from .mending import Mending, adjusted_for_recorded_splits
from .pace import warn_of_sparse_closes
from .reader import Prices


class Playback(NamedTuple):
    """What to start a universe with, and what to give it."""

    settings: UniverseSettings  # whose actions suit the prices
    history: list[Bar]
    prices: Prices
    confirmed: dict[tuple[str, int], float]  # the prices to vouch for, by the symbol and the bar's end

    def records(self) -> Iterable[Price | DecodedRecord]:
        return self._with_confirmations() if self.confirmed else self.prices

    def _with_confirmations(self) -> Iterator[Price | DecodedRecord]:
        timeline = Timeline(self.settings)
        for price in self.prices:
            end_us = timeline.end_of_price_us(price.time_us, price.is_close, self.settings.calendar_of(price.symbol))
            if end_us is None or self.confirmed.get((price.symbol, end_us)) != price.value:
                yield price
                continue
            correction = Correction(price.symbol, price.time_us, price.is_close, price.value)
            # A tick may be held as a bad print. It then takes one correction to put it in, and one to confirm it.
            yield DecodedRecord([price, correction] if price.is_close else [price, correction, correction])


def prepare(settings: UniverseSettings, history: list[Bar], prices: Prices, warn: Warn, as_service: bool) -> Playback:
    """Screen the prices, with the history before them, and do what `settings.files.doubtful` asks.

    `as_service` leaves the default case to the engine, which sees no later close, just as if the prices were fed.
    """
    settings = _without_reflected_actions(settings, prices, warn)
    warn_of_sparse_closes(settings, prices, warn)
    if not history and not as_service:  # a history's last close must stay in the terms of the first of these
        prices = adjusted_for_recorded_splits(prices, settings, warn)
    history_ends_us = history[-1].end_us if history else NEVER
    stream = [bar for bar in quiet_bars(settings, prices) if bar.end_us > history_ends_us]
    bars = [*history, *(bar._replace(is_adjusted=None) for bar in stream)]
    screening = _after(screen(settings, bars), history_ends_us)
    treatment = treatment_of(settings)
    if as_service and treatment == "auto":
        warn_of(screening, settings, "engine", warn)
        return Playback(settings, history, prices, {})

    warn_of(screening, settings, treatment, warn)
    mending = Mending(settings, screening)
    if treatment == "keep":
        return Playback(settings, history, prices, _confirmed_prices(settings, mending.bars(bars)[len(history) :]))
    return Playback(_with_rescaled_dividends(settings, mending), mending.bars(history), mending.prices(prices), {})


def _after(screening: Screening, end_us: int) -> Screening:
    """The history's own findings have been dealt with, but for a change of unit that only the stream shows to last."""
    return screening._replace(
        findings=[each for each in screening.findings if each.end_us > end_us or each.kind == "unit"],
        holes=[each for each in screening.holes if each.end_us > end_us],
        range_faults=[each for each in screening.range_faults if each.end_us > end_us],
    )


def _confirmed_prices(settings: UniverseSettings, bars: Sequence[Bar]) -> dict[tuple[str, int], float]:
    return {
        (settings.symbols[column], bar.end_us): bar.prices.item(column)
        for bar in bars
        if bar.is_confirmed is not None
        for column in np.flatnonzero(bar.is_confirmed).tolist()
    }


def reflected_actions(settings: UniverseSettings, prices: Prices) -> dict[str, list[ActionSettings]]:
    """By symbol: the settings' actions that are dated among prices which a vendor has adjusted for them."""
    reflected = {}
    for symbol, (first_us, last_us) in prices.adjusted_spans.items():
        days = range(first_us // DAY_US, last_us // DAY_US + 1)
        actions = [action for action in settings.instrument(symbol).actions if epoch_day(action.date) in days]
        if actions:
            reflected[symbol] = actions
    return reflected


def _without_reflected_actions(settings: UniverseSettings, prices: Prices, warn: Warn) -> UniverseSettings:
    reflected = reflected_actions(settings, prices)
    if reflected:
        warn(f"the prices of {sorted(reflected)[:20]} are adjusted, so the settings' actions are not applied to them")
    remaining = {
        symbol: [action for action in settings.instrument(symbol).actions if action not in actions]
        for symbol, actions in reflected.items()
    }
    return _with_actions(settings, remaining)


def _with_rescaled_dividends(settings: UniverseSettings, mending: Mending) -> UniverseSettings:
    timeline = Timeline(settings)

    def rescaled(symbol: str, action: ActionSettings) -> ActionSettings:
        if action.dividend is None:
            return action
        start_us = timeline.start_us(epoch_day(action.date) * DAY_US, True, settings.calendar_of(symbol))
        end_us = timeline.next_end_us(start_us)
        return action.model_copy(update={"dividend": action.dividend * mending.factor_before(symbol, end_us)})

    actions = {
        symbol: [rescaled(symbol, action) for action in settings.instrument(symbol).actions]
        for symbol in mending.breaks.keys() & settings.instruments.keys()
    }
    return _with_actions(settings, actions)


def _with_actions(settings: UniverseSettings, actions: dict[str, list[ActionSettings]]) -> UniverseSettings:
    changed = {name: settings.instrument(name).model_copy(update={"actions": own}) for name, own in actions.items()}
    return settings.model_copy(update={"instruments": settings.instruments | changed}) if changed else settings
