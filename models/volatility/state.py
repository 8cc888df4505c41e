"""Forecasts that advance one bar at a time: for one series, and for many side by side."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..jit import kernel
from .coefficients import ETA, GED, MU, SCALE
from .driver import COLUMNS, MEAN, MEMORY, S
from .likelihood import presample
from .model import Margin, Model
from .tuned.step import advance, first_variances, variances

_TAPE_LINES = 100_000  # a longer run is made in pieces
# A return after a long calm can be a thousand standard deviations (the franc on 2015-01-15). As a scenario it would
# swamp ES, and as a shock every correlation, for a whole window. The variance itself takes the full move.
MAX_SHOCK = 20.0


def standardise(residuals: Floats, variance: Floats) -> Floats:
    """Shocks z = e/s, capped at MAX_SHOCK. NaN where there is no return, or no positive variance."""
    return _standardise(residuals.ravel(), variance.ravel()).reshape(residuals.shape)


@kernel
def _standardise(residuals: Floats, variance: Floats) -> Floats:
    shocks = np.empty(residuals.size)
    for i in range(residuals.size):
        z = residuals[i] / math.sqrt(variance[i]) if variance[i] > 0.0 else math.nan
        shocks[i] = MAX_SHOCK if z > MAX_SHOCK else -MAX_SHOCK if z < -MAX_SHOCK else z
    return shocks


class Group(NamedTuple):
    """Series that share a model which is not first order."""

    model: Model
    places: Integers
    rows: Floats
    memory: Floats  # the last lines of each tape

    def run(self, inputs: Floats, shocks: bool = False) -> tuple["Group", Floats, Floats]:
        """The group after `inputs` (bars by series), and the mean and variance of each of those bars and the next."""
        lags, scale, memory, lines = self.model.lags, self.rows[:, SCALE, None], self.memory, []
        inputs, piece = inputs.T / (1.0 if shocks else scale), max(lags, _TAPE_LINES // len(self.rows))
        for start in range(0, max(inputs.shape[1], 1), piece):
            part = np.ascontiguousarray(inputs[:, start : start + piece])
            tapes = np.empty((len(part), lags + part.shape[1] + 1, COLUMNS))
            tapes[:, :lags, :MEMORY] = memory
            self.model.recursion.run(self.rows, self.model.terms, part, shocks, tapes)
            memory = tapes[:, -1 - lags : -1, :MEMORY].copy()
            lines.append(tapes[:, lags + bool(start) :, [MEAN, S]])
        mean, volatility = (np.concatenate(lines, axis=1) * scale[..., None]).T
        return self._replace(memory=memory), mean, volatility**2


class Margins:
    """The next bar's means and variances of many assets.

    `variance` is the whole state of a first-order member. Any other needs its entry in `memories`.
    """

    def __init__(self, members: Sequence[Margin], variance: Floats, memories: Sequence[Floats] = ()) -> None:
        self.members, self.variance = list(members), variance
        heads = np.array([member.row[: GED + 1] for member in members])
        self._heads, self.shapes, self.mean = heads[:, :ETA].T.copy(), heads[:, ETA:].copy(), heads[:, MU].copy()
        self.groups: list[Group] = []
        for model in dict.fromkeys(member.model for member in members if not member.model.first_order):
            places = np.array([i for i, member in enumerate(members) if member.model is model])
            memory = np.array([memories[i].reshape(model.lags, MEMORY) for i in places])
            self.groups.append(Group(model, places, np.array([members[i].row for i in places]), memory))
        if self.groups:
            self.advance(np.empty((0, len(members))))

    @classmethod
    def before(cls, member: Margin, returns: Floats) -> "Margins":
        """One series before its first return, with every presample term at its mean over `returns`."""
        (model, row), first = member, int(np.argmin(np.isnan(returns)))
        if model.first_order:
            return cls([member], variances(row, returns, len(returns))[first : first + 1])
        line = np.full(MEMORY, np.nan)
        if not np.isnan(returns[first]):
            line = presample(model, row, returns[first:] / row[SCALE])[0]
        return cls([member], np.empty(1), [np.tile(line, model.lags)])

    @classmethod
    def filter(cls, members: Sequence[Margin], returns: Floats) -> tuple["Margins", Floats, Floats]:
        """The margins after `returns` (bars by assets), and each bar's residual and variance: NaN before the first."""
        heads = np.array([member.row[:ETA] for member in members]).T.copy()
        last, memories = first_variances(heads, returns), list[Floats]([np.zeros(0)] * len(members))
        residuals, past = returns - heads[MU], np.empty(returns.shape)
        advance(heads, last, returns, past)
        for i, (member, late) in enumerate(zip(members, np.isnan(returns[0]).tolist(), strict=True)):
            if late or not member.model.first_order:  # so that pass did not serve it
                series = returns[:, i].copy()
                one, first = cls.before(member, series), int(np.argmin(np.isnan(series)))
                residuals[first:, i : i + 1], past[first:, i : i + 1] = one.advance(series[first:].reshape(-1, 1))
                past[:first, i], last[i], memories[i] = np.nan, one.variance[0], one.memories()[0]
        return cls(members, last, memories), residuals, past

    def memories(self) -> list[Floats]:
        """Each member's state beyond its variance."""
        memories: list[Floats] = [np.zeros(0)] * len(self.members)
        for group in self.groups:
            for place, memory in zip(group.places.tolist(), group.memory, strict=True):
                memories[place] = memory.ravel()
        return memories

    def copy(self) -> "Margins":
        other = copy.copy(self)
        other.variance = self.variance.copy()
        return other

    def advance(self, returns: Floats) -> tuple[Floats, Floats]:
        """Step through `returns` (bars by assets); returns each bar's residual, and the variance that it was given."""
        residuals, past = returns - self.mean, np.empty(returns.shape)
        advance(self._heads, self.variance, returns, past)
        if self.groups:
            self.mean, self.groups = self.mean.copy(), self.groups.copy()
            for k, group in enumerate(self.groups):
                self.groups[k], mean, variance = group.run(returns[:, group.places])
                residuals[:, group.places], past[:, group.places] = returns[:, group.places] - mean[:-1], variance[:-1]
                self.mean[group.places], self.variance[group.places] = mean[-1], variance[-1]
        return residuals, past


def path(member: Margin, returns: Floats, sample: int | None = None) -> tuple[Floats, Floats]:
    """One series' mean and variance in each bar and the next. The presample is from the first `sample` bars, or all."""
    if member.model.first_order:
        return np.full(len(returns) + 1, member.row[MU]), variances(member.row, returns, sample or len(returns))
    first, found = int(np.argmin(np.isnan(returns))), np.full((2, len(returns) + 1, 1), np.nan)
    found[:, first:] = Margins.before(member, returns[:sample]).groups[0].run(returns[first:, None])[1:]
    return found[0, :, 0], found[1, :, 0]


class VolatilityState:
    """One series' forecast for its next bar, in the units of the fitted returns."""

    def __init__(self, margins: Margins) -> None:
        self._margins = margins.copy()

    def update(self, value: float) -> None:
        """Take in one bar's return, or NaN for a bar without one. Infinity raises ValueError and changes nothing."""
        if math.isinf(value):
            raise ValueError("the return is infinite; use NaN for a gap")
        self._margins.advance(np.array([[value]], dtype=np.float64))

    @property
    def mean(self) -> float:
        return float(self._margins.mean[0])

    @property
    def variance(self) -> float:
        return float(self._margins.variance[0])

    @property
    def volatility(self) -> float:
        return math.sqrt(self.variance)
