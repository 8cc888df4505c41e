"""A universe's prices and models: advanced one closed bar at a time, and run again when a past one is put right."""

from collections.abc import Mapping, Sequence
from copy import deepcopy

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags
from ..bars.timeline import Timeline
from ..events import NEVER, Bar
from ..messages import Message, Stamp
from ..saving import pack, require_size, unpack_row
from ..symbols import Reindexing, SymbolTable
from .actions import CorporateActions
from .amendments import Amendment, Amendments
from .closing import Closing, PublishedRisk
from .covariate_window import CovariateWindow
from .entitlements import BarActions
from .forecast import Forecast
from .forecaster import Forecaster
from .history import Cell, PriceHistory, pack_ticks, symbols_in, unpack_bar
from .model_state import ModelState
from .observations import observe
from .option_adjustments import StatedOptions, Statement
from .parameters import Parameters
from .quotes import expired_quotes, unawaited_quotes
from .refit import RefitResult
from .refit_plan import SavedRefitPlan
from .rerun import Rerun, undone_spikes
from .returns import AdjustedBar, ReturnCalculator
from .saved import SavedClose, SavedMarket, SavedMarketChanges


class Market:
    """Owns what is known of the past, and the forecaster that has been taken through it.

    What is known is the corporate actions and the price history. Those can be amended; the forecaster then lags behind
    them until a Rerun's takes its place, and no bar may close meanwhile. Others may read the owners here.
    """

    def __init__(self, stamp: Stamp, settings: UniverseSettings, symbols: SymbolTable) -> None:
        """`stamp` gives the universe's name, and the revision of new results."""
        self._stamp = stamp
        self._settings = settings
        self._symbols = symbols
        self._timeline = Timeline(settings)
        self.actions = CorporateActions(settings, symbols, self._timeline)
        self.history = PriceHistory(settings, symbols, self._timeline)
        self.amendments = Amendments()
        self._unamended_ends_us: list[int] | None = None  # of the history's bars, while amendments wait
        self._forecaster = Forecaster(stamp, settings, symbols, self.actions, StatedOptions.at(settings.options, NEVER))
        self._unsaved_closes: list[SavedClose] | None = None  # kept only once there has been a save

    @property
    def calculator(self) -> ReturnCalculator:
        return self._forecaster.calculator

    @property
    def models(self) -> ModelState:
        return self._forecaster.models

    @property
    def forecast(self) -> Forecast | None:
        return self._forecaster.forecast

    @property
    def end_us(self) -> int:
        """Of the last closed bar; NEVER before the first."""
        return self._forecaster.end_us

    @property
    def has_bars(self) -> bool:
        return self.end_us != NEVER

    @property
    def stamp(self) -> Stamp:
        """Of the last closed bar."""
        return self._forecaster.stamp

    @property
    def fitted_to_us(self) -> int | None:
        """The end of the last refit's window; None before any."""
        records = self._forecaster.refit_log.records
        return records[-1].refit.end_us if records else None

    @property
    def forecast_ends_us(self) -> list[int]:
        """Of the kept bars that the forecaster has been through. Amendments may have added or removed some since."""
        return [bar.end_us for bar in self.history.bars] if self._unamended_ends_us is None else self._unamended_ends_us

    def actions_until(self, end_us: int) -> BarActions:
        """Those of the bar that ends at `end_us`, if it comes next."""
        return self.actions.of_bar(self.end_us, end_us, self.actions.between(self.end_us, end_us))

    def ended_symbols(self) -> set[int]:
        """Those that are to have no more prices: the delisted, and the quotes of options that have expired."""
        has_expired = expired_quotes(self._settings, self._symbols, self._timeline, self.end_us)
        return {*self.calculator.delisted, *np.flatnonzero(has_expired).tolist()}

    def unawaited_quotes(self) -> list[int]:
        """Those whose explicit close the next bar does not wait for."""
        return np.flatnonzero(unawaited_quotes(self._symbols, self.history.bars, self.statements)).tolist()

    @property
    def statements(self) -> Mapping[str, Statement]:
        """By option: its terms, and from when actions adjust them."""
        return self._forecaster.options.statements

    # Closing bars

    def close(self, bar: Bar, refit: RefitResult | None) -> Closing:
        """The pending refit's result, if it is given, is in force for the forecast that follows."""
        assert not self.amendments.waiting
        adjusted = self.history.adjusted(bar, self.end_us, self.actions)
        if self._unsaved_closes is not None:
            saved = SavedClose(
                end_us=bar.end_us,
                prices=pack(bar.prices),
                adjustments=adjusted.adjustments,
                pending=self.models.pending_refit,
                parameters=refit.parameters.save() if refit else None,
                is_tick=pack_ticks(bar),
                confirmed=tuple(adjusted.confirmed),
                old_ticks=dict(bar.old_ticks),
                ranges=None if bar.ranges is None else bar.ranges.save(),
            )
            self._unsaved_closes.append(saved)
        closing = self._forecaster.close(adjusted, refit)
        self._keep(bar)
        for symbol, spike in closing.outcome.undone_spikes.items():
            self.amendments.add(Amendment(spike.end_us, self._symbols.names[symbol], "spike", spike.price, None))
        return closing

    def _keep(self, bar: Bar) -> None:
        self.history.append(bar, self.actions, self.models.window_bars)
        self._forecaster.refit_log.forget_before(self.history.reach_us)

    def start_from(self, history: Sequence[Bar]) -> Closing | None:
        """Take in past bars at once and fit to them. Returns the closing of the last, if there are any."""
        if not history:
            return None
        if not self._settings.uses_measures:
            history = [bar._replace(ranges=None) for bar in history]
        bars = self._take_file(history)
        self._forecaster.options = StatedOptions.at(self._settings.options, bars[-1].end_us)
        for bar in bars[:-1]:
            self._forecaster.record(bar, self.models.bars_to_keep(), symbols_in(self.history.set_aside, bar.end_us))
        closing = self._forecaster.close_history(bars[-1], ())
        for bar in history:
            self.history.append(bar, self.actions, self.models.window_bars)
        return closing

    def _take_file(self, history: Sequence[Bar]) -> list[AdjustedBar]:
        """Note what is known of a file's bars as a whole. Returns them, with the actions that apply to each."""
        if not history:
            return []
        last = history[-1]
        self.history.file_ends_us = last.end_us
        if last.is_adjusted is not None:
            adjusted_symbols = [self._symbols.names[symbol] for symbol in np.flatnonzero(last.is_adjusted).tolist()]
            self.actions.note_adjusted(adjusted_symbols, last.end_us)
        for bar in history:
            for symbol in () if bar.is_confirmed is None else np.flatnonzero(bar.is_confirmed).tolist():
                self.history.confirm(Cell(bar.end_us, symbol))
        starts_us = [NEVER, *(bar.end_us for bar in history)]
        bars = [self.history.adjusted(bar, start, self.actions) for start, bar in zip(starts_us, history, strict=False)]
        self.history.set_aside = undone_spikes(deepcopy(self.calculator), bars)
        return bars

    def request_refit(self) -> None:
        self._forecaster.request_refit()

    # Putting the past right

    def amend(self, amendment: Amendment) -> None:
        """One of a closed bar's price or range changes the history at once. Any other only calls for a rerun."""
        self._unamended_ends_us = self.forecast_ends_us
        self.amendments.add(amendment)
        if amendment.what not in ("close", "range") or amendment.end_us > self.end_us:
            return
        cell = Cell(amendment.end_us, self._symbols.index[amendment.symbol])
        if amendment.what == "close":
            price = np.nan if amendment.now is None else amendment.now
            self.history.put(cell, price, amendment.is_tick, amendment.old_tick_us)
        if amendment.given_range is not None or amendment.tick_range is not None:
            self.history.put_ranges(cell, amendment.given_range, amendment.tick_range)

    def restamp(self, stamp: Stamp) -> None:
        self._stamp = self._forecaster.blank_stamp = stamp

    def rerun(self) -> Rerun:
        """For the amendments that wait now."""
        index = self._symbols.index
        return Rerun(
            forecaster=Forecaster(
                self._stamp, self._settings, self._symbols, self.actions.copy(), self._forecaster.options
            ),
            history=self.history.copy(),
            refits=self._forecaster.refit_log.records,
            pending=self.models.pending_refit,
            mended={Cell(each.end_us, index[each.symbol]) for each in self.amendments.waiting},
            has_other_bars=self.forecast_ends_us != [bar.end_us for bar in self.history.bars],
        )

    def adopt(self, rerun: Rerun, amendment_count: int) -> None:
        """Go on from a finished rerun, which was of the first so many amendments. A whole save must follow."""
        old = self._forecaster
        new = rerun.forecaster
        new.judged_symbols = None
        new.actions = self.actions
        new.episodes.take_earlier(old.episodes, self.history.start_us)
        new.forecast = new.make_forecast() if new.end_us != NEVER else None
        new.published_risk = PublishedRisk.of(new.forecast) if new.forecast else None
        was_requested = old.models.pending_refit is not None and old.models.pending_refit.takes_over is None
        if was_requested and new.models.pending_refit is None:
            new.request_refit()
        self._forecaster = new
        self.history.set_aside = rerun.set_aside
        self.amendments.finish(amendment_count)
        self._unamended_ends_us = rerun.ends_us if self.amendments.waiting else None

    # Changed settings

    def apply_settings(
        self,
        settings: UniverseSettings,
        reindexing: Reindexing,
        remodelled: Flags | None,
        history: Sequence[Bar],
        priced_until_us: Mapping[int, int],
        stated_us: Mapping[str, int] | None = None,
    ) -> list[Message] | None:
        """Carry on under other settings, with the same bars. Returns the messages of a refit, if it took one.

        `remodelled` is None if every model is as it was, or else says which symbols have another of their own.
        Newcomers, and scenarios of dates that have passed, take what `history` has of them. `priced_until_us` has, for
        each symbol with a price in an open bar, the time up to which that reflects its actions.
        """
        forecaster = self._forecaster
        had_ranges = self._settings.uses_measures
        if self.models.is_one_structure and (remodelled is not None or reindexing.moves_columns):
            self.models.forget_structure()
            remodelled = np.ones(len(reindexing.symbols), dtype=bool)
        self._settings = forecaster.settings = settings
        self._symbols = forecaster.symbols = reindexing.symbols
        self.actions.reindex(reindexing)
        forecaster.options = forecaster.options.followed_by(settings.options, reindexing, self.end_us, priced_until_us)
        forecaster.options = forecaster.options.stated_at(stated_us or {})
        self.amendments.reindex(reindexing)
        if not self.amendments.waiting:
            self._unamended_ends_us = None
        if reindexing.moves_columns:
            self._reindex(reindexing, history)
        self._declare_actions(reindexing.newcomers)
        self.calculator.apply_settings(settings, reindexing.symbols)
        self.history.apply_settings(settings, reindexing.symbols)
        if settings.uses_measures and not had_ranges:
            self.history.take_ranges_of(history)
        self.models.apply_settings(settings)
        if not self.models.covariates.serves(settings):
            self.models.covariates = self._covariates_from_history()
        forecaster.episodes.want(settings)
        if forecaster.episodes.lacks_any:
            forecaster.episodes.fill_from(self._past_market(history)._forecaster.episodes)

        announcements = None
        if remodelled is not None:
            forecaster.refit_log.forget_parameters()
            self.models.forget_fits(remodelled)
            announcements = forecaster.fit_now()
        elif reindexing.newcomers and history and self.models.awaits_first_fit():
            announcements = forecaster.fit_now()
        forecaster.forecast = forecaster.make_forecast() if self.has_bars else None
        return announcements

    def _covariates_from_history(self) -> CovariateWindow:
        """For the models' window as it stands, from the kept bars."""
        calculator = deepcopy(self.history.checkpoint.calculator)
        observed = {
            bar.end_us: observe(calculator, bar, symbols_in(self.history.set_aside, bar.end_us))
            for bar in self.history.adjusted_bars(self.actions)
        }
        self.calculator.learn_ranges_from(calculator)
        ends_us = self.models.ends_us
        covariates = CovariateWindow(self._settings)
        for end_us in ends_us:
            if end_us in observed:
                covariates.append(observed[end_us].measures, observed[end_us].fresh_prices, len(ends_us))
            else:
                covariates.append(None, np.full(len(self._symbols), np.nan), len(ends_us))
        return covariates

    def _declare_actions(self, newcomers: list[str]) -> None:
        """One that the settings have gained for a closed bar is a late action like any other."""
        for key, was, now in self.actions.declare(self._settings, self.end_us):
            if self.history.reach_us <= key.time_us < self.end_us and key.symbol not in newcomers:
                self.amend(Amendment(self._timeline.next_end_us(key.time_us), key.symbol, key.kind, was, now))

    def _reindex(self, reindexing: Reindexing, history: Sequence[Bar]) -> None:
        forecaster = self._forecaster
        newcomers = self._past_market(history, bar_ends_us=self.models.ends_us or [self.end_us])
        self.history.reindex(reindexing, newcomers.history, newcomers.actions)
        self.calculator.reindex(reindexing, newcomers.calculator)
        forecaster.episodes.reindex(reindexing, newcomers._forecaster.episodes)
        self.models.reindex(reindexing, newcomers.models)
        self.models.retire(self.calculator.delisted)
        forecaster.refit_log.reindex(reindexing)
        if forecaster.published_risk is not None:
            forecaster.published_risk = forecaster.published_risk.reindexed(reindexing)

    def _past_market(self, history: Sequence[Bar], bar_ends_us: list[int] | None = None) -> "Market":
        """A market that has recorded only `history`, up to this one's last bar. It has fitted nothing.

        From the first of `bar_ends_us` on, it has exactly those bars, with gaps where the history lacks one.
        """
        past = Market(self._stamp, self._settings, self._symbols)
        bars = [bar for bar in history if bar.end_us <= self.end_us]
        if bars and bar_ends_us is not None:
            known = {bar.end_us: bar for bar in bars}
            no_prices = np.full(len(self._symbols), np.nan)
            bars = [bar for bar in bars if bar.end_us < bar_ends_us[0]]
            bars += [known.get(end_us) or Bar(end_us, no_prices) for end_us in bar_ends_us]
            bars[-1] = bars[-1]._replace(is_adjusted=history[-1].is_adjusted)
        for bar in past._take_file(bars):
            past._forecaster.record(bar, len(self.models.returns) + 1, symbols_in(past.history.set_aside, bar.end_us))
        past.history.bars = bars
        return past

    # Saving

    def save(self) -> SavedMarket:
        """What is older than the checkpoint is forgotten only now, as a recovery moves that on again from here."""
        self.actions.forget_before(self.history.start_us)
        self.history.forget_old_cells()
        self._unsaved_closes = []
        return SavedMarket(
            calculator=self.calculator.save(),
            history=self.history.save(),
            episodes=self._forecaster.episodes.save(),
            models=self.models.save(),
            refit_log=list(self._forecaster.refit_log.records),
            changes=self._changes([], changes_only=False),
            unamended_ends_us=self._unamended_ends_us,
            options=dict(self.statements),
        )

    def save_changes(self) -> SavedMarketChanges:
        """Since the last save of either kind."""
        closes = self._unsaved_closes
        assert closes is not None, "changes follow a whole save"
        self._unsaved_closes = []
        return self._changes(closes, changes_only=True)

    def _changes(self, closes: list[SavedClose], changes_only: bool) -> SavedMarketChanges:
        published_risk = self._forecaster.published_risk if closes or not changes_only else None
        return SavedMarketChanges(
            closes=closes,
            actions=self.actions.save(changes_only),
            refits=self.models.save_refits(),
            published_risk=None if published_risk is None else published_risk.save(),
            amendments=self.amendments.save(changes_only),
            confirmed=sorted(self.history.confirmed),
        )

    def restore(self, saved: SavedMarket) -> None:
        """Under the settings that it was saved with; `apply_settings` must follow. Raises ValueError and the like."""
        symbol_count = len(self._symbols)
        changes = saved.changes
        forecaster = self._forecaster
        assert changes.actions is not None, "a whole save has them"
        self.actions.restore(changes.actions)
        forecaster.options = StatedOptions(saved.options)
        self.calculator.restore(saved.calculator, saved.models.ends_us)
        self.history.restore(saved.history, changes.confirmed)
        forecaster.episodes.restore(saved.episodes, symbol_count)
        forecaster.refit_log.restore(saved.refit_log, symbol_count)
        self.models.restore(saved.models)
        self.models.retire(self.calculator.delisted)
        require_size(self.has_bars or not self.models.bars, "the count of bars")
        self._close_again(changes.closes)
        self.models.restore_refits(changes.refits)
        if changes.published_risk is not None:
            forecaster.published_risk = PublishedRisk.restored(changes.published_risk, symbol_count)
        self._unamended_ends_us = saved.unamended_ends_us
        require_size(all(each.symbol in self._symbols for each in changes.amendments), "a list of amendments")
        for amendment in changes.amendments:
            self.amend(amendment)
        self.history.confirmed = frozenset(changes.confirmed)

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
                    refit = refit._replace(filtered=self.models.refit_job().filter(refit.parameters))
            if close.adjustments and close.adjustments[0].time_us == NEVER:
                self.actions.restore_applied(close.adjustments, self.end_us, close.end_us)
            prices = unpack_row(close.prices, symbol_count)
            bar = unpack_bar(close.end_us, prices, close.is_tick, close.old_ticks, close.ranges)
            adjusted = AdjustedBar(
                bar.end_us, bar.prices, close.adjustments, close.confirmed, old_ticks=bar.old_ticks, ranges=bar.ranges
            )
            self._forecaster.advance(adjusted, refit, step_models=has_last_version)
            self._keep(bar)
