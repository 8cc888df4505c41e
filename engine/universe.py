"""One universe: sealed bars in, messages out, and when to refit."""

from collections.abc import Iterable

import numpy as np

from ..config.universe import UniverseSettings
from .bars import Bar, Bars
from .forecast import Forecast, asset_exceptions
from .market import Market
from .messages import Message, Stamp, bar_name
from .portfolio import Book
from .refit import Parameters, RefitResult, refilter
from .stored import AssetsInForce, Pending
from .verdicts import model_message, refit_alerts


class Universe:
    """Prices go into `bars`. While it has one ready, call `close`, with the pending refit's result once there is one.

    A refit is pending when `market.pending` is set. The caller runs `market.refit_job()` wherever it likes.
    """

    def __init__(self, name: str, settings: UniverseSettings) -> None:
        self.name, self.settings = name, settings
        self.bars, self.market = Bars(settings), Market(settings)
        self.books = [Book(book, portfolio, settings.symbols) for book, portfolio in settings.portfolios.items()]
        self.in_force: AssetsInForce | None = None
        self.closings: list[tuple[Bar, Pending | None, Parameters | None]] | None = None  # kept if there is a journal
        self.refit_due = False  # asked for while another was pending

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.name, bar_name(self.market.end_us, self.settings.daily))

    @property
    def needs_refit_result(self) -> bool:
        """Whether the pending refit is fixed to take over at the next bar, which therefore has to wait for it."""
        return self.market.pending is not None and self.market.pending.takes_over == self.market.bars + 1

    def warm_start(self, history: Iterable[Bar]) -> list[Message]:
        """Take in past bars at once and fit to them. Returns the messages of the last."""
        market = self.market
        for bar in history:
            market.record(bar)
        if market.bars < 0:
            return []
        self.bars.sealed_us = market.end_us
        return self.fit_now() + self._results()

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
        bar, old, pending, in_force = self.bars.pop(), market.parameters, market.pending, self.in_force
        market.advance(bar, result)
        if self.closings is not None:
            self.closings.append((bar, pending, result and result.parameters))
        messages = self._announce(old, result, pending.end_us) if result and pending else []
        messages += self._results()
        if in_force is not None:
            messages += asset_exceptions(self.stamp, self.settings.symbols, in_force, market.moves)
        self.plan_refit()
        return messages

    def _announce(self, old: Parameters, result: RefitResult, fitted_to_us: int) -> list[Message]:
        fitted_to = bar_name(fitted_to_us, self.settings.daily)
        model = model_message(self.stamp, self.settings, result.parameters, fitted_to)
        return [model, *refit_alerts(self.stamp, self.settings, old, result)]

    def latest(self) -> list[Message]:
        """The last bar's asset and portfolio results, computed again."""
        if self.market.bars < 0:
            return []
        stamp, forecast = self.stamp, Forecast(self.settings, self.market)
        return [*forecast.assets(stamp), *(book.result(stamp, forecast) for book in self.books)]

    def _results(self) -> list[Message]:
        stamp, forecast = self.stamp, Forecast(self.settings, self.market)
        self.in_force = forecast.in_force()
        messages: list[Message] = [*forecast.assets(stamp), *forecast.covariance(stamp)]
        for book in self.books:
            messages += book.close(stamp, forecast)
        return messages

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
