"""The kept bars run again after they have been mended, as if they had been right all along."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ...models.arrays import Flags
from ...models.covariance.names import has_margins
from ...models.names import PANEL
from .closing import Closing
from .entitlements import BarActions
from .forecaster import Forecaster
from .history import Cell, PriceHistory, symbols_in
from .refit import KnownFits, RefitResult
from .refit_log import RefitLog, RefitRecord
from .refit_plan import PendingRefit, SavedRefitPlan, is_due_by_count
from .returns import AdjustedBar, ReturnCalculator


def undone_spikes(calculator: ReturnCalculator, bars: Iterable[AdjustedBar]) -> frozenset[Cell]:
    """Those that the calculator finds in `bars`. It is used up."""
    cells = set()
    for bar in bars:
        calculator.record(bar)
        cells |= {Cell(spike.end_us, symbol) for symbol, spike in calculator.outcome.undone_spikes.items()}
    return frozenset(cells)


class Rerun:
    """Owns a new forecaster, and takes it from the checkpoint to the last bar. It shares nothing that changes.

    Up to the first bar that was mended, the refits are taken from the log. From there on they are made again: those
    that go by the count of bars where the count now puts them, and the others where they were.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        history: PriceHistory,
        refits: tuple[RefitRecord, ...],
        pending: PendingRefit | None,
        mended: Iterable[Cell],
        has_other_bars: bool,
    ) -> None:
        """`refits` and `pending` are as they were. `has_other_bars` says whether a whole bar has come or gone."""
        self.forecaster = forecaster
        self._history = history
        self._refits = refits
        self._pending = pending
        self._mended = set(mended)
        self._has_other_bars = has_other_bars
        self.ends_us = [bar.end_us for bar in history.bars]
        self.set_aside: frozenset[Cell] = frozenset()
        self.is_affected: Flags = np.zeros(len(forecaster.symbols), dtype=bool)  # whose own figures may change

    def closings(self) -> Iterator[tuple[Closing, bool]]:
        """Of each bar from the one before the first that changes, each with whether it may have changed."""
        history = self._history
        forecaster = self.forecaster
        bars = list(history.adjusted_bars(forecaster.actions))
        self.set_aside = undone_spikes(deepcopy(history.checkpoint.calculator), bars)
        self._mended |= self.set_aside ^ history.set_aside
        self._find_affected()

        ends_us = self.ends_us
        first_us = max(min(cell.end_us for cell in self._mended), history.reach_us + 1)
        first = min(bisect_left(ends_us, first_us), max(len(bars) - 1, 0))
        file_bars = bisect_right(ends_us, history.file_ends_us)
        forecaster.start_at(history.checkpoint)
        if first < file_bars:
            for bar in bars[: file_bars - 1]:
                forecaster.record(bar, forecaster.models.bars_to_keep(), self._set_aside_in(bar))
            last = bars[file_bars - 1]
            yield forecaster.close_history(last, self._set_aside_in(last)), True
            first = file_bars
        elif self._run_as_it_was(bars[:first]):
            yield forecaster.closing(forecaster.moment(), BarActions(len(self.is_affected)), []), False
        if forecaster.forecast is not None:
            self._repeat_requests(forecaster.end_us - 1, only_if_to_come=True)
        for bar in bars[first:]:
            start_us = forecaster.end_us
            yield forecaster.close(bar, self._refit_due(bar), self._set_aside_in(bar)), True
            self._repeat_requests(start_us, only_if_to_come=False)

    def _set_aside_in(self, bar: AdjustedBar) -> list[int]:
        return symbols_in(self.set_aside, bar.end_us)

    def _find_affected(self) -> None:
        self.is_affected[[cell.symbol for cell in self._mended]] = True
        self.is_affected |= self.forecaster.models.covariates.sources.leaning_on(self.is_affected)
        settings = self.forecaster.settings
        is_pooled = np.array([settings.margin(symbol)[0] == PANEL for symbol in settings.symbols])
        if (self.is_affected & is_pooled).any():  # they share a market and coefficients
            self.is_affected |= is_pooled
        if self._has_other_bars or not has_margins(settings.covariance):
            self.is_affected[:] = True
        self.forecaster.judged_symbols = np.flatnonzero(self.is_affected)

    def _run_as_it_was(self, bars: list[AdjustedBar]) -> bool:
        """Returns whether there has been any bar by then."""
        forecaster = self.forecaster
        models = forecaster.models
        end_us = bars[-1].end_us if bars else forecaster.end_us
        done = [record for record in self._refits if record.took_over_us <= end_us]
        builders = [record for record in done if record.built_filters]
        for bar in bars:
            if forecaster.record(bar, keep=None, set_aside=self._set_aside_in(bar)) and not builders:
                models.step()

        parameters = done[-1].found if done else None
        forecaster.refit_log = RefitLog(tuple(done))
        if builders and parameters is not None and len(models.returns):
            models.begin_refit_at(builders[-1].refit)
            models.take_over(RefitResult(parameters, models.refit_job().filter(parameters)))
        elif builders and len(models.returns):  # its parameters are forgotten, so it is made again
            models.begin_refit_at(builders[-1].refit)
            job = models.refit_job()
            found = job.run().parameters
            models.take_over(RefitResult(found._replace(version=builders[-1].version), job.filter(found)))
        elif parameters is not None:
            models.parameters = parameters

        under_way = [record.refit for record in self._refits[len(done) :]] + [self._pending]
        pending = under_way[0]
        if pending is not None and pending.end_us <= end_us and 0 <= models.bars - pending.bars < len(models.returns):
            bars_since = range(pending.bars + 1, models.bars + 1)
            another_is_due = any(is_due_by_count(forecaster.settings, count) for count in bars_since)
            models.restore_refits(SavedRefitPlan(pending, another_is_due))
        return bool(bars) or self._history.start_us == end_us > self._history.file_ends_us

    def _repeat_requests(self, start_us: int, only_if_to_come: bool) -> None:
        """Begin the refits that the clock, or changed settings, began after the bar that has just closed."""
        forecaster = self.forecaster
        for record in self._refits:
            is_of_this_bar = start_us < record.refit.end_us <= forecaster.end_us
            if is_of_this_bar and record.is_on_the_spot and not only_if_to_come:
                forecaster.fit_now()
        timed = [record.refit for record in self._refits] + ([self._pending] if self._pending else [])
        is_requested = any(each.takes_over is None and start_us < each.end_us <= forecaster.end_us for each in timed)
        if is_requested and forecaster.models.pending_refit is None:
            forecaster.request_refit()

    def _refit_due(self, bar: AdjustedBar) -> RefitResult | None:
        """The result of the pending refit, if that takes over at `bar`."""
        models = self.forecaster.models
        pending = models.pending_refit
        if pending is None:
            return None
        if pending.takes_over is None:
            timed = [each for each in self._refits if each.refit.takes_over is None]
            is_due = any(each.refit.end_us <= pending.end_us < each.took_over_us <= bar.end_us for each in timed)
        else:
            is_due = pending.takes_over == models.bars + 1
        return replace(models.refit_job(), known=self._known_fits(pending)).run() if is_due else None

    def _known_fits(self, pending: PendingRefit) -> KnownFits | None:
        same = [each for each in self._refits if each.refit.end_us == pending.end_us and not each.is_on_the_spot]
        parameters = same[0].found if same and not self.is_affected.all() else None
        if parameters is None:
            return None
        return KnownFits(parameters, ~self.is_affected & np.array(same[0].refit.is_eligible))
