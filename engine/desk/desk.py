"""A universe's portfolios, kept up to date between closes without advancing the models."""

from bisect import insort

import numpy as np

from ...config.durations import DAY_US
from ...models.arrays import Floats
from ..actions import Adjustment, terms
from ..bars import Bars
from ..events import Update
from ..forecast import Forecast
from ..market import Market
from ..messages import Message, Stamp, rfc3339
from ..stored import DeskState
from ..watermark import NEVER
from . import limits
from .book import Book
from .instruments import Instruments
from .marks import Marks
from .valuation import Valuation
from .what_if import Standing

MAX_WAITING = 10_000


class Desk:
    """Messages made between closes collect in `outbox`."""

    def __init__(self, name: str, bars: Bars, market: Market) -> None:
        self._name, self._bars, self._market, self._settings = name, bars, market, market.settings
        portfolios = market.settings.portfolios
        views = {each: Instruments(market.settings, each) for each in {book.currency for book in portfolios.values()}}
        self.books = {name: Book(name, book, views[book.currency]) for name, book in portfolios.items()}
        self._currencies, self.state = market.settings.currencies(), DeskState()
        self.forecast: Forecast | None = None
        self.outbox: list[Message] = []
        self._marks: Marks | None = None
        bars.on_tick = self._tick if self.books else None

    @property
    def marks(self) -> Marks:
        """For the oldest open bar, or the one that can come next."""
        bars, marks = self._bars, self._marks
        end_us = bars.ends[0] if bars.ends else bars.timeline.following(self._market.end_us) if self.forecast else 0
        if marks is None or marks.end_us != end_us:
            self._marks = marks = Marks(bars, list(self.books.values()), self.closes, end_us)
        return marks

    @property
    def closes(self) -> Floats:
        return self._market.tape.prices

    def forget_marks(self) -> None:
        self._marks = None

    def is_marked_by(self, end_us: int) -> bool:
        """Whether ticks in that open bar move the portfolios."""
        return bool(self.books) and self.forecast is not None and end_us == self._bars.ends[0]

    def calm_until_us(self) -> int:
        """The time before which a tick publishes nothing, unless it brings a loss beyond VaR."""
        if self._marks is None or self._marks.end_us != self._bars.ends[0]:
            return NEVER
        return min([self.state.due_us, *(update.time_us or 0 for update in self.state.waiting[:1])])

    def note_ticks(self, count: int, time_us: int) -> None:
        self.state.events, self.state.time_us = self.state.events + count, time_us

    def _tick(self, place: int, time_us: int, price: float) -> None:
        state, marks, fresh = self.state, self._marks, False
        if self.forecast is None:
            return
        if marks is None or marks.end_us != self._bars.ends[0]:
            marks, fresh = self.marks, True
        alarm = marks.tick(place, time_us, price)
        traded = bool(state.waiting) and self.apply_updates(time_us + 1)
        state.events, state.time_us = state.events + 1, time_us
        if traded or time_us >= state.due_us:
            pace_us = self._settings.mark_every_us
            state.due_us = time_us - time_us % pace_us + pace_us
            self.revalue(judge_limits=True)
        elif alarm or fresh:
            self._revalue_exceptions()

    def update(self, update: Update, now_us: int) -> str | None:
        """Take new holdings now, or when ticks or closes reach their time. Returns why it cannot, if so."""
        if (reason := self.objection(update)) is not None:
            return reason
        if len(self.state.waiting) >= MAX_WAITING:
            return f"{MAX_WAITING} changes of position are waiting for their time already"
        if (time_us := update.time_us) is None:
            self._apply(update, now_us)
            return None
        insort(self.state.waiting, update, key=lambda each: each.time_us or 0)
        marks = self.marks
        live = now_us - DAY_US < time_us <= now_us and (time_us < marks.end_us or not self._bars.ends)
        self.apply_updates(time_us + 1 if live else max(self._market.end_us, marks.time_us + 1))
        return None

    def objection(self, update: Update) -> str | None:
        """Why these holdings cannot be valued, if so."""
        book = self.books.get(update.portfolio)
        if book is None:
            return f"there is no portfolio {update.portfolio[:200]!r}; add it to the settings"
        if unknown := [
            symbol for symbol in (*update.positions, *update.weights) if symbol not in book.instruments.places
        ]:
            return f"{unknown[0][:200]!r} is not in the universe's symbols"
        try:
            self._currencies.check(book.settings.currency, update.positions, update.weights, update.cash)
        except ValueError as error:
            return str(error)[:400]
        return None

    def apply_updates(self, before_us: int) -> bool:
        """Apply the waiting changes that are dated before `before_us`. Returns whether there were any."""
        waiting, events = self.state.waiting, self.state.events
        while waiting and (time_us := waiting[0].time_us or 0) < before_us:
            self._apply(waiting.pop(0), time_us)
        return self.state.events > events

    def _apply(self, update: Update, time_us: int) -> None:
        state, marks = self.state, self.marks
        self.books[update.portfolio].update(update, self.closes, marks.prices, marks.shares)
        state.events, state.traded, state.time_us = state.events + 1, True, time_us

    @property
    def unpublished(self) -> bool:
        """Whether ticks or trades have come since the portfolios were last published."""
        return self.forecast is not None and self.state.events > self.state.published

    def revalue(self, judge_limits: bool) -> None:
        """Publish every portfolio at the latest prices."""
        self._publish("mark", list(self.books.values()), judge_limits)
        self.state.published, self.state.traded = self.state.events, False

    def _revalue_exceptions(self) -> None:
        closes, prices = self.closes, self.marks.prices
        if books := [book for book in self.books.values() if book.exceeded(book.profits(closes, prices)[1])]:
            self._publish("alarm", books, judge_limits=True)

    def _publish(self, occasion: str, books: list[Book], judge_limits: bool) -> None:
        forecast, marks, tape = self.forecast, self.marks, self._market.tape
        assert forecast is not None
        stamp, time = Stamp(self._name, marks.name), rfc3339(self.state.time_us)
        moves = tape.moves_to(np.where(marks.ticked, marks.prices, np.nan), tape.anchors)
        provisional = forecast.provisional(moves / np.sqrt(tape.span + tape.step_to(marks.end_us)))
        for book in books:
            now = Valuation(forecast, book.instruments, book.quantities, marks.prices)
            profits, moment = book.profits(tape.prices, marks.prices), (occasion, self.state.events)
            alerts = list(book.exceptions(stamp, time, *profits))
            if alerts:
                self.forget_marks()  # their watch on this level is done
            if judge_limits:
                alerts += limits.judge(stamp, moment, time, book.name, book.settings.limits, book.state, now)
            book.changed |= bool(alerts)
            closed = now.under_forecast(provisional).outcome(profits[0])
            header = stamp.header("portfolio", *moment, book.name)
            self.outbox += [book.result(header, now, profits, False, time=time, provisional=closed), *alerts]

    def close(
        self, stamp: Stamp, forecast: Forecast, closes: Floats, adjustments: tuple[Adjustment, ...]
    ) -> list[Message]:
        """End a bar that began at the prices `closes`."""
        self.forecast, self._marks, state = forecast, None, self.state
        shares, paid = terms(adjustments, len(closes))
        messages = [
            message for book in self.books.values() for message in book.close(stamp, forecast, closes, shares, paid)
        ]
        state.published, state.traded = state.events, False
        if self.books and self._bars.ends and not self._bars.ready and self.marks.ticked.any():  # came in the grace
            state.events, state.time_us = state.events + 1, self.marks.time_us
            self._revalue_exceptions()
        return messages

    def standing(self) -> Standing | None:
        if self.forecast is None or not self.books:
            return None
        holdings = {name: (book.instruments, book.quantities) for name, book in self.books.items()}
        as_of, marks = self._bars.timeline.name(self._market.end_us), self.marks
        return Standing(as_of, self.forecast, marks.prices.copy(), marks.shares, holdings)
