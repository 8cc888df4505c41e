"""A universe's portfolios, kept up to date between closes without advancing the models."""

from bisect import insort
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ...models.arrays import Floats, Integers
from ..bars.open_bars import Tick
from ..bars.runs import RunLimits
from ..events import NEVER, PositionUpdate
from ..instruments.catalogue import Catalogue
from ..market.closing import Closing
from ..market.forecast import Forecast
from ..messages import Message, Stamp, rfc3339
from ..symbols import SymbolTable
from .marks import LiveBar, Marks
from .occasion import Occasion
from .pacing import RevaluationPacing, SavedPacing
from .portfolio import Portfolio, SavedPortfolio, Settlement
from .what_if import Holdings, PortfolioSnapshot

MAX_WAITING = 10_000


class SavedDesk(Struct, frozen=True):
    """A Desk with all its portfolios, or only those that changed since the last save."""

    pacing: SavedPacing
    waiting: list[PositionUpdate]
    portfolios: dict[str, SavedPortfolio]

    def followed_by(self, changes: "SavedDesk") -> "SavedDesk":
        return SavedDesk(changes.pacing, changes.waiting, self.portfolios | changes.portfolios)


class Desk:
    """Owns a universe's portfolios, the position updates that wait for their time, and the marks between closes.

    It reaches for nothing: a close gives it the forecast, and each call between closes the LiveBar.
    """

    def __init__(self, name: str, settings: UniverseSettings, symbols: SymbolTable) -> None:
        self._name = name
        currencies = {each.currency for each in settings.portfolios.values()}
        catalogues = {currency: Catalogue(settings, symbols, currency) for currency in currencies}
        self.portfolios = {
            name: Portfolio(name, each, catalogues[each.currency]) for name, each in settings.portfolios.items()
        }
        self._waiting: list[PositionUpdate] = []  # in the order of their times
        self._pacing = RevaluationPacing(settings.mark_every_us)
        self._forecast: Forecast | None = None  # of the last close
        self._start_prices = np.full(len(symbols), np.nan)  # and its prices
        self._marks: Marks | None = None
        self.is_live = False  # whether there are portfolios, and a forecast to revalue them under

    def _use(self, forecast: Forecast) -> None:
        self._forecast = forecast
        self._start_prices = forecast.prices
        self._marks = None
        self.is_live = bool(self.portfolios)

    def _current_marks(self, bar: LiveBar) -> Marks | None:
        return self._marks if self._marks is not None and self._marks.bar.end_us == bar.end_us else None

    def _marks_in(self, bar: LiveBar) -> Marks:
        self._marks = self._current_marks(bar) or Marks(bar, self.portfolios.values(), self._start_prices)
        return self._marks

    def forget_marks(self) -> None:
        """They are made again when they are next needed, as they must be once the bar has another corporate action."""
        self._marks = None

    # Ticks. These are only for a desk that is live.

    def take_tick(self, tick: Tick, bar: LiveBar) -> Sequence[Message]:
        marks = self._current_marks(bar)
        are_marks_new = marks is None  # and so the ticks that were in the bar already have not been watched
        if marks is None:
            marks = self._marks_in(bar)
        alarm = marks.take(tick)
        has_traded = bool(self._waiting) and self.apply_updates_before(tick.time_us + 1, bar)
        self._pacing.note_ticks(1, tick.time_us)
        if has_traded or tick.time_us >= self._pacing.due_us:
            self._pacing.schedule_after(tick.time_us)
            return self.revalue(bar, judge_limits=True)
        if alarm or are_marks_new:
            return self._revalue_those_beyond_value_at_risk(bar)
        return ()

    def run_limits(self, bar: LiveBar) -> RunLimits:
        """The ticks that are sure to publish nothing, unless they bring a loss beyond VaR."""
        marks = self._current_marks(bar)
        if marks is None:
            return RunLimits(NEVER, ())
        until_us = self._pacing.due_us
        if self._waiting:
            until_us = min(until_us, _time_of(self._waiting[0]))
        return RunLimits(until_us, marks.rates)

    def count_calm_ticks(self, symbols: Integers, prices: Floats, bar: LiveBar) -> int:
        """Of ticks within `run_limits`: how many come before the first that could bring a loss beyond VaR."""
        return self._marks_in(bar).count_calm(symbols, prices)

    def take_calm_ticks(self, symbols: Integers, times_us: Integers, prices: Floats, bar: LiveBar) -> None:
        self._marks_in(bar).take_calm(symbols, times_us, prices)
        self._pacing.note_ticks(len(symbols), times_us.item(-1))

    def take_early_ticks(self, bar: LiveBar) -> list[Message]:
        """After a close: judge together the ticks that the next bar had while that one was still open."""
        marks = self._marks_in(bar)
        if not marks.has_ticked.any():
            return []
        self._pacing.note_ticks(1, marks.time_us)
        return self._revalue_those_beyond_value_at_risk(bar)

    # Position updates

    def take_update(self, update: PositionUpdate, bar: LiveBar, last_close_us: int, now_us: int) -> str | None:
        """Take new holdings now, or when prices reach their time. Returns why it cannot, if so."""
        objection = self._objection(update)
        if objection is not None:
            return objection
        if len(self._waiting) >= MAX_WAITING:
            return f"{MAX_WAITING} changes of position are waiting for their time already"
        if update.time_us is None:
            self._apply(update, now_us, bar)
            return None
        insort(self._waiting, update, key=_time_of)
        latest_tick_us = self._marks_in(bar).time_us
        is_recent = now_us - DAY_US < update.time_us <= now_us
        is_in_live_bar = update.time_us < bar.end_us or bar.open_bar is None
        if is_recent and is_in_live_bar:  # a trade that was just made need not wait for the next tick
            self.apply_updates_before(update.time_us + 1, bar)
        else:
            self.apply_updates_before(max(last_close_us, latest_tick_us + 1), bar)
        return None

    def has_updates_before(self, time_us: int) -> bool:
        return bool(self._waiting) and _time_of(self._waiting[0]) < time_us

    def apply_updates_before(self, time_us: int, bar: LiveBar) -> bool:
        """Returns whether there were any."""
        were_any = self.has_updates_before(time_us)
        while self.has_updates_before(time_us):
            update = self._waiting.pop(0)
            self._apply(update, _time_of(update), bar)
        return were_any

    def _apply(self, update: PositionUpdate, time_us: int, bar: LiveBar) -> None:
        marks = self._marks_in(bar)
        self.portfolios[update.portfolio].trade(update, self._start_prices, marks.prices, marks.bar.entitlements)
        self._pacing.note_trade(time_us)

    def _objection(self, update: PositionUpdate) -> str | None:
        portfolio = self.portfolios.get(update.portfolio)
        if portfolio is None:
            return f"there is no portfolio {update.portfolio[:200]!r}; add it to the settings"
        return portfolio.catalogue.objection(update.positions, update.cash, update.weights)

    # Revaluations

    def note_rest(self, elapsed_us: int) -> bool:
        """No input waits. Returns whether a trade, or the last ticks before a pause, should now be published."""
        has_paused = self._pacing.note_rest(elapsed_us)
        return self.is_live and self._pacing.has_unpublished and (has_paused or self._pacing.has_traded)

    def revalue_at_rest(self, bar: LiveBar) -> list[Message]:
        """Limits are judged only after a trade. Otherwise their alerts would depend on when the feed paused."""
        return self.revalue(bar, judge_limits=self._pacing.has_traded)

    def revalue(self, bar: LiveBar, judge_limits: bool) -> list[Message]:
        """Publish every portfolio at the latest prices."""
        messages = self._publish("mark", list(self.portfolios.values()), bar, judge_limits)
        self._pacing.note_published()
        return messages

    def _revalue_those_beyond_value_at_risk(self, bar: LiveBar) -> list[Message]:
        prices = self._marks_in(bar).prices
        beyond = [
            portfolio
            for portfolio in self.portfolios.values()
            if portfolio.exceptions.is_alert_due(portfolio.pnl(self._start_prices, prices))
        ]
        return self._publish("alarm", beyond, bar, judge_limits=True) if beyond else []

    def _publish(self, cause: str, portfolios: list[Portfolio], bar: LiveBar, judge_limits: bool) -> list[Message]:
        assert self._forecast is not None
        marks = self._marks_in(bar)
        occasion = Occasion(Stamp(self._name, bar.name), rfc3339(self._pacing.time_us), (cause, self._pacing.changes))
        self._pacing.note_revaluation()
        provisional = self._forecast.provisional(marks.returns())
        messages: list[Message] = []
        for portfolio in portfolios:
            loss_to_alert = portfolio.exceptions.loss_to_alert()
            messages += portfolio.revalue(occasion, self._forecast, marks.prices, provisional, judge_limits)
            if portfolio.exceptions.loss_to_alert() != loss_to_alert:
                self.forget_marks()  # their watch on that level is done
        return messages

    def snapshot(self, as_of: str, bar: LiveBar) -> PortfolioSnapshot:
        """For a desk that is live. `as_of` names the last close."""
        assert self._forecast is not None
        holdings = {name: Holdings(each.catalogue, each.ledger.quantities) for name, each in self.portfolios.items()}
        prices = self._marks_in(bar).prices.copy()
        return PortfolioSnapshot(as_of, self._forecast, prices, bar.entitlements, holdings)

    # Closes

    def close(self, closing: Closing) -> list[Message]:
        self._use(closing.forecast)
        self._pacing.note_published()
        return [message for portfolio in self.portfolios.values() for message in portfolio.close(closing)]

    def settle(self, closing: Closing) -> list[Settlement]:
        """A close without messages, for a backtest. The desk does not go live."""
        return [portfolio.settle(closing) for portfolio in self.portfolios.values()]

    def last_results(self, stamp: Stamp, forecast: Forecast) -> list[Message]:
        """The last close's, computed again on the holdings as they are now."""
        return [each.final_result(stamp, each.value_at(forecast, forecast.prices)) for each in self.portfolios.values()]

    # Saving

    def save(self, changes_only: bool) -> SavedDesk:
        portfolios = {
            name: each.save() for name, each in self.portfolios.items() if not (changes_only and each.is_saved)
        }
        return SavedDesk(self._pacing.save(), self._waiting, portfolios)

    def restore(self, saved: SavedDesk, forecast: Forecast | None) -> list[str]:
        """Under the present settings. All that it saved goes by name, so other symbols need no re-indexing.

        Returns notes on what the settings changed. Raises InputError for holdings that they can no longer value.
        """
        if forecast is not None:
            self._use(forecast)
        self._pacing.restore(saved.pacing)
        self._waiting = [update for update in saved.waiting if self._objection(update) is None]
        notes = [f"dropped the portfolio {name!r}" for name in saved.portfolios if name not in self.portfolios]
        lost_updates = len(saved.waiting) - len(self._waiting)
        if lost_updates:
            notes.append(f"dropped {lost_updates} waiting changes of position that these settings cannot value")
        for name, portfolio in self.portfolios.items():
            if name in saved.portfolios:
                notes += portfolio.restore(saved.portfolios[name], self._start_prices)
            else:
                notes.append(f"added the portfolio {name!r}")
        return notes


def _time_of(update: PositionUpdate) -> int:
    """Of one that waits, and so has a time."""
    return update.time_us or 0
