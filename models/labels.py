"""Carrying pandas labels from the input to the results. pandas is imported only for input that came from it."""

import math
from typing import Any

from msgspec import Struct

from .arrays import Floats, as_count


def index_of(values: Any) -> Any:
    """The index of a Series or DataFrame; None for anything else."""
    return values.index if hasattr(values, "iloc") else None


def labelled(values: Floats, index: Any, columns: Any = None) -> Any:
    """`values` as a Series or DataFrame, or as they are if `index` is None."""
    if index is None:
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, index)
    return pd.DataFrame(values, index, columns)


def stacked(values: Floats, outer: Any, inner: Any, columns: Any) -> Any:
    """`values` (outer by inner by columns) as a DataFrame with two row levels, or as they are if `outer` is None."""
    if outer is None:
        return values
    import pandas as pd

    rows = values.reshape(-1, values.shape[2])
    index = pd.MultiIndex.from_product([outer, inner])
    return pd.DataFrame(rows, index, columns)


def steps_ahead(bars: int, index: Any) -> range | None:
    """The labels 1 to `bars` of a forecast's rows, or None for input that had no `index`.

    Raises ValueError unless `bars` is a count.
    """
    bars = as_count(bars, "bars")
    if index is None:
        return None
    return range(1, bars + 1)


class StoredLabels(Struct, frozen=True, omit_defaults=True):
    """A pandas index as a saved fit keeps it. The fields are part of the stored format.

    Times are whole numbers of their `unit` since the epoch, in UTC if they have a `zone`. For any other index `unit` is
    None, and a label that is not a number is kept as text.
    """

    values: list[int | float | str]
    unit: str | None = None
    zone: str | None = None

    @classmethod
    def of(cls, index: Any) -> "StoredLabels":
        """The stored form of a pandas index, or of any other sequence of labels."""
        holds_times = hasattr(index, "tz_convert")
        if not holds_times:
            return cls([_storable(label) for label in index])
        zone = None if index.tz is None else str(index.tz)
        return cls(index.asi8.tolist(), index.unit, zone)

    def index(self, rows: int) -> Any:
        """The pandas index again. Raises ValueError unless it has `rows` labels."""
        import pandas as pd

        if len(self.values) != rows:
            raise ValueError("its labels and returns differ in number")
        if self.unit is None:
            return pd.Index(self.values)
        times = pd.DatetimeIndex(pd.array(self.values, dtype=f"datetime64[{self.unit}]"))
        if self.zone:
            return times.tz_localize("UTC").tz_convert(self.zone)
        return times


def _storable(label: Any) -> int | float | str:
    """The label itself if it is a plain number, and otherwise its text. JSON has no NaN, so that is text too."""
    if type(label) is int:
        return label
    if type(label) is float and not math.isnan(label):
        return label
    return str(label)
