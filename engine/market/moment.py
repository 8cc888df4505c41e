"""Prices together with the time at which they hold, which is all that the value of a holding depends on."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.arrays import Flags, Floats
from ..bars.timeline import Timeline
from ..events import NEVER
from .entitlements import BarActions, Entitlements
from .option_adjustments import OptionAdjustments


@dataclass(frozen=True, eq=False)
class Moment:
    """A close, or a time in the bar after one. It never changes, and nothing may write to its arrays.

    Arrays are by symbol. `prices` are of shares as they were at that close, each with all that it has become since.
    """

    prices: Floats
    time_us: int = NEVER  # up to which time has passed: at a close, the bar's end
    timeline: Timeline | None = None  # None before the first close
    option_adjustments: OptionAdjustments | None = None  # as of that close
    before: "Moment | None" = None  # the moment that it follows from; None for a close
    is_quoted: Flags | None = None  # which prices are new since then
    actions: BarActions | None = None  # of the bar that it is in
    memo: dict[object, Any] = field(default_factory=dict, init=False)  # what instruments have worked out from it

    @classmethod
    def without_prices(cls, symbol_count: int) -> "Moment":
        return cls(np.full(symbol_count, np.nan))

    @property
    def close(self) -> "Moment":
        """The last one, which may be this."""
        return self if self.before is None else self.before.close

    @cached_property
    def day(self) -> float:
        """In days since 1970. It is whole at a date's last close, and NaN before the first close of all."""
        if self.timeline is None:
            return math.nan
        day = self.timeline.date_at(self.time_us)
        return day if self.before is None else max(day, self.before.day)

    @cached_property
    def paid(self) -> Entitlements:
        """The shares and the cash that one old share has become by now."""
        adjustments = () if self.actions is None else self.actions.adjustments
        so_far = tuple(each for each in adjustments if each.time_us < self.time_us and each.kind != "roll")
        return Entitlements.of(so_far, len(self.prices))

    def later(self, time_us: int, prices: Floats, is_quoted: Flags, actions: BarActions) -> "Moment":
        """In the bar after this close."""
        time_us = max(time_us, self.time_us)
        return replace(self, prices=prices, time_us=time_us, before=self, is_quoted=is_quoted, actions=actions)

    def moved_to(self, prices: Floats) -> "Moment":
        """The same time, had the prices been these."""
        return replace(self, prices=prices, before=self, is_quoted=np.abs(prices - self.prices) > 0)
