"""The models as they stand: their parameters, their filters and the window of returns behind them."""

from bisect import bisect_right
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ...models.covariance import stage
from ...models.covariance.correlation.packed import packed_size
from ...models.covariance.correlation.partial import PartialProcess, of_all_assets
from ...models.covariance.correlation.process import CorrelationProcess
from ...models.covariance.correlation.state import Correlated
from ...models.covariance.joint import Joint
from ...models.covariance.parameters import Structure, ewma_dynamics
from ...models.names import RISKMETRICS_DECAY
from ...models.volatility.baseline import Baseline
from ...models.volatility.state import Margins
from ..saving import Count, Time, pack, require_size, unpack_row, unpack_rows
from ..symbols import Reindexing
from .closure_log import ClosureLog, SavedClosure
from .covariate_window import CovariateWindow, SavedCovariateWindow
from .market_calendar import Closure
from .observations import Observations
from .parameters import NOT_JUDGED, Parameters, SavedParameters
from .refit import Filtered, RefitJob, RefitResult, filter_window, risk_factor_flags
from .refit_plan import PendingRefit, RefitPlan, SavedRefitPlan, WindowEnd
from .window import Window


class SavedModelState(Struct, frozen=True):
    """Arrays have a column for each symbol. `ends_us` and `returns` have a row for each bar of the window."""

    bars: Count
    ends_us: list[Time]
    returns: bytes
    shocks: bytes
    baseline: bytes  # its table
    baseline_shocks: bytes
    parameters: SavedParameters
    variance: bytes
    memories: list[bytes]  # by symbol: the rest of its margin's state
    covariance: list[bytes]  # as its model's `arrays` lists them
    closures: list[SavedClosure] = []
    covariates: SavedCovariateWindow = SavedCovariateWindow()


class EarlierWindow(NamedTuple):
    """The models' windows as they stood at some bar. Each has a row for each of `ends_us`, or for the last of them."""

    ends_us: list[int]
    returns: Floats
    baseline_shocks: Floats

    @classmethod
    def empty(cls, symbol_count: int) -> "EarlierWindow":
        return cls([], np.empty((0, symbol_count)), np.empty((0, symbol_count)))


class Fit(NamedTuple):
    """Some parameters, with their filters at one close and the shocks that those have seen."""

    parameters: Parameters
    joint: Joint
    shocks: Floats


class Handover(NamedTuple):
    """What was never in force, at a close where new parameters took over. Nothing writes to it."""

    old_after: Fit  # the old parameters at that close
    new_before: Fit  # the new ones at the close before


class ModelState:
    """Owns the window of returns and covariates, the parameters in force, their filters, and the pending refit.

    Two filters run side by side. `joint` is the fitted model, and `baseline` a moving average that needs no fit: it
    stands in for a symbol that has none, and is a part of the blended methods. Each has a window of its shocks.
    """

    def __init__(self, settings: UniverseSettings) -> None:
        symbol_count = len(settings.symbols)
        self._settings = settings
        self.bars = 0  # that have had returns, which a universe's first bar has not
        self.ends_us: list[int] = []  # of the bars in `returns`
        self.returns = Window.empty(symbol_count)
        self.covariates = CovariateWindow(settings)
        self.closures = ClosureLog(symbol_count)
        self.parameters = Parameters.unfitted(symbol_count)
        self._is_covered = risk_factor_flags(settings)
        self.joint: Joint = _unfitted_joint(self._is_covered)
        self.shocks = Window.empty(symbol_count)
        self.baseline = Baseline(symbol_count, damped=settings.method == "robust")
        self.baseline_shocks = Window.empty(symbol_count)
        self._refits = RefitPlan()
        self._retired: Collection[int] = ()  # the symbols that are no longer fitted

    def start_at(self, bars: int, baseline: Floats, earlier: EarlierWindow) -> None:
        """As after so many bars, with the baseline's table then, and nothing fitted."""
        self.bars = bars
        self.baseline.table = baseline
        self.ends_us = list(earlier.ends_us)
        self.returns = Window(earlier.returns.copy())
        self.covariates = CovariateWindow(self._settings, len(earlier.returns))
        self.baseline_shocks = Window(earlier.baseline_shocks.copy())

    def retire(self, symbols: Collection[int]) -> None:
        self._retired = symbols

    # Bars

    @property
    def window_bars(self) -> int | None:
        """The window's length now; None for no limit. Off days do not count toward the setting, so they add to it."""
        return self._with_off_days(self._settings.window)

    def _with_off_days(self, count: int | None, skip: int = 0) -> int | None:
        return None if count is None else self.closures.bars_to_hold(count, self.ends_us, skip)

    def bars_to_keep(self) -> int | None:
        """How many the next bar must leave, besides off days: a pending refit keeps all its own. None for no limit."""
        if self._settings.window is None:
            return None
        pending = self._refits.pending
        return self._settings.window + (self.bars + 1 - pending.bars if pending else 0)

    def record(self, end_us: int, observed: Observations, closure: Closure | None, keep: int | None) -> None:
        """Take a bar's returns into the window and the baseline. The fitted models do not move until `step`."""
        self.bars += 1
        self.ends_us.append(end_us)
        if closure is not None:
            self.closures.add(end_us, closure)
        self.returns.append(observed.returns, self._with_off_days(keep))
        self.covariates.append(observed.measures, observed.fresh_prices, len(self.returns))
        del self.ends_us[: -len(self.returns)]
        self.closures.forget_before(self.ends_us[0])
        self.baseline_shocks.append(self.baseline.update(observed.returns), self.window_bars)

    def step(self) -> None:
        """Move the fitted models through the bar that was last recorded."""
        shocks = self._advance(self.joint, slice(-1, None))
        self.shocks.append(shocks[0], self.window_bars)
        self._follow_baseline()

    def _advance(self, joint: Joint, bars: slice) -> Floats:
        """Through those rows of the window. Returns their shocks."""
        closures = self.closures.of(self.ends_us[bars])
        return joint.advance(self.returns.rows[bars], closures, self.covariates.of(bars))

    def _follow_baseline(self) -> None:
        np.copyto(self.joint.margins.variance, self.baseline.variance, where=~self.parameters.is_fitted)

    # Refits

    @property
    def pending_refit(self) -> PendingRefit | None:
        return self._refits.pending

    def plan_refit(self, is_stuck: Flags) -> None:
        """After a bar: begin a refit if one is due."""
        if self.ends_us:
            self._refits.after_bar(self._settings, self._window_end(is_stuck), self.awaits_first_fit())

    def request_refit(self, is_stuck: Flags) -> None:
        if self.ends_us:
            self._refits.request(self._window_end(is_stuck))

    def begin_refit_now(self, is_stuck: Flags) -> None:
        """In place of any that is pending. It must take over before the next bar."""
        self._refits.begin(self._window_end(is_stuck), delay_bars=0)

    def _window_end(self, is_stuck: Flags) -> WindowEnd:
        return WindowEnd(self.bars, self.ends_us[-1], self._is_eligible(), is_stuck)

    def _is_eligible(self) -> Flags:
        """The symbols that have enough history to be fitted."""
        is_eligible = (self.baseline.count >= self._settings.min_history) & self._is_covered
        is_eligible[list(self._retired)] = False
        return is_eligible

    def awaits_first_fit(self) -> bool:
        """Whether a symbol has come to have enough history, and has not been judged yet."""
        is_unjudged = np.array(self.parameters.verdicts) == NOT_JUDGED
        return bool((is_unjudged & self._is_eligible()).any())

    def refit_job(self) -> RefitJob:
        """The pending refit."""
        pending = self._refits.pending
        assert pending is not None
        bars_since = self._bars_since_refit()
        returns = self.returns.last(self._with_off_days(self._settings.window, bars_since), skip=bars_since)
        stop = len(self.ends_us) - bars_since
        bars = slice(stop - len(returns), stop)
        closures = self.closures.of(self.ends_us[bars])
        is_eligible = np.array(pending.is_eligible)
        is_stuck = np.array(pending.is_stuck)
        return RefitJob(
            self._settings, returns, is_eligible, is_stuck, self.parameters, closures, self.covariates.of(bars)
        )

    def handover(self, parameters: Parameters, filtered: Filtered) -> Handover:
        """For the pending refit's result, after `record` and before `take_over`. Nothing moves."""

        def through(bars: slice, parameters: Parameters, joint: Joint, shocks: Floats) -> Fit:
            joint = joint.copy()
            return Fit(parameters, joint, np.vstack([shocks, self._advance(joint, bars)]))

        last = len(self.returns) - 1
        return Handover(
            old_after=through(slice(last, None), self.parameters, self.joint, self.shocks.rows),
            new_before=through(slice(last + 1 - self._bars_since_refit(), last), parameters, *filtered),
        )

    def take_over(self, result: RefitResult) -> None:
        """Put the pending refit's result in force. New filters first catch up on the bars since its window ended."""
        self.parameters = result.parameters
        if result.filtered is not None:
            missed = slice(len(self.returns) - self._bars_since_refit(), None)
            self.joint = result.filtered.joint
            missed_shocks = self._advance(self.joint, missed)
            shocks = Window(np.vstack([result.filtered.shocks, missed_shocks]))
            self.shocks = Window(shocks.last(self.window_bars))
        self._refits.finish()
        self._follow_baseline()

    def begin_refit_at(self, earlier: PendingRefit) -> None:
        """Make an earlier refit the pending one, on as much of its window as is left. It must take over at once."""
        bars_since = min(len(self.ends_us) - bisect_right(self.ends_us, earlier.end_us), len(self.ends_us) - 1)
        is_eligible = np.array(earlier.is_eligible)
        is_stuck = np.array(earlier.is_stuck)
        self._refits.begin(WindowEnd(self.bars - bars_since, earlier.end_us, is_eligible, is_stuck), delay_bars=0)

    def _bars_since_refit(self) -> int:
        return self.bars - self._refits.pending.bars if self._refits.pending else 0

    # Changed settings

    @property
    def is_one_structure(self) -> bool:
        """Whether the covariance model gives the variances too, so that no part of it stands alone."""
        return isinstance(self.parameters.covariance, Structure)

    def forget_fits(self, symbols: Flags) -> None:
        """As if neither those symbols nor the covariance had been fitted. A refit must follow at once."""
        self.parameters = self.parameters.forgetting(symbols)

    def forget_structure(self) -> None:
        """Go back to EWMA for all. A refit must follow at once."""
        symbol_count = len(self.parameters.margins)
        self.forget_fits(np.ones(symbol_count, dtype=bool))
        self.joint = _unfitted_joint(self._is_covered)

    def reindex(self, reindexing: Reindexing, newcomers: "ModelState") -> None:
        """`newcomers` has recorded the new symbols' history up to the same bar. They start on the baseline."""
        self.returns = self.returns.reindexed(reindexing, newcomers.returns)
        self.covariates.reindex(reindexing, newcomers.covariates)
        self.baseline_shocks = self.baseline_shocks.reindexed(reindexing, newcomers.baseline_shocks)
        self.shocks = self.shocks.reindexed(reindexing, self.baseline_shocks)
        self.baseline.table = reindexing.columns(self.baseline.table, newcomers.baseline.table)
        self.closures.reindex(reindexing, newcomers.closures)
        self.parameters = self.parameters.reindexed(reindexing)
        self._refits.reindex(reindexing)

        variance = reindexing.columns(self.joint.margins.variance, self.baseline.variance)
        memories = reindexing.items(self.joint.margins.memories(), np.zeros(0))
        margins = _margins_at(self.parameters, variance, memories)
        correlation = self._reindexed_correlation(reindexing, newcomers)
        self._is_covered = ~reindexing.symbols.is_quote
        self.joint = Correlated(margins, of_all_assets(correlation, self._is_covered))

    def _reindexed_correlation(self, reindexing: Reindexing, newcomers: "ModelState") -> CorrelationProcess:
        """Among the risk factors. With any newcomer that the settings add, it is built again from the window."""
        symbols = reindexing.symbols
        old_places = np.where(self._is_covered, np.cumsum(self._is_covered) - 1, -1)
        places = reindexing.columns(old_places, -1)[~symbols.is_quote]  # in the old process; -1 for a newcomer
        is_new = places < 0
        if symbols.has_joined[~symbols.is_quote][is_new].all():
            old = _correlation_of(self.joint)
            places[is_new] = old.assets + np.arange(is_new.sum())
            return old.with_unknown_assets(int(is_new.sum())).select(places)
        if len(self.returns):
            closures = self.closures.of(self.ends_us)
            covariates = self.covariates.of(slice(None))
            filtered = filter_window(newcomers._settings, self.parameters, self.returns.rows, closures, covariates)
            return _correlation_of(filtered.joint)
        return _correlation_of(newcomers.joint)

    def apply_settings(self, settings: UniverseSettings) -> None:
        """Those of the same symbols. Another kind of baseline gets its shocks from the window."""
        self._settings = settings
        self.covariates.apply_settings(settings)
        damped = settings.method == "robust"
        if damped != self.baseline.damped:
            self.baseline.damped = damped
            self.baseline_shocks = Window(Baseline(len(settings.symbols), damped).filter(self.returns.rows))

    # Saving

    def save(self) -> SavedModelState:
        """All but the refit plan, which changes between bars too, and has `save_refits`."""
        return SavedModelState(
            bars=self.bars,
            ends_us=self.ends_us.copy(),
            returns=self.returns.save(),
            shocks=self.shocks.save(),
            baseline=pack(self.baseline.table),
            baseline_shocks=self.baseline_shocks.save(),
            parameters=self.parameters.save(),
            variance=pack(self.joint.margins.variance),
            memories=[pack(memory) for memory in self.joint.margins.memories()],
            covariance=[pack(array) for array in self.joint.arrays()],
            closures=self.closures.save(),
            covariates=self.covariates.save(),
        )

    def save_refits(self) -> SavedRefitPlan:
        return self._refits.save()

    def restore(self, saved: SavedModelState) -> None:
        """Raises ValueError for a form that does not fit the symbols."""
        symbol_count = len(self._settings.symbols)
        self.bars = saved.bars
        self.ends_us = saved.ends_us.copy()
        self.returns = Window.restored(saved.returns, symbol_count, rows=len(saved.ends_us))
        self.covariates.restore(saved.covariates, len(saved.ends_us))
        self.closures.restore(saved.closures)
        self.shocks = Window.restored(saved.shocks, symbol_count)
        self.baseline.table = unpack_rows(saved.baseline, symbol_count, rows=len(self.baseline.table))
        self.baseline_shocks = Window.restored(saved.baseline_shocks, symbol_count)
        self.parameters = Parameters.restored(saved.parameters, symbol_count)
        memories = [unpack_rows(memory, 1) for memory in saved.memories]
        margins = _margins_at(self.parameters, unpack_row(saved.variance, symbol_count), memories)
        self.joint = stage.restore(self.parameters.covariance, margins, iter(saved.covariance), self._is_covered)

    def restore_refits(self, saved: SavedRefitPlan) -> None:
        """Raises ValueError for a pending refit that does not fit the window."""
        self._refits.restore(saved)
        pending = saved.pending
        if pending is not None:
            sizes = {len(pending.is_eligible), len(pending.is_stuck)}
            is_in_window = 0 <= self._bars_since_refit() < len(self.returns)
            require_size(sizes == {len(self._settings.symbols)} and is_in_window, "a refit")


def _unfitted_joint(is_covered: Flags) -> Correlated:
    symbol_count = len(is_covered)
    margins = Margins(Parameters.unfitted(symbol_count).margins, np.full(symbol_count, np.nan))
    process = CorrelationProcess(ewma_dynamics(RISKMETRICS_DECAY), None, np.zeros(packed_size(int(is_covered.sum()))))
    return Correlated(margins, of_all_assets(process, is_covered))


def _margins_at(parameters: Parameters, variance: Floats, memories: list[Floats]) -> Margins:
    """With exactly that variance, although making them computes it again for the models that have memories."""
    margins = Margins(parameters.margins, variance.copy(), memories)
    margins.variance[:] = variance
    return margins


def _correlation_of(joint: Joint) -> CorrelationProcess:
    assert isinstance(joint, Correlated), "a structure must be forgotten before the symbols change"
    return joint.correlation.inner if isinstance(joint.correlation, PartialProcess) else joint.correlation
