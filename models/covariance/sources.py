"""The series of which a factor model makes the assets' residuals, as a simulation of a book steps them."""

from typing import NamedTuple

import numpy as np
import scipy  # loads a subpackage on first use

from ..arrays import Floats, Integers
from ..volatility.feedback import Feedback

NO_ASSET = -1
_ROUNDING_SHARE = 1e-12  # of an asset's variance


class Sources(NamedTuple):
    """Series that each answer their own shocks. The assets' residuals are `loadings` times theirs."""

    loadings: Floats  # assets by series
    assets: Integers  # by series: the asset that it is a part of, or NO_ASSET for a common factor
    feedback: Feedback
    variance: Floats  # of a run through gaps: bars by series
    correlation: Floats

    @classmethod
    def joined(cls, parts: list["Sources"]) -> "Sources":
        """Of parts that are uncorrelated with each other."""
        feedback = Feedback.none(sum(len(part.assets) for part in parts), max(part.feedback.lags for part in parts))
        first = 0
        for part in parts:
            for whole, values in zip(feedback, part.feedback, strict=True):
                if values.ndim == 1:
                    whole[first : first + len(values)] = values
                else:
                    whole[first : first + len(values), : part.feedback.lags] = values
            first += len(part.assets)
        return cls(
            loadings=np.hstack([part.loadings for part in parts]),
            assets=np.concatenate([part.assets for part in parts]),
            feedback=feedback,
            variance=np.hstack([part.variance for part in parts]),
            correlation=scipy.linalg.block_diag(*(part.correlation for part in parts)),
        )

    def behind(self, assets: Integers) -> "Sources":
        """Just the series that move those `assets`, with a row of loadings for each of them."""
        loadings = self.loadings[assets]
        parts = loadings**2 * self.variance[0]
        kept = np.flatnonzero((parts > _ROUNDING_SHARE * parts.sum(axis=1, keepdims=True)).any(axis=0))
        return Sources(
            loadings=loadings[:, kept],
            assets=self.assets[kept],
            feedback=self.feedback.of_assets(kept),
            variance=self.variance[:, kept],
            correlation=self.correlation[np.ix_(kept, kept)],
        )
