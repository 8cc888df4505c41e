"""Closes that look wrong: a slipped decimal or another unit, and a spike that the next close undoes."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...models.arrays import Flags, Floats
from ..saving import Count, Time, pack, require_size, unpack_row
from ..symbols import Reindexing

_LOG_TEN = math.log(10)
_DECAY = 0.94
_MAX_SQUARED_SHOCK = 16.0  # so that one great move does not hide the next
_MIN_RETURNS = 10  # before a symbol's own volatility is used
_UNKNOWN_VOLATILITY = 0.03  # in its place, as a share of the price
SMALLEST_SPIKE = 0.25  # a log return. Markets do fall by a fifth and come back, so nothing smaller is looked at
_SPIKE_VOLATILITIES = 12
_UNDONE_SHARE = 0.25  # of a spike, at most, is left at the next close
_UNIT_VOLATILITIES = 8  # a move of fewer is never doubted
_HIDDEN_VARIANCES = 2.5  # a missed square of so many typical ones moves VaR by about a tenth
_HIDDEN_DECAY = 0.94
_USUAL_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
SMALLEST_SPLIT_MOVE = 0.35  # these three are log returns
_LEAST_SPLIT_TOLERANCE = 0.02
_MOST_SPLIT_TOLERANCE = 0.1


def unit_factor(price: float, last_price: float, volatility: float) -> float | None:
    """The power of ten that `price` looks to be off by, if any. `volatility` is a share of `last_price`.

    The calmer a symbol, the nearer to that power it must come, so that a broken peg is not taken for one. A fall to a
    tenth is never doubted, and a deeper one only narrowly: shares do collapse.
    """
    if not (price * last_price > 0 and 0 < price / last_price < math.inf):
        return None
    move = math.log(price / last_price)
    power = round(move / _LOG_TEN)
    if power in (0, -1) or max(abs(move), price / last_price - 1) < _UNIT_VOLATILITIES * volatility:
        return None
    if power > 1:
        tolerance = 0.5
    elif power == 1:
        tolerance = min(25 * volatility, 0.35)
    else:
        tolerance = min(12 * volatility, 0.25)
    return 10.0**power if abs(move - power * _LOG_TEN) < max(tolerance, 0.002) else None


def undoes(move: float, earlier_move: float) -> bool:
    return abs(earlier_move + move) < _UNDONE_SHARE * abs(earlier_move)


def describe_factor(factor: float) -> str:
    size = f"{factor:.0f} times" if factor > 1 else f"1/{1 / factor:.0f} of"
    return f"it is about {size} the last good price, which looks like a slipped decimal point or a change of unit"


def likely_split(move: float, volatility: float) -> float | None:
    """The shares that one became, if a log return is within three volatilities of a usual split's, and over six."""
    misses = np.abs(abs(move) - _USUAL_SPLITS)
    tolerance = max(_LEAST_SPLIT_TOLERANCE, min(3 * volatility, _MOST_SPLIT_TOLERANCE))
    if abs(move) <= max(SMALLEST_SPLIT_MOVE, 6 * volatility) or misses.min() >= tolerance:
        return None
    return math.exp(-math.copysign(_USUAL_SPLITS[misses.argmin()], move))


def describe_split(shares: float) -> str:
    split = f"{shares:.3g}-for-1" if shares > 1 else f"1-for-{1 / shares:.3g}"
    return f"it looks like a {split} split"


def describe_huge_move(move: float) -> str:
    return f"it is {math.exp(move):.3g} times the close before, and is taken as real"


class Doubt(NamedTuple):
    """A symbol's latest close, which is held back."""

    since_us: Time  # the end of the bar that had the first of them
    price: float
    factor: float  # that it looks to be off by


class Spike(NamedTuple):
    """A huge move that was taken as real, with what it takes to do without it."""

    end_us: Time
    price: float
    move: float
    variance: float  # of the move, in average bars
    typical_variance: float  # before it


class HiddenMove(NamedTuple):
    """What the models have missed, if a close that was left out is right but for its power of ten."""

    end_us: Time
    variance: float  # that is left of it, as the moving averages forget


class SavedScreen(Struct, frozen=True):
    """The fields of CloseScreen."""

    typical_variance: bytes
    doubts: dict[Count, Doubt] = {}
    spikes: dict[Count, Spike] = {}
    hidden_moves: dict[Count, HiddenMove] = {}


class CloseScreen:
    """Owns each symbol's typical variance, the closes that are in doubt, and the spikes that the next may undo.

    It judges by the prices alone, so that files and the engine agree whatever the model. Its fields are replaced and
    never altered, so a shallow copy stays as it was.
    """

    def __init__(self, in_differences: Flags) -> None:
        self._in_differences = in_differences
        self._typical_variance = np.zeros(len(in_differences))
        self.doubts: dict[int, Doubt] = {}  # these three are by symbol
        self.spikes: dict[int, Spike] = {}
        self.hidden_moves: dict[int, HiddenMove] = {}  # only while they are large enough to matter

    def volatility(self, symbol: int, last_price: float, return_count: float) -> float:
        """Of one bar, as a share of the price."""
        if return_count < _MIN_RETURNS:
            return math.inf if self._in_differences[symbol] else _UNKNOWN_VOLATILITY
        volatility = math.sqrt(self._typical_variance[symbol])
        if self._in_differences[symbol]:
            return volatility / abs(last_price) if last_price else math.inf
        return volatility

    def volatilities(self, return_counts: Floats) -> Floats:
        """Of one bar, in the units of each symbol's returns. NaN for one that has had too few."""
        return np.where(return_counts < _MIN_RETURNS, np.nan, np.sqrt(self._typical_variance))

    def doubted_factor(self, symbol: int, price: float, last_price: float, volatility: float) -> float | None:
        """A price that stays near one in doubt is in doubt too, however far the two have drifted.

        One that undoes a spike is not: it is the spike that was wrong.
        """
        spike = self.spikes.get(symbol)
        if spike is not None and price * last_price > 0:
            move = price - last_price if self._in_differences[symbol] else math.log(price / last_price)
            if undoes(move, spike.move):
                return None
        doubt = self.doubts.get(symbol)
        if doubt is not None and doubt.price / 2 < price < doubt.price * 2:
            return doubt.factor
        return unit_factor(price, last_price, volatility)

    def hold(self, symbol: int, end_us: int, price: float, factor: float) -> None:
        since_us = self.doubts[symbol].since_us if symbol in self.doubts else end_us
        self.doubts = self.doubts | {symbol: Doubt(since_us, price, factor)}

    def release(self, prices: Floats, last_prices: Floats) -> None:
        """End the doubts of the symbols that have one of these good `prices`.

        The models take one return across a gap. If the price went far and came back meanwhile, they miss that.
        """
        for symbol, doubt in self.doubts.items():
            likely_price = doubt.price / doubt.factor
            if prices[symbol] > 0 and last_prices[symbol] > 0 and likely_price > 0 and not self._in_differences[symbol]:
                out = math.log(likely_price / last_prices[symbol])
                back = math.log(prices[symbol] / likely_price)
                missed = (out - back) ** 2 / 2 - self._typical_variance.item(symbol)
                self.hidden_moves = self.hidden_moves | {symbol: HiddenMove(doubt.since_us, missed)}
        self.forget_doubts(~np.isnan(prices))

    def forget_doubts(self, symbols: Flags) -> None:
        self.doubts = {symbol: doubt for symbol, doubt in self.doubts.items() if not symbols[symbol]}

    def take_undone(self, moves: Floats) -> dict[int, Spike]:
        """The spikes that these next `moves` undo. The others whose symbol has moved are real for good."""
        undone = {symbol: spike for symbol, spike in self.spikes.items() if undoes(moves.item(symbol), spike.move)}
        self.spikes = {symbol: spike for symbol, spike in self.spikes.items() if math.isnan(moves[symbol])}
        if undone:
            self._typical_variance = self._typical_variance.copy()
            self._typical_variance[list(undone)] = [spike.typical_variance for spike in undone.values()]
        return undone

    def watch_if_huge(self, symbol: int, end_us: int, price: float, move: float, variance: float) -> None:
        """`move` is at least SMALLEST_SPIKE of the price, and spans `variance` average bars."""
        typical_variance = self._typical_variance.item(symbol)
        if move**2 > _SPIKE_VOLATILITIES**2 * typical_variance * variance:
            self.spikes = self.spikes | {symbol: Spike(end_us, price, move, variance, typical_variance)}

    def learn(self, returns: Floats, return_count: Floats) -> None:
        """Take in a bar's returns. `return_count` includes them."""
        typical = self._typical_variance
        squares = returns * returns
        is_capped = (return_count > _MIN_RETURNS) & (typical > 0)
        squares = np.where(is_capped, np.minimum(squares, _MAX_SQUARED_SHOCK * typical), squares)
        weights = np.maximum(1 - _DECAY, 1 / np.maximum(return_count, 1))
        self._typical_variance = np.where(np.isnan(returns), typical, typical + weights * (squares - typical))
        self.hidden_moves = {
            symbol: hidden._replace(variance=_HIDDEN_DECAY * hidden.variance)
            for symbol, hidden in self.hidden_moves.items()
            if hidden.variance > _HIDDEN_VARIANCES * self._typical_variance[symbol]
        }

    def save(self) -> SavedScreen:
        return SavedScreen(pack(self._typical_variance), self.doubts, self.spikes, self.hidden_moves)

    def restore(self, saved: SavedScreen) -> None:
        symbol_count = len(self._in_differences)
        require_size(
            all(symbol < symbol_count for symbol in (*saved.doubts, *saved.spikes, *saved.hidden_moves)),
            "a list of doubts",
        )
        self._typical_variance = unpack_row(saved.typical_variance, symbol_count)
        self.doubts = saved.doubts
        self.spikes = saved.spikes
        self.hidden_moves = saved.hidden_moves

    def reindex(self, reindexing: Reindexing, newcomers: "CloseScreen") -> None:
        self._in_differences = reindexing.symbols.in_differences
        self._typical_variance = reindexing.columns(self._typical_variance, newcomers._typical_variance)
        self.doubts = reindexing.keys(self.doubts)
        self.spikes = reindexing.keys(self.spikes)
        self.hidden_moves = reindexing.keys(self.hidden_moves)
