"""One universe: sealed bars in, messages out, and when to refit."""

from collections.abc import Callable, Iterable

import numpy as np

from ..config.durations import DAY_US
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from . import assets
from .actions import Adjustment, terms
from .bars import Bar, Bars
from .desk.desk import Desk
from .desk.valuation import Valuation
from .events import Action
from .forecast import Forecast
from .market import Market
from .messages import Alert, Message, Stamp, rfc3339
from .recent import Recent
from .refit import Parameters, RefitResult, refilter
from .stored import AssetsInForce, Pending
from .verdicts import model_message, refit_alerts


class Universe:
    """Prices go into `bars`. While it has one ready, call `close`, with the pending refit's result once there is one.

    A refit is pending when `market.pending` is set. The caller runs `market.refit_job()` wherever it likes.
    """

    def __init__(self, name: str, settings: UniverseSettings, market: Market | None = None) -> None:
        self.name, self.settings = name, settings
        self.bars, self.market = Bars(settings), market or Market(settings)
        self.desk = Desk(name, self.bars, self.market)
        self.in_force: AssetsInForce | None = None
        self.closings: list[tuple[Bar, Pending | None, Parameters | None]] | None = None  # kept if there is a journal
        # A backtest's: it takes each close's forecast, last prices and adjustments, and no results are published.
        self.recorder: Callable[[Forecast, Floats, tuple[Adjustment, ...]], None] | None = None
        self.recent = Recent()
        self.refit_due = False  # asked for while another was pending
        self.silences = 0  # starts and ends of a silent feed
        self._heard: tuple[int, int] | None = None  # the count of prices, and when it last grew

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.name, self.bars.timeline.name(self.market.end_us))

    @property
    def needs_refit_result(self) -> bool:
        """Whether the pending refit is fixed to take over at the next bar, which therefore has to wait for it."""
        return self.market.pending is not None and self.market.pending.takes_over == self.market.bars + 1

    def warm_start(self, history: Iterable[Bar]) -> list[Message]:
        """Take in past bars at once and fit to them. Returns the messages of the last."""
        market, closes = self.market, self.market.tape.prices
        for bar in history:
            shares, paid = terms(bar.adjustments, len(closes))
            closes = (market.tape.prices - paid) / shares  # the holdings in the settings are those after it
            market.record(bar)
        if market.bars < 0:
            return []
        self.bars.sealed_us = market.end_us
        self.bars.actions.pass_to(market.end_us)
        for place in np.flatnonzero(~np.isnan(market.tape.prices)).tolist():
            self.bars.prints.restart_from(place, float(market.tape.prices[place]))
        return self.fit_now() + self._results(closes, ())

    def fit_now(self) -> list[Message]:
        """Refit on the spot, and rebuild the models' state from the window."""
        market, old = self.market, self.market.parameters
        if not len(market.returns.rows):
            return []
        market.begin_refit(0)
        job = market.refit_job()
        result = job.run()
        if result.filtered is None:  # the state is rebuilt all the same, so parameters that had a version get a new one
            parameters = result.parameters._replace(version=old.version + bool(old.version))
            result = RefitResult(parameters, refilter(parameters, job.returns), result.error)
        market.take_over(result)
        return self._announce(old, result, market.end_us)

    def close(self, result: RefitResult | None = None) -> list[Message]:
        """Close the oldest sealed bar."""
        market = self.market
        assert result is not None or not self.needs_refit_result
        self.desk.apply_updates(self.bars.ends[0])
        tape, before, in_force = market.tape, self.desk.forecast, self.in_force
        bar, old, pending, closes, quiet = self.bars.pop(), market.parameters, market.pending, tape.prices, tape.quiet
        market.advance(bar, result)
        if self.closings is not None:
            self.closings.append((bar, pending, result and result.parameters))
        messages = self.between_closes()
        if result and pending:
            messages += self._announce(old, result, pending.end_us)
        messages += self._results(closes, bar.adjustments)
        if in_force is not None and before is not None:
            messages += assets.asset_exceptions(self.stamp, self.settings.symbols, in_force, tape.moves)
            messages += assets.price_alerts(self.stamp, before, quiet, tape)
        self.plan_refit()
        return messages + self.between_closes()

    def announce(self, action: Action) -> str | None:
        """Take in a split or dividend. Returns why it cannot be honoured, if so."""
        self.desk.forget_marks()
        return self.bars.actions.announce(action, self.bars.sealed_us)

    def between_closes(self) -> list[Message]:
        """What ticks and trades have given since the last call."""
        messages, self.desk.outbox = self.desk.outbox, []
        return messages

    def remember(self, messages: list[Message]) -> Recent:
        """Add messages that are being published to `recent`. Returns what is new."""
        news = self.recent.news(messages)
        self.recent = self.recent.then(news)
        return news

    def overdue(self, now_us: int) -> bool:
        """Whether the bar after the last should have closed longer ago than a feed may be silent."""
        due_us = self.bars.timeline.following(self.market.end_us) if self.market.bars >= 0 else now_us
        return now_us - due_us > self.settings.grace_us + self.settings.silence_us

    def listen(self, now_us: int, elapsed_us: int) -> list[Message]:
        """Raise or clear the alert for a feed that gives no prices while its market is open."""
        count, timeline, silent = self.bars.counts["accepted"], self.bars.timeline, self.silences % 2
        if self._heard is None or (self.settings.silence_us < DAY_US and timeline.bar(now_us) is None):
            self._heard = self._heard[0] if self._heard else 0, elapsed_us
        if heard := count > self._heard[0]:
            self._heard = count, elapsed_us
        if not (heard if silent else elapsed_us - self._heard[1] >= self.settings.silence_us):
            return []
        self.silences += 1
        header = Stamp(self.name, timeline.name(timeline.following(now_us))).header("alert", "stale", self.silences)
        reason = None if silent else "the feed is silent"
        return [Alert(*header, "stale", "cleared" if silent else "breach", time=rfc3339(now_us), reason=reason)]

    def _announce(self, old: Parameters, result: RefitResult, fitted_to_us: int) -> list[Message]:
        fitted_to = self.bars.timeline.name(fitted_to_us)
        model = model_message(self.stamp, self.settings, result.parameters, fitted_to)
        return [model, *refit_alerts(self.stamp, self.settings, old, result)]

    def latest(self) -> list[Message]:
        """The last bar's asset and portfolio results, computed again on the holdings as they are now."""
        if (forecast := self.desk.forecast) is None:
            return []
        stamp, books = self.stamp, self.desk.books.values()
        finals = [
            book.final(stamp, Valuation(forecast, book.instruments, book.quantities, forecast.prices)) for book in books
        ]
        return [*assets.asset_results(stamp, forecast, self.market.tape.moves), *finals]

    def _results(self, closes: Floats, adjustments: tuple[Adjustment, ...]) -> list[Message]:
        stamp, forecast, every = self.stamp, Forecast(self.market), self.settings.covariance_every_bars
        if self.recorder is not None:
            self.recorder(forecast, closes, adjustments)
            return []
        self.in_force = assets.in_force(forecast)
        messages: list[Message] = [*assets.asset_results(stamp, forecast, self.market.tape.moves)]
        if every and (self.market.bars % every == 0 or self.desk.forecast is None):
            messages += assets.covariance_parts(stamp, forecast)
        return messages + self.desk.close(stamp, forecast, closes, adjustments)

    def plan_refit(self) -> None:
        """After a bar: begin a refit if the count of bars, or an asset's first fit, calls for one."""
        market, every = self.market, self.settings.refit.every_bars
        past_warming = market.bars - self.settings.min_history
        self.refit_due |= bool(every and past_warming >= 0 and past_warming % every == 0)
        if market.pending is None and ((first := market.awaits_first_fit()) or self.refit_due):
            market.begin_refit(self.settings.refit_delay_bars if first or every else None)
            self.refit_due = False

    def request_refit(self) -> None:
        """The schedule's call: refit now, or after the one that is pending, and take over when done."""
        if self.market.pending is not None:
            self.refit_due = True
        elif np.any(self.market.baseline.count >= self.settings.min_history):
            self.market.begin_refit(None)
