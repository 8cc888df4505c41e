"""A window with gaps as whole scenarios for a portfolio."""

import math

import numpy as np

from ..arrays import Floats, Integers
from ..jit import kernel
from ..sums import dot


def scenarios(window: Floats, held: Integers) -> Floats:
    """The columns `held`, in the bars in which any of them has a value, with the gaps filled.

    Dropping the bars with a gap would let one late listing, however small, remove a crisis from the window. So a gap
    gets what the other holdings did in that bar, by regression on their common factor, plus one of the asset's own
    residuals, taken in turn.
    """
    columns = window if len(held) == window.shape[1] else window[:, held]
    gaps = np.isnan(columns)
    if not gaps.any():
        return columns
    series = np.array(columns[~gaps.all(axis=1)].T, order="C")
    _fill(series)
    return series.T


@kernel
def _fill(series: Floats) -> None:
    """In place; assets by bars."""
    assets, bars = series.shape
    unit, loadings, factor = np.zeros((assets, bars)), np.ones(assets), np.zeros(bars)
    for i in range(assets):
        for t in range(bars):
            unit[i, t] = 0.0 if math.isnan(series[i, t]) else series[i, t]
        scale = 1.0 / math.sqrt(dot(unit[i], unit[i]) + 1e-300)
        for t in range(bars):
            unit[i, t] *= scale
    for step in range(4):  # toward the first principal component
        for i in range(assets if step else 0):
            loadings[i] = dot(unit[i], factor)
        for t in range(bars):
            factor[t] = 0.0
        for i in range(assets):
            for t in range(bars):
                factor[t] += loadings[i] * unit[i, t]
    others, residuals, negligible = np.zeros(bars), np.zeros(bars), 1e-12 * dot(factor, factor) + 1e-300
    for i in range(assets):
        own, shared, spread = series[i], 0.0, negligible
        for t in range(bars):
            others[t] = factor[t] - loadings[i] * unit[i, t]
            shared += 0.0 if math.isnan(own[t]) else own[t] * others[t]
            spread += 0.0 if math.isnan(own[t]) else others[t] * others[t]
        slope, count, used = shared / spread, 0, 0
        for t in range(bars):
            if not math.isnan(own[t]):
                residuals[count] = own[t] - slope * others[t]
                count += 1
        for t in range(bars if count < bars else 0):
            if math.isnan(own[t]):
                own[t] = slope * others[t] + (residuals[used % count] if count else 0.0)
                used += 1
