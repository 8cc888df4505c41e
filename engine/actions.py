"""Splits and dividends, from their announcement until their bar closes."""

import numpy as np

from ..config.durations import DAY_US, epoch_day
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from .events import Action
from .timeline import Timeline
from .watermark import NEVER

MAX_WAITING = 10_000
Adjustment = tuple[int, str, float]  # the symbol's place, the kind and the size
Key = tuple[int, str, str]  # the time, the kind and the symbol; a dividend sorts before a split of the same time


def terms(adjustments: tuple[Adjustment, ...], assets: int) -> tuple[Floats, Floats]:
    """For each share held before them: how many there are now, and the money paid out."""
    shares, paid = np.ones(assets), np.zeros(assets)
    for place, kind, size in adjustments:
        if kind == "split":
            shares[place] *= size
        else:
            paid[place] += size * shares[place]
    return shares, paid


class Actions:
    def __init__(self, settings: UniverseSettings, timeline: Timeline) -> None:
        self._timeline, self._passed_us = timeline, NEVER
        self._places = {symbol: place for place, symbol in enumerate(settings.symbols)}
        self.announced: dict[Key, float] = {}  # a repeated announcement replaces the first
        self._declared = {
            self._key(Action(symbol, epoch_day(action.date) * DAY_US, True, kind, size)): size
            for symbol, instrument in settings.instruments.items()
            for action in instrument.actions
            for kind, size in (("dividend", action.dividend), ("split", action.split))
            if size is not None
        }

    def _key(self, action: Action) -> Key:
        time_us = action.time_us
        if action.dated:
            time_us = (self._timeline.hours(time_us) or (time_us - time_us % DAY_US,))[0]
        return time_us, action.kind, action.symbol

    def announce(self, action: Action, sealed_us: int) -> str | None:
        """Returns why it cannot be honoured, if so. One for a symbol of another universe is dropped."""
        if action.symbol not in self._places:
            return None
        if (key := self._key(action))[0] < sealed_us:
            return f"the {action.kind} is dated in a bar that has closed; announce it before its first price"
        if len(self.announced) >= MAX_WAITING and key not in self.announced:
            return f"{MAX_WAITING} splits and dividends are waiting already"
        self.announced[key] = action.size
        return None

    def before(self, end_us: int) -> tuple[Adjustment, ...]:
        """Those since the last closed bar, up to `end_us`, in order."""
        due = sorted(
            each for each in (self._declared | self.announced).items() if self._passed_us <= each[0][0] < end_us
        )
        return tuple((self._places[symbol], kind, size) for (_, kind, symbol), size in due)

    def pass_to(self, end_us: int) -> None:
        self._passed_us = end_us
        for key in [key for key in self.announced if key[0] < end_us]:
            del self.announced[key]
