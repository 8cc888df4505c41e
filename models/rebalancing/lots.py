"""Rounding trades to whole lots, within the limits that the unrounded ones kept."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .book import ROUNDING, Book, purchases, sales

_SLACK = 1e-12  # so that a limit that is met exactly counts as kept
_LOT_SLACK = 1e-7  # likewise, in lots
_BISECTIONS = 60


def in_whole_lots(book: Book, trades: Floats, lots: Floats, max_turnover: float) -> Floats:
    """`lots` is the weight of each asset's lot, or 0 if it has none. Trades are changes of weight.

    Each goes to the nearest number of lots that keeps its bounds. If a limit is then broken, all the purchases or sales
    are moved by one amount and rounded again, which changes those first that were rounded most. The limit on turnover
    always holds. The bounds come next, and then spending no more than the budget.
    """
    least = _rounded(np.minimum(book.lower - book.present, trades), lots, lambda count: np.ceil(count - _LOT_SLACK))
    most = _rounded(np.maximum(book.upper - book.present, trades), lots, lambda count: np.floor(count + _LOT_SLACK))
    nearest = _rounded(trades, lots, np.round)
    no_lot_fits = least > most
    least[no_lot_fits] = most[no_lot_fits] = nearest[no_lot_fits]
    forced = np.clip(0.0, least, most)
    most_net = max(book.budget - book.present.sum(), trades.sum()) + _SLACK

    def moved(start: Floats, end: Floats, is_enough: Callable[[Floats], bool]) -> Floats:
        """From `start`, only as far toward `end` as is enough. They all lie on one side of it."""
        if is_enough(start):
            return start
        floor, ceiling = np.minimum(start, end), np.maximum(start, end)
        direction = np.sign((end - start).sum())
        too_little, enough = 0.0, float((np.abs(end - trades) + lots).max())
        found = end
        for _ in range(_BISECTIONS):
            shift = (too_little + enough) / 2
            trial = np.clip(_rounded(trades + direction * shift, lots, np.round), floor, ceiling)
            if is_enough(trial):
                enough, found = shift, trial
            else:
                too_little = shift
        return found

    def keeps_sales(trial: Floats) -> bool:
        return sales(trial) <= max_turnover + _SLACK

    def keeps_purchases(trial: Floats) -> bool:
        return purchases(trial) <= max_turnover + _SLACK

    def is_paid_for(trial: Floats) -> bool:
        return trial.sum() <= most_net

    rounded = np.clip(nearest, least, most)
    for last_resort in (forced, np.zeros(len(trades))):
        rounded = moved(rounded, np.where(rounded < 0, last_resort, rounded), keeps_sales)
        rounded = moved(rounded, np.where(rounded > 0, last_resort, rounded), keeps_purchases)
    rounded = moved(rounded, np.where(rounded > 0, np.minimum(forced, rounded), rounded), is_paid_for)

    shortfall = rounded.sum() - most_net
    if shortfall > 0:  # purchases that the bounds force, or sales that were rounded down
        deepest = np.maximum(least, _rounded(rounded - shortfall - ROUNDING, lots, np.floor))
        with_more_sales = moved(rounded, np.minimum(deepest, rounded), is_paid_for)
        if keeps_sales(with_more_sales):
            return with_more_sales
    return rounded


def _rounded(trades: Floats, lots: Floats, to_whole: Callable[[Floats], Floats]) -> Floats:
    has_lot = lots > 0
    rounded = trades.copy()
    rounded[has_lot] = to_whole(trades[has_lot] / lots[has_lot]) * lots[has_lot]
    return rounded
