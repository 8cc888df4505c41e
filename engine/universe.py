"""The one door to the engine: events and clock readings in; messages, a read-only view and saved state out."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ..config.universe import UniverseSettings
from .backtest.record import BacktestRecord
from .backtest.recorder import BacktestRecorder
from .bars.merger import EventTimeMerger, IdleCheck
from .bars.open_bars import Tick
from .bars.runs import RunLimits, TickRun
from .events import (
    NEVER,
    Bar,
    Clock,
    CorporateAction,
    DecodedRecord,
    Event,
    InputPartition,
    PositionUpdate,
    RecordBatch,
)
from .market.alerts import symbol_alerts
from .market.closing import Closing
from .market.refit import RefitJob, RefitResult
from .market.results import asset_results, covariance_parts
from .messages import Message
from .portfolio.marks import LiveBar
from .rejects import RejectLimiter
from .saving import StateError
from .storage.journal import Journal, StateRecords
from .storage.owners import Owners
from .storage.recovery import recover
from .storage.state_log import StateLog
from .view import UniverseView

__all__ = ["IdleCheck", "RefitJob", "RefitResult", "Start", "StateError", "StateLog", "StateRecords", "Universe"]
_MAX_MESSAGES = 500  # from one call of `advance`
_NO_RUN_LIMITS = RunLimits(until_us=2**62, excluded_symbols=())


class Start(NamedTuple):
    """A universe that is ready for input."""

    universe: "Universe"
    messages: list[Message]  # to publish first
    offsets: dict[str, int]  # to read on from, by partition; one that is not there, from its beginning
    notes: list[str]  # on what changed settings rebuilt or dropped


class Universe:
    """A set of symbols with one bar clock, one covariance model, and the portfolios that hold them.

    It keeps no figure of its own. It passes each tick from the bars to the portfolios, and each close from the bars to
    the market to the portfolios, and gives out the messages that come of them. The same calls give the same messages.

    A caller names the partitions with `watch` and gives their records to `receive`. Then, while `has_sealed_bar`, it
    calls `close_bar`; otherwise while `can_advance`, `advance`; and otherwise `idle_check` and `rest`.
    """

    def __init__(self, owners: Owners, next_change: int = 0, recorder: BacktestRecorder | None = None) -> None:
        """Use `start`."""
        self.name = owners.name
        self.settings = owners.settings
        self._bars = owners.bars
        self._silence = owners.silence
        self._market = owners.market
        self._desk = owners.desk
        self._recent = owners.recent
        self._journal = Journal(owners, next_change)
        self._merger = EventTimeMerger(owners.bars, owners.symbols)
        self._rejects = RejectLimiter(owners.name, owners.bars.timeline)
        self._recorder = recorder
        self._last_live_bar: LiveBar | None = None

    @classmethod
    def start(
        cls,
        name: str,
        settings: UniverseSettings,
        history: Sequence[Bar] = (),
        saved: StateLog | None = None,
        backtest: bool = False,
    ) -> Start:
        """From what was `saved`, if that has any bar; or else from the `history`, which it fits at once.

        A `backtest` gives out only the messages of refits, and keeps each close's forecasts for `backtest_record`.
        Raises StateError for saved state that makes no sense, and InputError for settings that it cannot serve.
        """
        saved = saved or StateLog.read(())
        owners, messages, notes = recover(name, settings, saved.changes, history)
        universe = cls(owners, saved.next_number, BacktestRecorder(settings) if backtest else None)
        if not owners.market.has_bars and not len(owners.bars.open_bars):
            messages = universe._warm_start(history)
        return Start(universe, universe._give_out(messages), saved.offsets(), notes)

    def _warm_start(self, history: Sequence[Bar]) -> list[Message]:
        closing = self._market.start_from(history)
        if closing is None:
            return []
        self._bars.start_after(Bar(closing.forecast.end_us, closing.forecast.prices))
        return self._results(closing)

    def _give_out(self, messages: list[Message]) -> list[Message]:
        if messages:
            self._recent.add(messages)
        return messages

    # Input

    def watch(self, partitions: Sequence[InputPartition], clock: Clock) -> None:
        """Take records from exactly these partitions from now on. Records that were waiting must be given again."""
        self._merger.watch(partitions, clock)

    def receive(self, batches: dict[str, RecordBatch], behind: Collection[str], clock: Clock) -> None:
        """Queue some partitions' next records. `behind` are the partitions that have more at the source already."""
        self._merger.receive(batches, behind, clock)

    @property
    def needs_input(self) -> bool:
        """Whether it has nothing to do with what it has received."""
        return not self.has_sealed_bar and not self.can_advance

    def waiting_offsets(self) -> dict[str, int]:
        """Of the first record that has been received and not taken, for each partition that has one."""
        return self._merger.waiting_offsets()

    def full_partitions(self) -> set[str]:
        """Those that should not be read for now, as more than their share of records is waiting."""
        return self._merger.full_partitions()

    def idle_check(self, clock: Clock) -> IdleCheck | None:
        """When it cannot advance: the question whose answer could let it, if there is one."""
        return self._merger.idle_check(clock)

    def confirm_idle(self, check: IdleCheck) -> list[Message]:
        """The answer to `check` is yes."""
        return self._give_out(self._mark(self._merger.confirm_idle(check)))

    def end_input(self, clock: Clock) -> list[Message]:
        """No record is waiting and none will come, so every open bar is sealed."""
        return self._give_out(self._mark(self._bars.finish(clock.now_us)))

    def rest(self, clock: Clock) -> list[Message]:
        """If no input waits anywhere: publish what the last ticks or trades changed, and notice a silent feed."""
        if not self._merger.is_drained:
            return []
        messages: list[Message] = []
        if self._desk.note_rest(clock.elapsed_us):
            messages += self._desk.revalue_at_rest(self._live_bar())
        messages += self._silence.check(self._bars.counts.get("accepted", 0), clock)
        return self._give_out(messages)

    # A tick: from the bars to the portfolios

    @property
    def can_advance(self) -> bool:
        return self._merger.has_next

    def advance(self, clock: Clock) -> list[Message]:
        """Take waiting records in event time, until a bar is sealed, or none can go, or there are many messages."""
        merger = self._merger
        open_bars = self._bars.open_bars
        messages: list[Message] = []
        merger.end_hold(clock)
        while merger.has_next and not open_bars.has_sealed_bar and len(messages) < _MAX_MESSAGES:
            if merger.is_oldest_bar_due:
                messages += self._mark(merger.press_oldest_bar(clock))
                if open_bars.has_sealed_bar or not merger.has_next:
                    break
            elif merger.count_toward_run() and self._take_run(clock):
                continue
            partition, record = merger.pop()
            messages += self._take_record(partition, record, clock)
        return self._give_out(messages)

    def _take_record(self, partition: str, record: DecodedRecord, clock: Clock) -> list[Message]:
        messages: list[Message] = []
        refusal = None
        prices = record.only_prices()
        if prices:
            messages += self._mark(self._bars.add(partition, prices, clock))
        else:
            for event in record.events:
                objection = self._take_event(partition, event, clock, messages)
                refusal = refusal or objection
        reason = refusal or record.reason
        if reason is not None and record.origin is not None:
            messages += self._rejects.reject(record.origin, reason, clock.elapsed_us)
        return messages

    def _take_event(self, partition: str, event: Event, clock: Clock, messages: list[Message]) -> str | None:
        """Adds to `messages`. Returns why the event is refused, if it is."""
        if isinstance(event, PositionUpdate):
            return self._desk.take_update(event, self._live_bar(), self._market.end_us, clock.now_us)
        if isinstance(event, CorporateAction):
            self._last_live_bar = None
            self._desk.forget_marks()
            return self._market.announce(event, self._bars.open_bars.sealed_us)
        messages += self._mark(self._bars.add(partition, [event], clock))
        return None

    def _mark(self, ticks: Iterable[Tick]) -> list[Message]:
        """Hand the desk each tick as the bars yield it."""
        messages: list[Message] = []
        desk = self._desk
        for tick in ticks:
            if desk.is_live:
                messages += desk.take_tick(tick, self._live_bar())
        return messages

    def _take_run(self, clock: Clock) -> bool:
        """Take the next records all at once, if they are ticks that would give no message. Returns whether it did."""
        limits = self._desk.run_limits(self._live_bar()) if self._desk.is_live else _NO_RUN_LIMITS
        run = self._merger.plan_run(limits, clock)
        if run is not None and self._moves_portfolios(run):
            marking = run.marking_ticks
            calm_count = self._desk.count_calm_ticks(marking.symbols, marking.prices, self._live_bar())
            if calm_count < len(run.marking_rows):
                run = self._merger.plan_run(limits, clock, most_ticks=run.marking_rows.item(calm_count))
        self._merger.take_run(run, clock)
        if run is not None and self._moves_portfolios(run):
            marking = run.marking_ticks
            self._desk.take_calm_ticks(marking.symbols, marking.times_us, marking.prices, self._live_bar())
        return run is not None

    def _moves_portfolios(self, run: TickRun) -> bool:
        return self._desk.is_live and len(run.marking_rows) > 0

    def _live_bar(self) -> LiveBar:
        """It is kept until another bar is the oldest, a bar closes or a corporate action comes."""
        oldest = self._bars.open_bars.oldest
        if self._last_live_bar is not None and self._last_live_bar.open_bar is oldest:
            return self._last_live_bar
        if oldest is not None:
            end_us = oldest.end_us
        elif self._market.has_bars:
            end_us = self._bars.timeline.next_end_us(self._market.end_us)
        else:
            end_us = 0  # nothing is known of time yet
        self._last_live_bar = LiveBar(
            end_us=end_us,
            name=self._bars.timeline.name(end_us),
            open_bar=oldest,
            entitlements=self._market.entitlements_by(end_us),
            return_basis=self._market.calculator.basis(end_us),
        )
        return self._last_live_bar

    # A close: from the bars to the market to the portfolios

    @property
    def has_sealed_bar(self) -> bool:
        return self._bars.open_bars.has_sealed_bar

    def close_bar(self, refit: RefitResult | None = None) -> list[Message]:
        """Close the oldest sealed bar. `refit` may be given if `accepts_refit`, and must be if `needs_refit`."""
        open_bars = self._bars.open_bars
        assert open_bars.oldest is not None
        assert self.accepts_refit if refit else not self.needs_refit
        if self._desk.has_updates_before(open_bars.oldest.end_us):
            self._desk.apply_updates_before(open_bars.oldest.end_us, self._live_bar())

        closing = self._market.close(self._bars.pop_sealed(), refit)
        self._last_live_bar = None
        messages = self._results(closing)

        if self._desk.is_live and open_bars.oldest is not None and not open_bars.has_sealed_bar:
            messages += self._desk.take_early_ticks(self._live_bar())
        self._merger.resume()
        return self._give_out(messages)

    def _results(self, closing: Closing) -> list[Message]:
        if self._recorder is not None:
            self._recorder.record(closing, self._desk.settle(closing))
            return closing.announcements
        messages = [*closing.announcements, *asset_results(closing.stamp, closing.forecast)]
        every_bars = self.settings.covariance_every_bars
        if every_bars and (closing.bars % every_bars == 0 or closing.previous_forecast is None):
            messages += covariance_parts(closing.stamp, closing.forecast)
        messages += self._desk.close(closing)
        messages += symbol_alerts(closing)
        return messages

    # Refits. The caller runs the job wherever it likes, and gives its result to `close_bar`.

    @property
    def has_pending_refit(self) -> bool:
        return self._market.models.pending_refit is not None

    @property
    def needs_refit(self) -> bool:
        """Whether the pending refit is fixed to take over at the next bar, which therefore has to wait for it."""
        pending = self._market.models.pending_refit
        return pending is not None and pending.takes_over == self._market.models.bars + 1

    @property
    def accepts_refit(self) -> bool:
        """Whether the pending refit may take over at the next bar."""
        pending = self._market.models.pending_refit
        return pending is not None and (pending.takes_over is None or self.needs_refit)

    def refit_job(self) -> RefitJob:
        """The pending refit."""
        return self._market.models.refit_job()

    def request_refit(self) -> None:
        """The schedule's call: refit now, or after the one that is pending, and take over when done."""
        self._market.request_refit()

    # Saved state

    @property
    def is_snapshot_due(self) -> bool:
        """Whether the next save is a large one. Save again at once, and no result has to wait for it."""
        return self._journal.is_snapshot_due

    def save(self, offsets: dict[str, int]) -> StateRecords:
        """What has happened since the last save, which brought the input to `offsets`, as records for a StateLog."""
        return self._journal.write(offsets)

    # Reading

    @property
    def bar_count(self) -> int:
        """How many have closed."""
        return self._market.models.bars + 1 if self._market.has_bars else 0

    @property
    def last_bar_us(self) -> int | None:
        """The end of the last closed bar."""
        return self._market.end_us if self._market.has_bars else None

    @property
    def sealed_bar_us(self) -> int | None:
        """The end of the bar that `close_bar` would close."""
        open_bars = self._bars.open_bars
        return open_bars.oldest.end_us if open_bars.oldest is not None and open_bars.has_sealed_bar else None

    @property
    def watermark_us(self) -> int | None:
        """The event time that the input has passed."""
        time_us = max(self._bars.watermark.certain_us(), self._bars.open_bars.sealed_us)
        return None if time_us == NEVER else time_us

    def outcomes(self) -> dict[str, int]:
        """How many prices and records have had each outcome that any has."""
        rejected = {"rejected": self._rejects.rejected} if self._rejects.rejected else {}
        return dict(self._bars.counts) | rejected

    def view(self, now_us: int) -> UniverseView:
        portfolios = self._desk.snapshot(self._market.stamp.as_of, self._live_bar()) if self._desk.is_live else None
        return UniverseView(
            settings=self.settings,
            outcomes=self.outcomes(),
            suppressed_rejects=self._rejects.suppressed,
            bar_count=self.bar_count,
            last_bar_us=self.last_bar_us,
            watermark_us=self.watermark_us,
            open_bars=len(self._bars.open_bars),
            is_silent=self._silence.is_silent,
            is_overdue=self._is_overdue(now_us),
            model_version=self._market.models.parameters.version,
            forecast=self._market.forecast,
            portfolios=portfolios,
            recent=self._recent.recent,
        )

    def _is_overdue(self, now_us: int) -> bool:
        if not self._market.has_bars:
            return False
        due_us = self._bars.timeline.next_end_us(self._market.end_us) + self.settings.grace_us
        return now_us - due_us > self.settings.silence_us

    def last_results(self) -> list[Message]:
        """The last close's asset and portfolio results, computed again on the holdings as they are now.

        They are for showing after a restart, and not for publishing.
        """
        forecast = self._market.forecast
        if forecast is None:
            return []
        return [*asset_results(self._market.stamp, forecast), *self._desk.last_results(self._market.stamp, forecast)]

    def backtest_record(self) -> BacktestRecord:
        """Of a universe that was started as a backtest."""
        assert self._recorder is not None
        return self._recorder.finish(self._market.models.bars, self._market.models.parameters.verdicts)
