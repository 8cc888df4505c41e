"""Telling open, high, low and close by their values, in any language or with no header.

The high and the low hold the others between them. The open is the one that is near the last close.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from .behaviour import FEWEST_STEPS, correlation, is_adjusted_form_of, is_price_like, known, log_steps, typical_size
from .fields import RangeColumns
from .sample import Sample, Steps
from .vocabulary import QUOTE_ROLES, Role

_MOST_COLUMNS = 24  # a table with more columns of numbers is taken to be wide
_MOST_OTHER_PRICES = 4  # likewise, one with more that move as prices do, outside the bar
INSIDE_SHARE = 0.95  # of the rows; real files have some false extremes
_WIDEST_RANGE = 12.0  # in typical moves from bar to bar. For a random walk it is 2.4
_ROUNDING = 1e-9
_CLEAR_SCORE = 3.0  # in standard errors
_CONTRARY_SCORE = -2.0
_RAREST_SIDE = 0.1  # the share of bars that must rise, and that must fall
_FRESH_BODY = 0.8  # close less open is new in each bar, which gives 1.41; a spread between two assets gives far less
_LEAST_CORRELATION = 0.2  # between the moves of the high and of the low


class Bar(NamedTuple):
    """Columns that obey a bar's inequalities. `range` is the likeliest reading."""

    range: RangeColumns
    is_proven: bool  # whether the opens clearly follow the closes
    is_in_usual_order: bool  # whether the columns run open, high, low, close, with nothing against that
    rivals: list[int]  # the other columns that could as well be the close
    lead: float  # by how many standard errors the opens follow the closes, rather than the reverse

    @property
    def is_settled(self) -> bool:
        """Whether it is known which is the open."""
        return self.is_proven or self.is_in_usual_order


def share_inside(values: Floats, low: Floats, high: Floats) -> float:
    """Of the rows that have all three, the share with the value between the two; NaN if they are too few.

    A zero stands for no price.
    """
    has_all = ~np.isnan(values + low + high) & (values != 0) & (low != 0) & (high != 0)
    if np.count_nonzero(has_all) <= FEWEST_STEPS:
        return math.nan
    slack = _ROUNDING * np.abs(values)
    return float(np.mean(((values >= low - slack) & (values <= high + slack))[has_all]))


def find_bar(sample: Sample, columns: list[int], steps: Steps) -> Bar | None:
    """The tightest bar among those columns of numbers. A header that is known must agree with it."""
    if len(columns) > _MOST_COLUMNS:
        return None
    columns = [column for column in columns if sample.roles[column] not in (Role.OTHER, *QUOTE_ROLES)]
    highs = _headed(sample, columns, Role.HIGH) or columns
    lows = _headed(sample, columns, Role.LOW) or columns
    widths = {(high, low): _range_width(sample, high, low, steps) for high in highs for low in lows if high != low}
    for high, low in sorted((pair for pair, width in widths.items() if width > 0), key=widths.__getitem__):
        others = [column for column in columns if column not in (high, low)]
        inside = [
            column
            for column in others
            if share_inside(sample.values(column), sample.values(low), sample.values(high)) >= INSIDE_SHARE
        ]
        other_prices = [each for each in others if each not in inside and is_price_like(sample.values(each), steps)]
        bar = _bar_of(sample, high, low, inside, steps) if len(other_prices) <= _MOST_OTHER_PRICES else None
        if bar is not None:
            return bar._replace(rivals=bar.rivals + _adjusted_closes(sample, bar.range, other_prices, steps))
    return None


def _headed(sample: Sample, columns: list[int], role: Role) -> list[int]:
    return [column for column in columns if sample.roles[column] is role]


def _range_width(sample: Sample, high: int, low: int, steps: Steps) -> float:
    """The mean distance between two columns; NaN unless they could be the high and the low of one series."""
    highs = sample.values(high)
    lows = sample.values(low)
    distances = known(highs - lows)
    if not share_inside(lows, lows, highs) >= INSIDE_SHARE or not distances.any():
        return math.nan
    middles = (highs + lows) / 2
    moves = known(middles[steps.later] - middles[steps.earlier])
    is_narrow = typical_size(distances) <= 0.5 * typical_size(middles)
    bars_overlap = len(moves) < FEWEST_STEPS or typical_size(distances) <= _WIDEST_RANGE * np.abs(moves).mean()
    return float(distances.mean()) if is_narrow and bars_overlap else math.nan


def _bar_of(sample: Sample, high: int, low: int, inside: list[int], steps: Steps) -> Bar | None:
    """With the open and the close among the columns `inside`. None if no two of them behave so."""
    opens = _headed(sample, inside, Role.OPEN)
    pairs = [
        (opening, close)
        for opening, close in permutations(inside, 2)
        if (opening in opens or not opens) and _has_fresh_bodies(sample.values(opening), sample.values(close), steps)
    ]
    high_moves = log_steps(sample.values(high), steps)
    if correlation(high_moves, log_steps(sample.values(low), steps)) < _LEAST_CORRELATION:
        pairs = [
            (one, other)
            for one, other in pairs
            if _opens_at_last_close(sample.values(one), sample.values(other), steps)
        ]
    if not pairs:
        return None

    def jumps(opening: int, close: int) -> Floats:
        return np.abs(sample.values(opening)[steps.later] - sample.values(close)[steps.earlier])

    def lead(pair: tuple[int, int]) -> float:
        opening, close = pair
        rises_and_falls = _rises_and_falls(sample.values(opening), sample.values(close))
        return _sign_score(jumps(opening, close), jumps(close, opening)) if rises_and_falls else 0.0

    proven = [pair for pair in pairs if lead(pair) >= _CLEAR_SCORE or opens]
    usual = (high - 1, high + 2)
    is_usual = low == high + 1 and usual in pairs and lead(usual) > _CONTRARY_SCORE
    if is_usual and (usual in proven or not proven):
        opening, close = usual
    else:
        opening, close = min(proven or pairs, key=lambda pair: np.nansum(jumps(*pair)))
    rivals = [
        column
        for column in inside
        if column not in (opening, close)
        and np.any(known(sample.values(column) - sample.values(close)))
        and _sign_score(jumps(opening, close), jumps(opening, column)) < _CLEAR_SCORE
    ]
    is_usual = is_usual and (opening, close) == usual
    return Bar(
        range=RangeColumns(opening, high, low, close),
        is_proven=bool(proven),
        is_in_usual_order=is_usual,
        rivals=rivals if proven or is_usual else [],
        lead=lead((opening, close)),
    )


def _rises_and_falls(opens: Floats, closes: Floats) -> bool:
    """Where one column is always the greater, a trend alone would make it look like the open."""
    bodies = known(closes - opens)
    rarer_count = min(np.count_nonzero(bodies > 0), np.count_nonzero(bodies < 0))
    return bool(rarer_count > _RAREST_SIDE * np.count_nonzero(bodies))


def _opens_at_last_close(opens: Floats, closes: Floats, steps: Steps) -> bool:
    """As where the market never shuts. No two assets do that, so it is proof enough of one series."""
    return typical_size(opens[steps.later] - closes[steps.earlier]) == 0 < typical_size(closes - opens)


def _has_fresh_bodies(opens: Floats, closes: Floats, steps: Steps) -> bool:
    """Whether the distance from one to the other owes little to the row before, in points or in percent."""
    if _opens_at_last_close(opens, closes, steps):
        return True
    for bodies in (closes - opens, closes / np.where(opens > 0, opens, np.nan)):
        changes = known(bodies[steps.later] - bodies[steps.earlier])
        if len(changes) < FEWEST_STEPS:
            return True
        spread = np.abs(known(bodies) - np.nanmean(bodies)).mean()
        if np.abs(changes).mean() >= _FRESH_BODY * spread - _ROUNDING * np.nanmean(np.abs(bodies)):
            return True
    return False


def _sign_score(smaller: Floats, larger: Floats) -> float:
    """By how many standard errors the first is the smaller more often than chance would have it."""
    wins = np.count_nonzero(smaller < larger)
    losses = np.count_nonzero(smaller > larger)
    return float(wins - losses) / math.sqrt(max(int(wins + losses), 1))


def _adjusted_closes(sample: Sample, bar: RangeColumns, columns: list[int], steps: Steps) -> list[int]:
    closes = sample.values(bar.close)
    return [column for column in columns if is_adjusted_form_of(sample.values(column), closes, steps)]
