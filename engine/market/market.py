"""A universe's prices and models, advanced one closed bar at a time."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import Struct

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ..bars.timeline import Timeline
from ..events import NEVER, Bar, CorporateAction
from ..messages import Message, Stamp
from ..saving import Time, pack, require_size, unpack_row
from ..symbols import Reindexing, SymbolTable
from .actions import AdjustedBar, Adjustment, CorporateActions, Entitlements, SavedActions
from .announcements import announce_refit
from .closing import Closing, PublishedRisk, SavedPublishedRisk
from .episodes import Episodes
from .forecast import Forecast
from .history import PriceHistory, SavedPriceHistory
from .model_state import ModelState, SavedModelState
from .parameters import Parameters, SavedParameters
from .refit import RefitResult, filter_window
from .refit_plan import PendingRefit, SavedRefitPlan
from .returns import ReturnCalculator, SavedReturnCalculator


class SavedClose(Struct, frozen=True):
    """A closed bar, with all that it takes to close it again without any estimation."""

    end_us: Time
    prices: bytes
    adjustments: tuple[Adjustment, ...]
    pending: PendingRefit | None  # as it began
    parameters: SavedParameters | None  # of the refit that took over at it


class SavedMarketChanges(Struct, frozen=True):
    """What has happened in a Market since the last save."""

    closes: list[SavedClose]
    actions: SavedActions
    refits: SavedRefitPlan
    published_risk: SavedPublishedRisk | None  # None if no bar has closed


class SavedMarket(Struct, frozen=True):
    """A Market: its large parts as they stood at one bar, and the changes since."""

    calculator: SavedReturnCalculator
    history: SavedPriceHistory
    episodes: dict[int, bytes]
    models: SavedModelState
    changes: SavedMarketChanges

    def followed_by(self, later: SavedMarketChanges) -> "SavedMarket":
        changes = SavedMarketChanges(
            closes=self.changes.closes + later.closes,
            actions=later.actions,
            refits=later.refits,
            published_risk=later.published_risk or self.changes.published_risk,
        )
        return SavedMarket(self.calculator, self.history, self.episodes, self.models, changes)


class Market:
    """Owns the latest forecast, and takes each closed bar through the owners behind it, in order.

    The corporate actions give the bar its adjustments, the price history keeps it, the calculator makes its returns,
    and the models step. `forecast` is None until a bar has closed. Others may read those owners, but not change them.
    """

    def __init__(self, name: str, settings: UniverseSettings, symbols: SymbolTable) -> None:
        self._name = name
        self._settings = settings
        self._symbols = symbols
        self._timeline = Timeline(settings)
        self._actions = CorporateActions(settings, symbols, self._timeline)
        self.history = PriceHistory(settings, symbols, self._timeline)
        self.calculator = ReturnCalculator(settings, symbols, self._timeline)
        self._episodes = Episodes(settings, self._timeline)
        self.models = ModelState(settings)
        self.forecast: Forecast | None = None
        self._published_risk: PublishedRisk | None = None
        self._unsaved_closes: list[SavedClose] | None = None  # kept only once there has been a save

    @property
    def end_us(self) -> int:
        """Of the last closed bar; NEVER before the first."""
        return self.calculator.end_us

    @property
    def has_bars(self) -> bool:
        return self.end_us != NEVER

    @property
    def stamp(self) -> Stamp:
        """Of the last closed bar."""
        return Stamp(self._name, self._timeline.name(self.end_us))

    def announce(self, action: CorporateAction, sealed_us: int) -> str | None:
        """Returns why it cannot be honoured, if so. Bars up to `sealed_us` can no longer change."""
        return self._actions.announce(action, sealed_us)

    def entitlements_by(self, end_us: int) -> Entitlements:
        """From the corporate actions between the last close and `end_us`."""
        return Entitlements.of(self._actions.due_by(end_us), len(self._symbols))

    # Closing bars

    def close(self, bar: Bar, refit: RefitResult | None) -> Closing:
        """The pending refit's result, if it is given, is in force for the forecast that follows."""
        adjusted = AdjustedBar(bar.end_us, bar.prices, self._actions.due_by(bar.end_us))
        self._actions.pass_to(bar.end_us)
        start_prices = self.calculator.state.prices
        old_parameters = self.models.parameters
        pending = self.models.pending_refit
        if self._unsaved_closes is not None:
            parameters = refit.parameters.save() if refit else None
            saved = SavedClose(bar.end_us, pack(bar.prices), adjusted.adjustments, pending, parameters)
            self._unsaved_closes.append(saved)

        self._advance(adjusted, refit)
        announcements = self._announce(old_parameters, refit, pending.end_us) if refit and pending else []
        closing = self._closing(start_prices, adjusted.adjustments, announcements)
        self.models.plan_refit(self.calculator.state.is_stuck())
        return closing

    def start_from(self, history: Iterable[Bar]) -> Closing | None:
        """Take in past bars at once and fit to them. Returns the closing of the last, if there are any."""
        start_prices = self.calculator.state.prices
        for bar in self._actions.adjust_history(history):
            # The holdings in the settings are those after the last bar's actions, so its P&L is in those shares too.
            entitlements = Entitlements.of(bar.adjustments, len(self._symbols))
            start_prices = entitlements.as_new_shares(self.calculator.state.prices)
            self._record(bar, self.models.bars_to_keep())
        if not self.has_bars:
            return None
        self._actions.pass_to(self.end_us)
        return self._closing(start_prices, (), self.fit_now())

    def _record(self, bar: AdjustedBar, keep: int | None) -> bool:
        """Take in a bar's prices, without moving the fitted models. Returns whether it had returns."""
        has_returns = self.has_bars
        self.history.append(bar, keep)
        returns = self.calculator.record(bar)
        self._episodes.record(bar.end_us, self.calculator.state.moves)
        if has_returns:
            self.models.record(bar.end_us, returns, keep)
        return has_returns

    def _advance(self, bar: AdjustedBar, refit: RefitResult | None, step_models: bool = True) -> None:
        has_returns = self._record(bar, self.models.bars_to_keep())
        brings_new_filters = refit is not None and refit.filtered is not None
        if has_returns and step_models and not brings_new_filters:
            self.models.step()
        if refit is not None:
            self.models.take_over(refit)

    def _closing(
        self, start_prices: Floats, adjustments: tuple[Adjustment, ...], announcements: list[Message]
    ) -> Closing:
        closing = Closing(
            stamp=self.stamp,
            bars=self.models.bars,
            start_prices=start_prices,
            entitlements=Entitlements.of(adjustments, len(self._symbols)),
            forecast=self._make_forecast(),
            previous_forecast=self.forecast,
            published_risk=self._published_risk,
            announcements=announcements,
        )
        self.forecast = closing.forecast
        self._published_risk = PublishedRisk.of(closing.forecast)
        return closing

    def _make_forecast(self) -> Forecast:
        return Forecast(self._settings, self._symbols, self.calculator, self.models, self._episodes)

    # Refits

    def request_refit(self) -> None:
        self.models.request_refit(self.calculator.state.is_stuck())

    def fit_now(self) -> list[Message]:
        """Refit on the spot, and build the filters again from the window, whatever is accepted."""
        if not len(self.models.returns):
            return []
        old = self.models.parameters
        self.models.begin_refit_now(self.calculator.state.is_stuck())
        job = self.models.refit_job()
        result = job.run()
        if result.filtered is None:
            # New filters give new figures, so parameters that had a version get another.
            parameters = result.parameters._replace(version=old.version + 1 if old.version else 0)
            result = RefitResult(parameters, filter_window(parameters, job.returns), result.error)
        self.models.take_over(result)
        return self._announce(old, result, self.end_us)

    def _announce(self, old: Parameters, result: RefitResult, fitted_to_us: int) -> list[Message]:
        return announce_refit(self.stamp, self._settings, old, result, self._timeline.name(fitted_to_us))

    # Changed settings

    def apply_settings(
        self, settings: UniverseSettings, reindexing: Reindexing, remodelled: Flags | None, history: Sequence[Bar]
    ) -> list[Message] | None:
        """Carry on under other settings, with the same bars. Returns the messages of a refit, if it took one.

        `remodelled` is None if every model is as it was, or else says which symbols have another of their own.
        Newcomers, and scenarios of dates that have passed, take what `history` has of them.
        """
        if self.models.is_one_structure and (remodelled is not None or reindexing.changes_anything):
            self.models.forget_structure()
            remodelled = np.ones(len(reindexing.symbols), dtype=bool)
        self._settings = settings
        if reindexing.changes_anything:
            self._reindex(reindexing, history)
        self._actions.declare(settings)
        self.calculator.apply_settings(settings)
        self.history.apply_settings(settings)
        self.models.apply_settings(settings)
        self._episodes.want(settings)
        if self._episodes.lacks_any:
            self._episodes.fill_from(self._past_market(history)._episodes)

        announcements = None
        if remodelled is not None:
            self.models.forget_fits(remodelled)
            announcements = self.fit_now()
        elif reindexing.newcomers and self.models.awaits_first_fit():
            announcements = self.fit_now()
        self.forecast = self._make_forecast() if self.has_bars else None
        return announcements

    def _reindex(self, reindexing: Reindexing, history: Sequence[Bar]) -> None:
        self._symbols = reindexing.symbols
        newcomers = self._past_market(history, bar_ends_us=self.models.ends_us or [self.end_us])
        self._actions.reindex(reindexing)
        self.history.reindex(reindexing, newcomers.history)
        self.calculator.reindex(reindexing, newcomers.calculator)
        self._episodes.reindex(reindexing, newcomers._episodes)
        self.models.reindex(reindexing, newcomers.models)
        if self._published_risk is not None:
            self._published_risk = self._published_risk.reindexed(reindexing)

    def _past_market(self, history: Sequence[Bar], bar_ends_us: list[int] | None = None) -> "Market":
        """A market that has recorded only `history`, up to this one's last bar. It has fitted nothing.

        From the first of `bar_ends_us` on, it has exactly those bars, with gaps where the history lacks one.
        """
        past = Market(self._name, self._settings, self._symbols)
        bars = [bar for bar in past._actions.adjust_history(history) if bar.end_us <= self.end_us]
        if bar_ends_us is not None and self.has_bars:
            known = {bar.end_us: bar for bar in bars}
            no_prices = np.full(len(self._symbols), np.nan)
            bars = [bar for bar in bars if bar.end_us < bar_ends_us[0]]
            bars += [known.get(end_us) or AdjustedBar(end_us, no_prices) for end_us in bar_ends_us]
        for bar in bars:
            past._record(bar, keep=len(self.models.returns) + 1)
        return past

    # Saving

    def save(self) -> SavedMarket:
        self._unsaved_closes = []
        return SavedMarket(
            calculator=self.calculator.save(),
            history=self.history.save(),
            episodes=self._episodes.save(),
            models=self.models.save(),
            changes=self._changes([], self._published_risk),
        )

    def save_changes(self) -> SavedMarketChanges:
        """Since the last save of either kind."""
        closes = self._unsaved_closes
        assert closes is not None, "changes follow a whole save"
        self._unsaved_closes = []
        return self._changes(closes, self._published_risk if closes else None)

    def _changes(self, closes: list[SavedClose], published_risk: PublishedRisk | None) -> SavedMarketChanges:
        saved_risk = None if published_risk is None else published_risk.save()
        return SavedMarketChanges(closes, self._actions.save(), self.models.save_refits(), saved_risk)

    def restore(self, saved: SavedMarket) -> None:
        """Under the settings that it was saved with; `apply_settings` must follow. Raises ValueError and the like."""
        symbol_count = len(self._symbols)
        self.calculator.restore(saved.calculator)
        self.history.restore(saved.history)
        self._episodes.restore(saved.episodes, symbol_count)
        self.models.restore(saved.models)
        require_size(self.has_bars or not self.models.bars, "the count of bars")
        self._close_again(saved.changes.closes)
        self._actions.restore(saved.changes.actions, self.end_us)
        self.models.restore_refits(saved.changes.refits)
        if saved.changes.published_risk is not None:
            self._published_risk = PublishedRisk.restored(saved.changes.published_risk, symbol_count)

    def _close_again(self, closes: list[SavedClose]) -> None:
        """New parameters build the filters again from the window, so only the last of them need to be run."""
        symbol_count = len(self._symbols)
        versions = [close.parameters.version for close in closes if close.parameters]
        last_version = versions[-1] if versions else self.models.parameters.version
        for close in closes:
            self.models.restore_refits(SavedRefitPlan(close.pending, another_is_due=False))
            has_last_version = self.models.parameters.version == last_version
            refit = None
            if close.parameters is not None:
                require_size(close.pending is not None, "a refit's result")
                refit = RefitResult(Parameters.restored(close.parameters, symbol_count), None)
                if close.parameters.version == last_version and not has_last_version:
                    refit = refit._replace(filtered=filter_window(refit.parameters, self.models.refit_job().returns))
            bar = AdjustedBar(close.end_us, unpack_row(close.prices, symbol_count), close.adjustments)
            self._advance(bar, refit, step_models=has_last_version)
