"""The distribution's part of a model: the columns of the row that hold its shape, and their ranges."""

from typing import NamedTuple

from ..distributions import MAX_ETA, MIN_ETA, START_ETA
from .coefficients import ETA, GED, SKEW


class ShapeParameter(NamedTuple):
    """One estimated parameter of a distribution. The three numbers are as the row holds them."""

    name: str
    column: int
    lowest: float
    start: float
    highest: float
    is_reciprocal: bool  # the row holds 1/nu, and users see nu


_T_NU = ShapeParameter("nu", ETA, lowest=MIN_ETA, start=START_ETA, highest=MAX_ETA, is_reciprocal=True)
_SKEW = ShapeParameter("skew", SKEW, lowest=-0.99, start=0.0, highest=0.99, is_reciprocal=False)
_GED_NU = ShapeParameter("nu", GED, lowest=1 / 50, start=1 / 1.5, highest=1 / 0.5, is_reciprocal=True)

SHAPE_PARAMETERS: dict[str, list[ShapeParameter]] = {
    "normal": [],
    "t": [_T_NU],
    "skew-t": [_T_NU, _SKEW],
    "ged": [_GED_NU],
}
