"""From each bar's prices to the returns that the models take in."""

import math

import numpy as np

from ..config.durations import DAY_US
from ..config.universe import UniverseSettings
from ..models.arrays import Flags, Floats
from ..models.outcomes import STUCK_CHANCE, STUCK_RUN
from .actions import terms
from .bars import Bar
from .season import Season
from .timeline import Timeline
from .watermark import NEVER

_LONGEST_CLOSURE_US = 14 * DAY_US


class Tape:
    """A return is a log return or, for an instrument in `differences`, a change of price."""

    VECTORS = ("prices", "anchors", "moves", "span", "quiet", "unchanged", "zeros", "counts")

    def __init__(self, settings: UniverseSettings) -> None:
        assets, self._bar_us = len(settings.symbols), settings.bar_us
        self.timeline = Timeline(settings)
        self.season = Season(settings, self.timeline)
        self.differences = np.array([settings.instrument(symbol).differences for symbol in settings.symbols])
        self.end_us = NEVER  # of the last bar
        self.prices = np.full(assets, np.nan)  # the last known
        self.anchors = np.full(assets, np.nan)  # the last that a return can start from
        self.moves = np.full(assets, np.nan)  # the last bar's returns, whole across a gap
        self.span = np.zeros(assets)  # the variance, in average bars, since each last had a fresh price
        self.quiet = np.zeros(assets)  # the same as a count of bars
        self.unchanged = np.zeros(assets)  # the current run of prices equal to the one before
        self.zeros, self.counts = np.zeros(assets), np.zeros(assets)  # of the returns given to the models
        self.wanted_days = {scenario.day for scenario in settings.scenarios.values() if scenario.date}
        self.episodes: dict[int, Floats] = {}  # the returns of those days, NaN for an asset that had none

    def recall_episodes(self, settings: UniverseSettings, history: list[Bar]) -> None:
        """Take the wanted days that had passed before they were wanted from `history`."""
        if self.wanted_days - self.episodes.keys():
            past = Tape(settings)
            for bar in history:
                if bar.end_us <= self.end_us:
                    past.record(bar)
            self.episodes = past.episodes | self.episodes

    def moves_to(self, prices: Floats, anchors: Floats) -> Floats:
        """NaN where there is no price, or none that has a logarithm."""
        ratios = np.where((prices > 0) & ~self.differences, prices, np.nan) / anchors
        return np.where(self.differences, prices - anchors, np.log(ratios))

    def nonpositive(self) -> Flags:
        return (self.prices <= 0) & ~self.differences

    def stuck(self) -> Flags:
        """The assets whose price has been unchanged for too long to believe. To the models they have no price."""
        share = (self.zeros + 1) / (self.counts + 2)
        return (self.unchanged >= STUCK_RUN) & (self.unchanged * np.log(share) < math.log(STUCK_CHANCE))

    def step_to(self, end_us: int) -> float:
        """The variance, in average bars, of the step to the bar that ends at `end_us`."""
        if self.end_us == NEVER:
            return 1.0
        if end_us - self.end_us > _LONGEST_CLOSURE_US:
            return (end_us - self.end_us) / self._bar_us * 5 / 7
        return self.season.factor(end_us, self.end_us)

    def record(self, bar: Bar) -> Floats:
        """The bar's returns, each brought to the variance of one average bar; NaN for a gap."""
        if bar.adjustments:
            shares, paid = terms(bar.adjustments, len(self.prices))
            self.prices, self.anchors = (self.prices - paid) / shares, (self.anchors - paid) / shares
            self.anchors[(self.anchors <= 0) & ~self.differences] = np.nan
        usable = np.where(self.differences, ~np.isnan(bar.prices), bar.prices > 0)
        self.moves = moves = self.moves_to(bar.prices, self.anchors)
        self.unchanged = np.where(np.isnan(moves), self.unchanged, (self.unchanged + 1) * (moves == 0))
        fresh, spans = usable & ~self.stuck(), self.span + self.step_to(bar.end_us)
        returns = np.where(fresh, moves / np.sqrt(spans), np.nan)
        if self.end_us != NEVER:
            adjacent = fresh & (self.quiet == 0) & (bar.end_us - self.end_us <= _LONGEST_CLOSURE_US)
            self.season.learn(bar.end_us, self.end_us, np.where(adjacent, moves, np.nan))
        if self.wanted_days and (day := self.timeline.day(bar.end_us)) in self.wanted_days:
            so_far = self.episodes.get(day, np.full(len(moves), np.nan))
            self.episodes[day] = np.where(np.isnan(moves), so_far, np.nan_to_num(so_far) + moves)
        self.span, self.quiet = np.where(fresh, 0.0, spans), np.where(fresh, 0.0, self.quiet + 1)
        self.zeros, self.counts = self.zeros + (returns == 0), self.counts + ~np.isnan(returns)
        self.prices = np.where(np.isnan(bar.prices), self.prices, bar.prices)
        self.anchors, self.end_us = np.where(usable, bar.prices, self.anchors), bar.end_us
        return returns
