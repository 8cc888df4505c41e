"""What goes into a statistical test, and what comes out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ..arrays import Floats, as_floats
from ..labels import index_of


class Statistic(NamedTuple):
    """Both are NaN where the data cannot support the test."""

    value: float
    p_value: float


UNDEFINED = Statistic(math.nan, math.nan)


def chi_squared(value: float, degrees: int) -> Statistic:
    return Statistic(max(float(value), 0.0), float(chdtrc(degrees, max(value, 0.0))))


def matched(**series: ArrayLike) -> list[Floats]:
    """The named series as arrays. Raises ValueError unless they have one length, and one index if they have any."""
    arrays = {name: as_floats(values, name, 1) for name, values in series.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        raise ValueError("the lengths differ: " + ", ".join(f"{name} {len(each)}" for name, each in arrays.items()))
    indexes = [index for index in map(index_of, series.values()) if index is not None]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError(f"the indexes of {' and '.join(series)} differ; align them first")
    return list(arrays.values())


def complete(**series: ArrayLike) -> Floats:
    """The same as rows, without the bars in which any is NaN. Raises ValueError if none is left."""
    rows = np.array(matched(**series))
    rows = rows[:, ~np.isnan(rows).any(axis=0)]
    if not rows.size:
        raise ValueError(f"no bar has a value of {' and '.join(series)}")
    return rows


def regress(outcome: Floats, regressors: list[Floats], errors: str = "nonrobust") -> Any:
    """Least squares on a constant and the regressors, with statsmodels' kind of `errors`. None if it has no answer."""
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack([np.ones(len(outcome)), *regressors])
    if len(design) <= 2 * design.shape[1] or not np.ptp(outcome) > 0:
        return None
    if np.linalg.matrix_rank(design / np.maximum(np.abs(design).max(axis=0), 1e-300)) < design.shape[1]:
        return None
    options = {"maxlags": newey_west_lags(len(outcome))} if errors == "HAC" else None
    return OLS(outcome, design).fit(cov_type=errors, cov_kwds=options)  # pyright: ignore[reportArgumentType]


def newey_west_lags(bars: int) -> int:
    return int(4 * (bars / 100) ** (2 / 9))
