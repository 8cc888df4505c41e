"""How the markets' calendars bear on one close's forecast: closures to come, and closes that are hours apart."""

from functools import cached_property

import numpy as np

from ...config.durations import SECOND_US
from ...models.arrays import Floats, Integers
from ...models.covariance.joint import CorrelationView
from ...models.covariance.lead_lag import LeadLag
from ..bars.timeline import Timeline
from ..symbols import SymbolTable
from .model_state import ModelState
from .returns import ReturnCalculator

_SAME_TIME_US = 50 * 60 * SECOND_US  # markets that close within this of each other close together


class Timing:
    """It never changes. A symbol's span is the number of bars that its next return will cover."""

    def __init__(
        self, symbols: SymbolTable, timeline: Timeline, calculator: ReturnCalculator, models: ModelState
    ) -> None:
        self._symbols = symbols
        self._timeline = timeline
        self._end_us = calculator.end_us
        none = np.zeros(len(symbols), dtype=bool)
        self.was_closed = none if calculator.closure is None else calculator.closure.is_closed  # in the last bar
        self.spans = np.ones(len(symbols))
        # A portfolio's risk in a bar has the whole span of a market that reopens in it, and one bar of any other.
        self.next_bar_spans = self.following_bar_spans = self.spans
        self.next_end_us: int | None = None  # of the next bar, if some market is closed in it
        self.will_be_closed = none

        coming = calculator.sessions_after(self._end_us)
        if coming is not None:
            closed_bars = np.where(calculator.state.gap_bars == 0, calculator.state.gap_variance, 0.0)
            self.spans = 1 + closed_bars + coming.spans
            if coming.closure is not None:
                self.next_end_us = coming.end_us
                self.will_be_closed = coming.closure.is_closed
            following = calculator.sessions_after(coming.end_us)
            stays_closed = none if following is None or following.closure is None else following.closure.is_closed
            self.next_bar_spans = np.where(self.will_be_closed, 1.0, self.spans)
            self.following_bar_spans = np.where(self.will_be_closed & ~stays_closed, self.spans, 1.0)

        if timeline.has_several_markets:
            self._shocks = models.shocks.last(models.window_bars)
            ends_us = models.ends_us[len(models.ends_us) - len(self._shocks) :]
            self._is_off_day = models.closures.are_off_days(ends_us)

    def booked_spans(self) -> Floats:
        """As they will be in the P&L of the bar at `next_end_us`, where an exchange that is closed moves nothing.

        What trades round the clock may still have the end of its last session in that bar.
        """
        spans = self.spans.copy()
        for calendar, indices in self._symbols.by_calendar.items():
            market = self._timeline.market(calendar)
            if market.is_exchange or market.calendar is None:
                spans[indices] *= ~self.will_be_closed[indices]
        return spans

    def synchronised(self, quoted: CorrelationView) -> CorrelationView:
        """As if all markets closed together."""
        return quoted if self._lead_lag is None else self._lead_lag.synchronised(quoted)

    @cached_property
    def _lead_lag(self) -> LeadLag | None:
        if not self._timeline.has_several_markets:
            return None
        markets = closing_order(self._symbols, self._timeline, self._timeline.day(self._end_us))
        is_known = len(markets) > 1 and len(self._shocks) == len(self._is_off_day) > 0
        return LeadLag(self._shocks[~self._is_off_day], markets) if is_known else None


def closing_order(symbols: SymbolTable, timeline: Timeline, day: int) -> list[Integers]:
    """The symbols in groups that close together, the earliest first."""
    closes_us = {calendar: timeline.market(calendar).usual_close_us(day) for calendar in symbols.by_calendar}
    groups: dict[int, Integers] = {}  # by the first close in each
    for calendar in sorted(closes_us, key=closes_us.__getitem__):
        close_us = closes_us[calendar]
        first_us = next((each for each in groups if close_us - each <= _SAME_TIME_US), close_us)
        groups[first_us] = np.union1d(
            groups.get(first_us, symbols.by_calendar[calendar]), symbols.by_calendar[calendar]
        )
    return list(groups.values())
