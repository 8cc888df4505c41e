"""From each bar to the next forecast: the same steps whether a bar is new, restored, or being put right."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Integers
from ..bars.timeline import Timeline
from ..events import NEVER
from ..messages import Message, Stamp
from ..symbols import SymbolTable
from .actions import CorporateActions
from .announcements import announce_refit
from .closing import Closing, PublishedRisk
from .entitlements import BarActions, Entitlements
from .episodes import Episodes
from .forecast import Forecast
from .history import Checkpoint
from .model_state import Handover, ModelState
from .moment import Moment
from .observations import observe
from .option_adjustments import OptionAdjustments, StatedOptions
from .parameters import Parameters
from .refit import RefitResult
from .refit_log import RefitLog
from .returns import AdjustedBar, ReturnCalculator
from .transition import Transition


class Forecaster:
    """Owns the latest forecast, and takes each bar through the owners behind it, in order.

    The calculator makes the bar's returns, and the models step. `forecast` is None until a bar has closed.
    """

    def __init__(
        self,
        stamp: Stamp,
        settings: UniverseSettings,
        symbols: SymbolTable,
        actions: CorporateActions,
        options: StatedOptions,
    ) -> None:
        """`stamp` gives the universe's name, and the revision of new results. The `actions` are only read."""
        self.actions = actions
        self.options = options
        self.blank_stamp = stamp
        self.settings = settings
        self.symbols = symbols
        self.timeline = Timeline(settings)
        self.calculator = ReturnCalculator(settings, symbols, self.timeline)
        self.episodes = Episodes(settings, self.timeline)
        self.models = ModelState(settings)
        self.refit_log = RefitLog()
        self.forecast: Forecast | None = None
        self.published_risk: PublishedRisk | None = None
        self.judged_symbols: Integers | None = None  # those whose own VaR is wanted; None for all

    def start_at(self, checkpoint: Checkpoint) -> None:
        self.calculator = deepcopy(checkpoint.calculator)
        self.models.start_at(checkpoint.bars, checkpoint.baseline.table, checkpoint.earlier)
        self.models.retire(self.calculator.delisted)

    @property
    def end_us(self) -> int:
        """Of the last bar; NEVER before the first."""
        return self.calculator.end_us

    @property
    def stamp(self) -> Stamp:
        """Of the last bar."""
        return self.blank_stamp._replace(as_of=self.timeline.name(self.end_us))

    def record(self, bar: AdjustedBar, keep: int | None, set_aside: Collection[int] = ()) -> bool:
        """Take in a bar's prices, without moving the fitted models. Returns whether it had returns."""
        has_returns = self.end_us != NEVER
        observed = observe(self.calculator, bar, set_aside)
        self.episodes.record(bar.end_us, self.calculator.state.moves)
        self.models.retire(self.calculator.delisted)
        if has_returns:
            self.models.record(bar.end_us, observed, self.calculator.closure, keep)
        return has_returns

    def advance(
        self, bar: AdjustedBar, refit: RefitResult | None, set_aside: Collection[int] = (), step_models: bool = True
    ) -> Handover | None:
        """Returns what lies between the last forecast and the next, if there is a last one and the models change."""
        has_returns = self.record(bar, self.models.bars_to_keep(), set_aside)
        handover = None
        if refit is None or refit.filtered is None:
            if has_returns and step_models:
                self.models.step()
        elif self.forecast is not None:
            handover = self.models.handover(refit.parameters, refit.filtered)
        if refit is not None:
            self._take_over(refit)
        return handover

    def _take_over(self, result: RefitResult) -> None:
        pending = self.models.pending_refit
        assert pending is not None
        has_new_version = result.parameters.version != self.models.parameters.version
        self.refit_log.add(pending, self.end_us, has_new_version or result.filtered is not None, result.parameters)
        self.models.take_over(result)

    def close(self, bar: AdjustedBar, refit: RefitResult | None, set_aside: Collection[int] | None = None) -> Closing:
        """The pending refit's result, if it is given, is in force for the forecast that follows.

        `set_aside` is given only by one who has seen the bars to come: it is the spikes in this bar that they undo.
        """
        start_us = self.end_us
        start = self.moment()
        old_parameters = self.models.parameters
        pending = self.models.pending_refit
        handover = self.advance(bar, refit, set_aside or ())
        announcements = self._announce(old_parameters, refit, pending.end_us) if refit and pending else []
        outcome = self.calculator.outcome
        bar_actions = self.actions.of_bar(start_us, bar.end_us, outcome.adjustments)
        awaiting_restatement = outcome.undone_spikes if set_aside is None else ()
        closing = self.closing(start, bar_actions, announcements, awaiting_restatement, handover)
        self.models.plan_refit(self.calculator.state.is_stuck())
        return closing

    def close_history(self, bar: AdjustedBar, set_aside: Collection[int]) -> Closing:
        """Take in the last bar of a file, and fit at once."""
        last = self.moment()
        self.record(bar, self.models.bars_to_keep(), set_aside)
        # The holdings in the settings are those after the last bar's actions, so its P&L is in those shares too.
        entitlements = Entitlements.of(self.calculator.outcome.adjustments, len(self.symbols))
        new_prices = entitlements.as_new_shares(last.prices)
        start = replace(last, prices=new_prices, option_adjustments=self._option_adjustments())
        return self.closing(start, BarActions(len(self.symbols)), self.fit_now())._replace(ends_history=True)

    def moment(self) -> Moment:
        """Of the last bar."""
        prices = self.calculator.state.prices
        if self.forecast is not None and self.forecast.prices is prices and self.forecast.end_us == self.end_us:
            return self.forecast.moment
        if self.end_us == NEVER:
            return Moment(prices)
        return Moment(prices, self.end_us, self.timeline, self._option_adjustments())

    def _option_adjustments(self) -> OptionAdjustments:
        return self.options.adjustments(self.symbols, self.end_us, self.calculator.splits_and_rolls, self.actions)

    def closing(
        self,
        start: Moment,
        actions: BarActions,
        announcements: list[Message],
        awaiting_restatement: Collection[int] = (),
        handover: Handover | None = None,
    ) -> Closing:
        """Of the bar that was last recorded."""
        forecast = self.make_forecast(awaiting_restatement)
        end_prices = actions.entitlements.as_old_shares(forecast.prices)
        closing = Closing(
            stamp=self.stamp,
            bars=self.models.bars,
            start=start,
            end=start.later(forecast.end_us, end_prices, np.ones(len(end_prices), dtype=bool), actions),
            actions=actions,
            outcome=self.calculator.outcome,
            forecast=forecast,
            previous_forecast=self.forecast,
            published_risk=self.published_risk,
            announcements=announcements,
            transition=None if self.forecast is None else Transition(self.forecast, forecast, handover),
        )
        self.forecast = closing.forecast
        self.published_risk = PublishedRisk.of(closing.forecast, self.judged_symbols)
        return closing

    def make_forecast(self, awaiting_restatement: Collection[int] = ()) -> Forecast:
        calculator = self.calculator
        adjustments = self._option_adjustments()
        return Forecast(
            self.settings,
            self.symbols,
            self.timeline,
            calculator,
            self.models,
            self.episodes,
            awaiting_restatement,
            adjustments,
        )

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
            result = RefitResult(parameters, job.filter(parameters), result.error)
        self._take_over(result)
        return self._announce(old, result, self.end_us)

    def _announce(self, old: Parameters, result: RefitResult, fitted_to_us: int) -> list[Message]:
        return announce_refit(self.stamp, self.settings, old, result, self.timeline.name(fitted_to_us))
