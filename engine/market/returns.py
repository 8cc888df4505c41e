"""From each bar's prices to the returns that the models take in.

A return is a log return or, for a symbol in differences, a change of price.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ...models.outcomes import STUCK_CHANCE, STUCK_RUN
from ..bars.timeline import Timeline
from ..events import NEVER
from ..saving import Time, pack, unpack_rows
from ..symbols import Reindexing, SymbolTable
from .actions import AdjustedBar, Entitlements
from .seasonality import SavedSeasonality, Seasonality

_LONGEST_CLOSURE_US = 14 * DAY_US  # a longer time without a bar is a hole in the data


class PriceState(NamedTuple):
    """Where each symbol stands after a bar. The arrays never change: each bar makes new ones."""

    prices: Floats  # the last known
    base_prices: Floats  # the last that a return can start from
    moves: Floats  # the bar's returns, whole across a gap; NaN for none
    gap_variance: Floats  # the variance, in average bars, since the last fresh price
    gap_bars: Floats  # the same as a count of bars
    unchanged_bars: Floats  # the current run of prices equal to the one before
    zero_returns: Floats  # how many of the returns given to the models were zero
    return_count: Floats  # and how many there were

    @classmethod
    def before_any_bar(cls, symbol_count: int) -> "PriceState":
        unknown = np.full(symbol_count, np.nan)
        zeros = np.zeros(symbol_count)
        return cls(unknown, unknown, unknown, zeros, zeros, zeros, zeros, zeros)

    def is_stuck(self) -> Flags:
        """The symbols whose price has been unchanged for too long to believe. To the models they have no price."""
        has_long_run = self.unchanged_bars >= STUCK_RUN
        if not has_long_run.any():
            return has_long_run
        share_of_zeros = (self.zero_returns + 1) / (self.return_count + 2)
        log_chance = self.unchanged_bars * np.log(share_of_zeros)
        return has_long_run & (log_chance < math.log(STUCK_CHANCE))


class ReturnBasis(NamedTuple):
    """What turns the prices of one coming bar into returns."""

    base_prices: Floats
    in_differences: Flags
    variance: Floats  # of each return, in average bars

    def moves(self, prices: Floats) -> Floats:
        """NaN where there is no price, or none that has a logarithm."""
        ratios = np.where((prices > 0) & ~self.in_differences, prices, np.nan) / self.base_prices
        return np.where(self.in_differences, prices - self.base_prices, np.log(ratios))

    def scaled(self, moves: Floats) -> Floats:
        """Brought to the variance of one average bar."""
        return moves / np.sqrt(self.variance)


class SavedReturnCalculator(Struct, frozen=True):
    """`state` has a row for each field of PriceState."""

    end_us: Time | None
    state: bytes
    seasonality: SavedSeasonality


class ReturnCalculator:
    """Owns all that a bar's returns depend on besides its prices: each symbol's last price and gap, and seasonality.

    No price is not a zero return. It is a gap, and the next return is scaled for all the bars that it spans.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._bar_us = settings.bar_us
        self._in_differences = symbols.in_differences
        self._seasonality = Seasonality(settings, len(symbols), timeline)
        self.end_us = NEVER  # of the last bar
        self.state = PriceState.before_any_bar(len(symbols))

    def is_nonpositive(self) -> Flags:
        """The symbols whose last price has no logarithm."""
        return (self.state.prices <= 0) & ~self._in_differences

    def seasonal_factors(self, bars: int) -> Floats:
        """The variance of each of the next `bars` bars, as a multiple of the day's average."""
        return self._seasonality.factors_after(self.end_us, bars)

    def apply_settings(self, settings: UniverseSettings) -> None:
        self._seasonality.apply_settings(settings)

    def basis(self, end_us: int) -> ReturnBasis:
        """For the bar that ends at `end_us`, if it comes next, with its prices as those of the last bar's shares."""
        variance = self.state.gap_variance + self._step_variance(end_us)
        return ReturnBasis(self.state.base_prices, self._in_differences, variance)

    def record(self, bar: AdjustedBar) -> Floats:
        """The bar's returns, each brought to the variance of one average bar; NaN for a gap."""
        if bar.adjustments:
            self._adjust(Entitlements.of(bar.adjustments, len(bar.prices)))
        before = self.state
        basis = self.basis(bar.end_us)
        moves = basis.moves(bar.prices)
        has_base = np.where(self._in_differences, ~np.isnan(bar.prices), bar.prices > 0)
        unchanged_bars = np.where(np.isnan(moves), before.unchanged_bars, (before.unchanged_bars + 1) * (moves == 0))
        is_fresh = has_base & ~before._replace(unchanged_bars=unchanged_bars).is_stuck()
        returns = np.where(is_fresh, basis.scaled(moves), np.nan)

        if self._seasonality.is_on and self.end_us != NEVER:
            spans_one_bar = is_fresh & (before.gap_bars == 0) & (bar.end_us - self.end_us <= _LONGEST_CLOSURE_US)
            self._seasonality.learn(bar.end_us, self.end_us, np.where(spans_one_bar, moves, np.nan))

        self.end_us = bar.end_us
        self.state = PriceState(
            prices=np.where(np.isnan(bar.prices), before.prices, bar.prices),
            base_prices=np.where(has_base, bar.prices, before.base_prices),
            moves=moves,
            gap_variance=np.where(is_fresh, 0.0, basis.variance),
            gap_bars=np.where(is_fresh, 0.0, before.gap_bars + 1),
            unchanged_bars=unchanged_bars,
            zero_returns=before.zero_returns + (returns == 0),
            return_count=before.return_count + ~np.isnan(returns),
        )
        return returns

    def _adjust(self, entitlements: Entitlements) -> None:
        """Restate the last prices in the shares that the coming bar quotes."""
        base_prices = entitlements.as_new_shares(self.state.base_prices)
        base_prices[(base_prices <= 0) & ~self._in_differences] = np.nan
        self.state = self.state._replace(prices=entitlements.as_new_shares(self.state.prices), base_prices=base_prices)

    def _step_variance(self, end_us: int) -> float:
        """The variance, in average bars, of the step from the last bar to the one that ends at `end_us`."""
        if self.end_us == NEVER:
            return 1.0
        if end_us - self.end_us > _LONGEST_CLOSURE_US:
            return (end_us - self.end_us) / self._bar_us * 5 / 7  # its weekdays
        return self._seasonality.factor(end_us, self.end_us)

    def save(self) -> SavedReturnCalculator:
        end_us = None if self.end_us == NEVER else self.end_us
        return SavedReturnCalculator(end_us, pack(np.array(self.state)), self._seasonality.save())

    def restore(self, saved: SavedReturnCalculator) -> None:
        self.end_us = NEVER if saved.end_us is None else saved.end_us
        self.state = PriceState(*unpack_rows(saved.state, len(self._in_differences), rows=len(PriceState._fields)))
        self._seasonality.restore(saved.seasonality)

    def reindex(self, reindexing: Reindexing, newcomers: "ReturnCalculator") -> None:
        """`newcomers` has recorded the new symbols' history up to the same bar."""
        self._in_differences = reindexing.symbols.in_differences
        self.state = PriceState(*reindexing.columns(np.array(self.state), np.array(newcomers.state)))
        self._seasonality.reindex(reindexing, newcomers._seasonality)
