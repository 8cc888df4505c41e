"""What goes into a statistical test, and what comes out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ..arrays import Floats, as_floats
from ..labels import index_of


class Statistic(NamedTuple):
    """A test's statistic and its p-value. Both are NaN where the data cannot support the test."""

    value: float
    p_value: float


UNDEFINED = Statistic(math.nan, math.nan)


def chi_squared(value: float, degrees: int) -> Statistic:
    """The test of a statistic with a chi-squared distribution. A `value` below 0, as rounding can give, counts as 0."""
    value = max(float(value), 0.0)
    return Statistic(value, float(chdtrc(degrees, value)))


def matched(**series: ArrayLike) -> list[Floats]:
    """The named series as arrays. Raises ValueError unless they have one length, and one index if they have any."""
    arrays = {name: as_floats(values, name, 1) for name, values in series.items()}
    distinct_lengths = {len(array) for array in arrays.values()}
    if len(distinct_lengths) > 1:
        lengths = ", ".join(f"{name} {len(array)}" for name, array in arrays.items())
        raise ValueError(f"the lengths differ: {lengths}")

    indexes = [index_of(values) for values in series.values()]
    indexes = [index for index in indexes if index is not None]
    for index in indexes[1:]:
        if not index.equals(indexes[0]):
            raise ValueError(f"the indexes of {' and '.join(series)} differ; align them first")
    return list(arrays.values())


def complete(**series: ArrayLike) -> Floats:
    """The `matched` series as rows, without the bars in which any is NaN. Raises ValueError if none is left."""
    rows = np.array(matched(**series))
    has_gap = np.isnan(rows).any(axis=0)
    rows = rows[:, ~has_gap]
    if rows.size == 0:
        raise ValueError(f"no bar has a value of {' and '.join(series)}")
    return rows


def typical_size(values: Floats) -> float:
    """The mean absolute value, or 1 if that is 0. A regression is better conditioned on values divided by it."""
    size = float(np.abs(values).mean())
    return size if size != 0 else 1.0


def regress(outcome: Floats, regressors: list[Floats], errors: str = "nonrobust") -> Any:
    """Least squares on a constant and then the `regressors`, as statsmodels' results, with its kind of `errors`.

    None if there are too few bars, the outcome is constant, or the regressors are collinear.
    """
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack([np.ones(len(outcome)), *regressors])
    bars, coefficients = design.shape
    if bars <= 2 * coefficients:
        return None
    outcome_varies = np.ptp(outcome) > 0
    if not outcome_varies:
        return None
    column_sizes = np.maximum(np.abs(design).max(axis=0), 1e-300)  # so that the rank does not depend on the units
    if np.linalg.matrix_rank(design / column_sizes) < coefficients:
        return None

    options = {"maxlags": newey_west_lags(bars)} if errors == "HAC" else None
    return OLS(outcome, design).fit(cov_type=errors, cov_kwds=options)  # pyright: ignore[reportArgumentType]


def t_test(regression: Any, coefficient: int) -> Statistic:
    """Whether one coefficient of what `regress` gave is 0. The constant is number 0, and the first regressor is 1."""
    return Statistic(float(regression.tvalues[coefficient]), float(regression.pvalues[coefficient]))


def newey_west_lags(bars: int) -> int:
    """Newey and West's rule for how many autocovariances to allow for: 4 (n/100)^(2/9), rounded down."""
    return int(4 * (bars / 100) ** (2 / 9))
