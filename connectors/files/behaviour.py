"""What a column's values say of it, whatever its header. With too few of them to tell, each test is false."""

import math

import numpy as np

from ...models.arrays import Floats
from .sample import Steps

FEWEST_STEPS = 4
_FEWEST_STEPS_TO_CORRELATE = 8
_WILD_STEP = 0.25  # these are medians of the size of a step, in logs
_LARGE_STEP = 0.04
_LARGEST_PRICE_STEP = 0.15
_REVERTING = -0.2  # the correlation of one step with the next; it is 0 for a price, and up to -0.5 for a volume
_TRENDING = 0.3
_SMALLEST_VOLUME = 100  # whole numbers below it may be a penny share's prices
_SAME_MOVES = 0.99
_UNADJUSTED_SHARE = 0.8  # of days, at least, have no dividend
_LARGEST_ADJUSTMENT = 100  # upward, for a reverse split. Anything greater is a market value


def log_steps(values: Floats, steps: Steps) -> Floats:
    """NaN where either value is not positive."""
    logs = np.log(np.where(values > 0, values, np.nan))
    return logs[steps.later] - logs[steps.earlier]


def known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def typical_size(values: Floats) -> float:
    """The median size of those that are known; NaN if they are too few."""
    sizes = np.abs(known(values))
    return float(np.median(sizes)) if len(sizes) >= FEWEST_STEPS else math.nan


def correlation(first: Floats, second: Floats, fewest: int = _FEWEST_STEPS_TO_CORRELATE) -> float:
    """Over the places where both are known; NaN if those are too few, or if either never changes."""
    is_known = ~np.isnan(first + second)
    if np.count_nonzero(is_known) < fewest:
        return math.nan
    x = first[is_known] - first[is_known].mean()
    y = second[is_known] - second[is_known].mean()
    scale = math.sqrt(x @ x) * math.sqrt(y @ y)
    return float(x @ y / scale) if scale else math.nan


def is_erratic(values: Floats, steps: Steps) -> bool:
    """Whether they jump about a level, as volumes do. A price wanders: its last step says nothing of its next."""
    moves = log_steps(values, steps)
    size = typical_size(moves)
    reversion = correlation(moves[:-1], moves[1:])
    beyond_chance = -2.5 / math.sqrt(len(known(moves)) + 1)
    is_wild = size > _WILD_STEP and not reversion > _TRENDING
    return is_wild or (size > _LARGE_STEP and reversion < min(_REVERTING, beyond_chance))


def is_volume(values: Floats, steps: Steps) -> bool:
    """Whether they are erratic counts. Erratic fractions might be the price of electricity."""
    present = known(values)
    are_counts = bool(np.all(present == np.round(present)) and np.all(present >= 0))
    return are_counts and typical_size(values) >= _SMALLEST_VOLUME and is_erratic(values, steps)


def is_price_like(values: Floats, steps: Steps) -> bool:
    """Whether they are positive, and move both ways by small steps."""
    moves = known(log_steps(values, steps))
    is_positive = 10 * len(moves) >= 9 * len(known(values[steps.later] + values[steps.earlier]))
    moves_both_ways = bool(np.any(moves > 0) and np.any(moves < 0))
    is_smooth = typical_size(moves) < _LARGEST_PRICE_STEP and not is_erratic(values, steps)
    return is_positive and moves_both_ways and is_smooth


def is_constant(values: Floats, steps: Steps) -> bool:
    changes = known(values[steps.later] - values[steps.earlier])
    return len(changes) >= FEWEST_STEPS and not changes.any()


def move_together(first: Floats, second: Floats, steps: Steps) -> bool:
    """Whether one is little more than a multiple of the other, as a market value is of a price."""
    return correlation(log_steps(first, steps), log_steps(second, steps)) > _SAME_MOVES


def is_adjusted_form_of(values: Floats, closes: Floats, steps: Steps) -> bool:
    """Whether they make the closes' moves on nearly every day, as they would if they were adjusted for dividends."""
    close_moves = log_steps(closes, steps)
    misses = known(np.abs(log_steps(values, steps) - close_moves))
    if len(misses) < FEWEST_STEPS or np.any(values > closes * _LARGEST_ADJUSTMENT):
        return False
    return bool(np.mean(misses < typical_size(close_moves) / 20) > _UNADJUSTED_SHARE)


def is_change_of(values: Floats, prices: Floats, steps: Steps) -> bool:
    """Whether they are the prices' change from one row to the next, in points or in percent."""
    changes = values[steps.later]
    if not np.any(changes < 0):
        return False
    in_points = correlation(changes, prices[steps.later] - prices[steps.earlier], FEWEST_STEPS)
    in_percent = correlation(changes, log_steps(prices, steps), FEWEST_STEPS)
    return in_points > _SAME_MOVES or in_percent > _SAME_MOVES


def counts_rows(values: Floats) -> bool:
    """Whether they just number the rows, from 0 or from 1."""
    present = known(values)
    return len(present) > 1 and present[0] in (0, 1) and bool(np.all(np.diff(present) == 1))
