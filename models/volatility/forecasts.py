"""Beyond the next bar: expected paths, simulated ones, and the long run."""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads a subpackage on first use

from ..arrays import Floats
from ..distributions import Shape, lower_tail, strata
from .coefficients import ALPHA, AR, DELTA, GAMMA, MA, OMEGA, SCALE, SHIFT, SKEW, lags_of
from .driver import COLUMNS, MEMORY, U, V
from .model import Margin
from .state import Group, Margins

PATHS = 1024
_FINE = 1 << 14  # slices of a distribution that stand in for an integral over it
_MAX_SETTLING = 5000  # bars


def expected_path(margins: Margins, bars: int) -> tuple[Floats, Floats]:
    """The expected mean and variance of each of the next `bars` bars: bars by assets.

    A run through gaps gives them exactly for a recursion in h. Any other's variance is a mean over seeded paths.
    """
    gaps, memories = np.full((bars, len(margins.mean)), np.nan), margins.memories()
    mean, variance = np.tile(margins.mean, (bars, 1)), margins.copy().advance(gaps)[1]
    for group in margins.groups:
        mean[:, group.places] = group.run(gaps[1:, group.places])[1]
    for i, member in enumerate(margins.members):
        if member.model.first_order and member.row[SKEW] and member.row[GAMMA]:  # falls are not half the variance
            share, inputs = persistence(member), np.r_[variance[0, i], np.full(bars - 1, member.row[OMEGA])]
            variance[:, i] = scipy.signal.lfilter([1.0], [1.0, -share], inputs)
        elif not _linear(member) and not member.model.first_order:
            shocks = strata(PATHS, member.shape)[_orders(bars - 1)]
            variance[1:, i] = _paths(member, memories[i], shocks)[1][1:].mean(axis=1)
    return mean, variance


def _linear(member: Margin) -> bool:
    return member.model.quadratic and not (member.row[SKEW] and lags_of(member.row, GAMMA).any())


@lru_cache(maxsize=8)
def _orders(bars: int) -> np.ndarray:
    """Every bar has each slice of the distribution once, which leaves far less noise than independent draws."""
    return np.random.default_rng(0).permuted(np.tile(np.arange(PATHS), (bars, 1)), axis=1)


def _paths(member: Margin, memory: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each bar of `shocks` (bars by paths), and of the next."""
    paths = shocks.shape[1]
    memory = np.broadcast_to(memory.reshape(-1, MEMORY), (paths, member.model.lags, MEMORY))
    return Group(member.model, np.arange(paths), np.tile(member.row, (paths, 1)), memory).run(shocks, True)[1:]


def carry(margins: Margins, bars: int) -> Floats:
    """What a residual has added to the total return after 1, 2, ... bars: bars by assets, and 1 without ARMA terms."""
    weights, impulse = np.ones((bars, len(margins.mean))), np.ones(bars)
    for group in margins.groups:
        for place, row in zip(group.places, group.rows, strict=True):
            weights[:, place] = scipy.signal.lfilter(np.r_[1, lags_of(row, MA)], np.r_[1, -lags_of(row, AR)], impulse)
    return weights


def simulate(margins: Margins, shocks: Floats) -> Floats:
    """The returns that `shocks` (bars by paths) give the one member of `margins`."""
    (member,), (memory,) = margins.members, margins.memories()
    if member.model.first_order:
        copies = Margins([member] * shocks.shape[1], np.repeat(margins.variance, shocks.shape[1]))
        returns = np.empty(shocks.shape)
        for t, z in enumerate(shocks):
            returns[t] = copies.mean + np.sqrt(copies.variance) * z
            copies.advance(returns[t : t + 1])
        return returns
    mean, variance = _paths(member, memory, shocks)
    return mean[:-1] + np.sqrt(variance[:-1]) * shocks


def draw(random: np.random.Generator, shape: Shape, size: tuple[int, ...]) -> Floats:
    return lower_tail(np.maximum(random.random(size), 1e-300), shape)[0]


def persistence(member: Margin) -> float:
    """The share of a rise in x (see `coefficients`) that is expected to carry over, under the fitted distribution."""
    (model, row), news = member, (0.0, 0.0)
    if model.quadratic:
        news = 1.0, _falls(member.shape) if row[SKEW] else 0.5
    elif row[DELTA]:
        unit, tape = row.copy(), np.empty((1, _FINE + 1, COLUMNS))
        unit[OMEGA] = 1.0
        model.recursion.run(unit[None], model.terms[:0], strata(_FINE, member.shape)[None], True, tape)
        news = tape[0, :-1, U].mean(), tape[0, :-1, V].mean()
    weights = np.array([*news, 1.0, 0.0, 0.0])
    return float(row[model.terms[:, 0]] @ weights[model.terms[:, 1]])


@lru_cache(maxsize=4096)
def _falls(shape: Shape) -> float:
    """E[z^2; z < 0]."""
    return float(np.mean(np.minimum(strata.__wrapped__(_FINE, shape), 0.0) ** 2))


def half_life(share: float) -> float:
    """The bars after which a `share` carried over at each has halved."""
    return math.inf if share >= 1 - 1e-12 else math.log(0.5) / math.log(share) if share > 0 else 0.0


def long_run_variance(margins: Margins) -> float:
    """Where the forecasts of the one member of `margins` tend; infinity if they rise for ever."""
    (member,) = margins.members
    row, share = member.row, persistence(member)
    if member.model.quadratic and row[OMEGA]:
        level = (row[OMEGA] + row[ALPHA] * row[SHIFT] ** 2) * row[SCALE] ** 2
        return float(level / (1 - share)) if share < 1 - 1e-12 else math.inf
    if not member.model.quadratic and share >= 1:
        return math.inf
    bars = 2 * int(min(8 * member.model.lags * (half_life(share) + 10), _MAX_SETTLING))
    path = expected_path(margins, bars)[1]
    return float(path[-1, 0] if member.model.quadratic else path[bars // 2 :].mean())
