"""Carrying pandas labels from the input to the results. pandas is imported only for input that came from it."""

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

    return pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)


def stacked(values: Floats, outer: Any, inner: Any, columns: Any) -> Any:
    """Three dimensions as a DataFrame whose rows have two levels, or as they are if `outer` is None."""
    if outer is None:
        return values
    import pandas as pd

    return pd.DataFrame(values.reshape(-1, values.shape[2]), pd.MultiIndex.from_product([outer, inner]), columns)


def steps_ahead(bars: int, index: Any) -> range | None:
    """The labels of a forecast's rows, for input that had an `index`. Raises ValueError unless `bars` is a count."""
    steps = range(1, as_count(bars, "bars") + 1)
    return None if index is None else steps


class StoredLabels(Struct, frozen=True, omit_defaults=True):
    """Times are kept as whole numbers of their `unit`. Any other label that is not a number is kept as text."""

    values: list[int | float | str]
    unit: str | None = None
    zone: str | None = None

    @classmethod
    def of(cls, index: Any) -> "StoredLabels":
        if hasattr(index, "tz_convert"):
            return cls(index.asi8.tolist(), index.unit, index.tz and str(index.tz))
        return cls([each if type(each) in (int, float) and each == each else str(each) for each in index])

    def index(self, rows: int) -> Any:
        import pandas as pd

        if len(self.values) != rows:
            raise ValueError("its labels and returns differ in number")
        if self.unit is None:
            return pd.Index(self.values)
        times = pd.DatetimeIndex(pd.array(self.values, dtype=f"datetime64[{self.unit}]"))
        return times.tz_localize("UTC").tz_convert(self.zone) if self.zone else times
