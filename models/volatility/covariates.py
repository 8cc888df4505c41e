"""What a variance model may be told of some bars besides their returns.

It goes wherever the returns go, with the same bars and assets. A bar's covariates are known at its close, so like its
return they enter the next bar's variance. Where there are none at all, None stands in place of the record.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers

Selection = slice | Integers | Flags | Sequence[int]


class Regressors(NamedTuple):
    """Each asset's own regressors. NaN is a gap, in which a model keeps the last value."""

    values: Floats  # regressors by bars by assets. An asset has the first of them, and NaN beyond its count
    counts: Integers  # by asset
    are_variances: bool = False  # of one bar, so that they enter a recursion to the same power as its own variance


class Covariates(NamedTuple):
    """Of some bars by assets, even if there is one of either. Nothing writes to its arrays."""

    measures: Floats | None = None  # MEASURES by bars by assets: see `measures`
    regressors: Regressors | None = None
    unfinished: Floats | None = None  # only of a provisional bar, and by asset: the share of it that is still to come
    context: Floats | None = None  # for one member of a panel that is run without the rest: see `panel.step.Bars`

    def of_bars(self, bars: Selection) -> "Covariates":
        """Those of some of the bars."""
        measures = None if self.measures is None else self.measures[:, bars]
        regressors = self.regressors
        if regressors is not None:
            regressors = regressors._replace(values=regressors.values[:, bars])
        context = None if self.context is None else self.context[bars]
        return Covariates(measures, regressors, self.unfinished, context)

    def of_assets(self, assets: Selection) -> "Covariates":
        """Those of some of the assets."""
        measures = None if self.measures is None else self.measures[:, :, assets]
        regressors = self.regressors
        if regressors is not None:
            regressors = regressors._replace(values=regressors.values[:, :, assets], counts=regressors.counts[assets])
        unfinished = None if self.unfinished is None else self.unfinished[assets]
        return Covariates(measures, regressors, unfinished, self.context)

    def of_asset(self, asset: int) -> "Covariates":
        """Those of one series, as the only asset."""
        return self.of_assets(slice(asset, asset + 1))

    def followed_by_gaps(self, bars: int) -> "Covariates":
        """With so many more bars, of which nothing is known."""

        def extended(layers: Floats) -> Floats:
            return np.pad(layers, [(0, 0), (0, bars), (0, 0)], constant_values=np.nan)

        measures = None if self.measures is None else extended(self.measures)
        regressors = self.regressors
        if regressors is not None:
            regressors = regressors._replace(values=extended(regressors.values))
        return Covariates(measures, regressors)
