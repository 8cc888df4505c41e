"""From the keywords `regressors`, `range_variance` and `realised_variance` to checked covariates.

Each function raises ValueError, naming the keyword and the place, and gives None if nothing was given.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..labels import index_of
from ..names import MAX_REGRESSORS, MEASURED, suggest, uses_measures
from .covariates import Covariates, Regressors
from .measures import MEASURES, RANGE, REALISED
from .model import Margin
from .regressors import require_usable

AssetsRegressors = ArrayLike | Mapping[Any, ArrayLike]


class Given(NamedTuple):
    """The three keywords, as a caller gave them."""

    regressors: Any = None
    range_variance: Any = None
    realised_variance: Any = None

    @property
    def is_empty(self) -> bool:
        return self.regressors is None and self.range_variance is None and self.realised_variance is None


class _Bars(NamedTuple):
    """The bars that every keyword must be of."""

    size: int
    labels: Any  # a pandas index, or None


def of_series(given: Given, returns: ArrayLike) -> Covariates | None:
    """For one series' `returns`. The regressors are one series, or bars by regressors."""
    if given.is_empty:
        return None
    bars = _Bars(np.shape(returns)[0], index_of(returns))
    measures = {}
    for measure, (what, values) in _measures_in(given).items():
        measures[measure] = _variances(_aligned(values, what, 1, bars), what)[:, None]
    own = [] if given.regressors is None else [_table(given.regressors, "regressors", bars)]
    return Covariates(_stacked_measures(measures), _stacked_regressors(own))


def of_assets(given: Given, returns: ArrayLike, labels: Sequence[Hashable]) -> Covariates | None:
    """For `returns` that are bars by assets, with these column `labels`.

    The regressors are one series that all share; or bars by assets, with only NaN for an asset that has none; or a
    mapping from some labels to what `of_series` takes.
    """
    if given.is_empty:
        return None
    bars = _Bars(np.shape(returns)[0], index_of(returns))
    columns = labels if bars.labels is not None else None
    measures = {}
    for measure, (what, values) in _measures_in(given).items():
        measures[measure] = _variances(_by_asset(values, what, bars, len(labels), columns), what)

    regressors = given.regressors
    none = np.empty((bars.size, 0))
    if regressors is None:
        own = []
    elif isinstance(regressors, Mapping):
        _require_columns(regressors, labels)
        tables = {label: _table(values, f"regressors[{label!r}]", bars) for label, values in regressors.items()}
        own = [tables.get(label, none) for label in labels]
    elif _dimensions(regressors, "regressors") == 1:
        own = [_table(regressors, "regressors", bars)] * len(labels)
    else:
        table = _by_asset(regressors, "regressors", bars, len(labels), columns)
        is_all_gaps = np.isnan(table).all()  # which a fit refuses, rather than go on without any regressor
        own = [none if np.isnan(column).all() and not is_all_gaps else column[:, None] for column in table.T]
    return Covariates(_stacked_measures(measures), _stacked_regressors(own))


def of_series_bar(given: Given) -> Covariates | None:
    """For one bar of one series: a number for each measure, and a number or several for the regressors."""
    if given.is_empty:
        return None
    return of_series(Given(*(None if values is None else [values] for values in given)), [np.nan])


def of_assets_bar(given: Given, assets: int, labels: Sequence[Hashable] | None) -> Covariates | None:
    """For one bar of many assets: each keyword is one row of what `of_assets` takes. A Series is matched by label."""
    if given.is_empty:
        return None

    def one_row(values: Any, what: str) -> Any:
        if values is None:
            return None
        if isinstance(values, Mapping):
            return {label: [own] for label, own in values.items()}
        if labels is not None and index_of(values) is not None:
            _require_same_labels(values.index, labels, what)
            values = values.reindex(labels)
        return [values]

    rows = Given(*(one_row(values, what) for what, values in given._asdict().items()))
    return of_assets(rows, [np.nan], range(assets) if labels is None else labels)


def require_used(volatility: str, covariates: Covariates | None) -> None:
    """Refuse measures that the model of this name would ignore."""
    if covariates is not None and covariates.measures is not None and not uses_measures(volatility):
        choices = ", ".join(MEASURED)
        raise ValueError(f"{volatility} does not use range_variance or realised_variance; these models do: {choices}")


def require_for_update(
    members: Sequence[Margin], covariates: Covariates | None, labels: Sequence[Hashable] | None = None
) -> None:
    """Refuse one bar's `covariates` unless they are what each of the `members` was fitted with."""
    require_used(members[0].model.volatility, covariates)
    regressors = covariates and covariates.regressors
    for asset, (model, *_) in enumerate(members):
        wanted = model.regressors.size
        given = 0 if regressors is None else int(regressors.counts[asset])
        if wanted == given == 0:
            continue
        place = "" if len(members) == 1 else f"column {(asset if labels is None else labels[asset])!r}: "
        is_all_gaps = regressors is not None and np.isnan(regressors.values[:, :, asset]).all()
        if regressors is None or (wanted != given and not is_all_gaps):
            advice = "; give NaN for one that has no new value" if given < wanted else ""
            raise ValueError(f"{place}regressors has {given} values, and the fit had {wanted}{advice}")
        try:
            require_usable(regressors.values[:, :, asset], model.is_on_log_scale)
        except ValueError as error:
            raise ValueError(f"{place}{error}") from None


def _measures_in(given: Given) -> dict[int, tuple[str, Any]]:
    """The keyword and the values of each measure that was given."""
    both = {RANGE: ("range_variance", given.range_variance), REALISED: ("realised_variance", given.realised_variance)}
    return {measure: (what, values) for measure, (what, values) in both.items() if values is not None}


def _dimensions(values: Any, what: str) -> int:
    try:
        return np.ndim(values)
    except ValueError:
        raise ValueError(f"the rows of {what} differ in length") from None


def _aligned(values: Any, what: str, dimensions: int, bars: _Bars) -> Floats:
    """As an array, with a row for each of the bars."""
    array = as_floats(values, what, dimensions)
    advice = f"give a row for each return, as {what}.reindex(returns.index) does"
    if len(array) != bars.size:
        raise ValueError(f"{what} has {len(array)} rows for {bars.size} returns; {advice}")
    index = index_of(values)
    if index is not None and bars.labels is not None and not index.equals(bars.labels):
        for row, (own, wanted) in enumerate(zip(index, bars.labels, strict=True)):
            if own != wanted:
                raise ValueError(f"row {row} of {what} is labelled {own!r}, and that of returns {wanted!r}; {advice}")
    return array


def _table(values: Any, what: str, bars: _Bars) -> Floats:
    """One series' regressors: bars by regressors."""
    dimensions = _dimensions(values, what)
    if dimensions not in (1, 2):
        raise ValueError(f"{what} must be one series, or bars by regressors, not of shape {np.shape(values)}")
    array = _aligned(values, what, dimensions, bars)
    if dimensions == 2 and array.shape[1] > MAX_REGRESSORS:
        raise ValueError(f"{what} has {array.shape[1]} columns, and a model takes at most {MAX_REGRESSORS}")
    return array[:, None] if dimensions == 1 else array


def _by_asset(values: Any, what: str, bars: _Bars, assets: int, labels: Sequence[Hashable] | None) -> Floats:
    """Bars by assets. A DataFrame's columns are put in the order of the `labels`, if there are any."""
    if labels is not None and hasattr(values, "columns"):
        _require_same_labels(values.columns, labels, what)
        values = values[list(labels)]
    array = _aligned(values, what, 2, bars)
    if array.shape[1] != assets:
        raise ValueError(f"{what} has {array.shape[1]} columns for {assets} assets")
    return array


def _require_same_labels(own: Sequence[Hashable], labels: Sequence[Hashable], what: str) -> None:
    unmatched = set(own).symmetric_difference(labels)
    if unmatched:
        raise ValueError(f"the labels of {what} differ from the columns of returns in {sorted(map(str, unmatched))}")


def _require_columns(keys: Mapping, labels: Sequence[Hashable]) -> None:
    for key in keys:
        if key not in labels:
            advice = suggest(str(key), map(str, labels))
            raise ValueError(f"regressors names {key!r}, which is not a column of returns; {advice}")


def _variances(values: Floats, what: str) -> Floats:
    negative = np.argwhere(values < 0)
    if len(negative):
        subscript = ", ".join(map(str, negative[0]))
        raise ValueError(f"{what}[{subscript}] is negative, and it must be a variance; use NaN for none")
    return values


def _stacked_measures(by_measure: dict[int, Floats]) -> Floats | None:
    if not by_measure:
        return None
    shape = next(iter(by_measure.values())).shape
    measures = np.full((MEASURES, *shape), np.nan)
    for measure, values in by_measure.items():
        measures[measure] = values
    return measures


def _stacked_regressors(tables: Sequence[Floats]) -> Regressors | None:
    """From each asset's table of bars by regressors."""
    counts = np.array([table.shape[1] for table in tables], dtype=np.int64)
    if not counts.any():
        return None
    values = np.full((counts.max(), len(tables[0]), len(tables)), np.nan)
    for asset, table in enumerate(tables):
        values[: counts[asset], :, asset] = table.T
    return Regressors(values, counts)
