"""Covariates as a saved fit keeps them."""

import numpy as np
from msgspec import Struct

from ..arrays import Floats
from .covariates import Covariates, Regressors
from .measures import MEASURES
from .model import Margin
from .panel.step import CONTEXT
from .regressors import RegressorTerms, require_usable

_Layers = list[list[list[float | None]]]  # a gap is written as null


class StoredCovariates(Struct, frozen=True, omit_defaults=True):
    """The fields are part of the stored format, from its version 2 on."""

    measures: _Layers | None = None
    regressors: _Layers | None = None
    regressor_counts: list[int] = []
    regressors_are_variances: bool = False
    context: list[list[float | None]] | None = None

    @classmethod
    def of(cls, covariates: Covariates) -> "StoredCovariates":
        measures = None if covariates.measures is None else covariates.measures.tolist()
        context = None if covariates.context is None else covariates.context.tolist()
        if covariates.regressors is None:
            return cls(measures, context=context)
        values, counts, are_variances = covariates.regressors
        return cls(measures, values.tolist(), counts.tolist(), are_variances, context)

    def load(self, bars: int, assets: int) -> Covariates:
        """Raises ValueError unless they are of so many bars and assets."""
        measures = None
        if self.measures is not None:
            measures = _array(self.measures, (MEASURES, bars, assets), "measures")
            if (measures < 0).any():
                raise ValueError("a measure of variance is negative")
        context = None
        if self.context is not None:
            context = _array(self.context, (bars, CONTEXT), "context")
            if (context < 0).any():
                raise ValueError("a variance in its context is negative")
        if self.regressors is None:
            return Covariates(measures, context=context)
        counts = np.array(self.regressor_counts, dtype=np.int64)
        if len(counts) != assets or counts.min() < 0:
            raise ValueError("its regressors and returns differ in number")
        values = _array(self.regressors, (int(counts.max()), bars, assets), "regressors")
        return Covariates(measures, Regressors(values, counts, self.regressors_are_variances), context=context)


def require_as_fitted(margin: Margin, covariates: Covariates | None) -> None:
    """Raise ValueError unless one series' stored `covariates` are such as its `margin` was fitted with."""
    model = margin.model
    if RegressorTerms.of(covariates) != model.regressors:
        raise ValueError(f"its regressors are not those of its model ({model.label})")
    if covariates is not None and covariates.regressors is not None:
        require_usable(covariates.regressors.values[..., 0], model.is_on_log_scale)
    has_measures = covariates is not None and covariates.measures is not None
    if margin.row[model.multiple_columns].any() and not has_measures:
        raise ValueError("it lacks the measures of variance that it was fitted with")


def _array(layers: list, shape: tuple[int, ...], what: str) -> Floats:
    array = np.array(layers, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"its {what} and returns differ in number")
    return array
