"""When an option's own quote is a stuck price. It has no history to go by, so its underlying's moves tell."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats
from ...models.outcomes import STUCK_RUN
from .option_adjustments import is_large_split

# Each is a share of the underlying's price.
_TELLING_MOVE = 0.01
_CHEAP_QUOTE = 0.001  # so cheap an option can rest on its smallest tick through ordinary days
_TELLING_MOVE_IF_CHEAP = 0.1


def _is_cheap(quotes: Floats, underlying_prices: Floats) -> Flags:
    return quotes <= _CHEAP_QUOTE * np.abs(underlying_prices)


def would_mislead_after_split(quotes: Floats, shares: Floats, underlying_prices: Floats) -> Flags:
    """Whether each would, if its feed went on repeating it after one share had become so many `shares`."""
    return is_large_split(shares) & (quotes > 0) & ~_is_cheap(quotes, underlying_prices)


def relative_moves(moves: Floats, last_prices: Floats, in_differences: Flags) -> Floats:
    """By symbol: its move as a share of its last price; NaN if that is not known."""
    sizes = np.abs(np.where(last_prices == 0, np.nan, last_prices))
    return np.where(in_differences, moves / sizes, moves)


class QuoteRuns(NamedTuple):
    """By option: its quote's run of unchanged closes, and what its underlying has done meanwhile."""

    bars: Floats
    drift: Floats  # the underlying's return

    def after_bar(self, quotes: Floats, last_quotes: Floats, underlying_returns: Floats) -> "QuoteRuns":
        """A bar without a quote neither ends a run nor adds to its `bars`."""
        is_unchanged = quotes == last_quotes
        goes_on = is_unchanged | np.isnan(quotes)
        drift = self.drift + np.nan_to_num(underlying_returns)
        return QuoteRuns(np.where(goes_on, self.bars + is_unchanged, 0.0), np.where(goes_on, drift, 0.0))

    def is_stuck(self, quotes: Floats, underlying_prices: Floats, was_stale: Flags) -> Flags:
        """Unless it is cheap, it then stays so until it changes, even if the underlying comes back."""
        is_cheap = _is_cheap(quotes, underlying_prices)
        has_drifted = np.abs(self.drift) > np.where(is_cheap, _TELLING_MOVE_IF_CHEAP, _TELLING_MOVE)
        return (self.bars >= STUCK_RUN) & (has_drifted | (was_stale & ~is_cheap))
