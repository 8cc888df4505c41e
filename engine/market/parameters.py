"""The fitted parameters of a universe's models, with the verdicts on the latest refit."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...models.arrays import Flags
from ...models.covariance import stage
from ...models.covariance.parameters import JointParameters, ewma_dynamics
from ...models.names import RISKMETRICS_DECAY
from ...models.outcomes import ACCEPTED
from ...models.volatility.model import Margin, StoredMargin, riskmetrics
from ..saving import Count, require_size
from ..symbols import Reindexing

NOT_JUDGED = "warming"  # the verdict on what has too little history to be fitted


def is_failure(verdict: str) -> bool:
    return verdict not in (ACCEPTED, NOT_JUDGED)


class SavedParameters(Struct, frozen=True):
    """The fields of Parameters."""

    version: Count
    margins: list[StoredMargin]
    is_fitted: list[bool]
    verdicts: list[str]
    covariance: JointParameters
    covariance_verdict: str


class Parameters(NamedTuple):
    """The parameters in force, and the gate's latest verdicts. What has never been fitted runs on EWMA(0.94)."""

    version: int
    margins: list[Margin]  # each symbol's own model
    is_fitted: Flags
    verdicts: list[str]
    covariance: JointParameters
    covariance_verdict: str

    @classmethod
    def unfitted(cls, symbol_count: int) -> "Parameters":
        return cls(
            version=0,
            margins=[riskmetrics()] * symbol_count,
            is_fitted=np.zeros(symbol_count, bool),
            verdicts=[NOT_JUDGED] * symbol_count,
            covariance=ewma_dynamics(RISKMETRICS_DECAY),
            covariance_verdict=NOT_JUDGED,
        )

    def forgetting(self, symbols: Flags) -> "Parameters":
        """As if neither those symbols nor the covariance had been fitted."""
        margins = self.margins.copy()
        verdicts = self.verdicts.copy()
        for symbol in np.flatnonzero(symbols).tolist():
            margins[symbol] = riskmetrics()
            verdicts[symbol] = NOT_JUDGED
        is_fitted = self.is_fitted & ~symbols
        return Parameters(self.version, margins, is_fitted, verdicts, ewma_dynamics(RISKMETRICS_DECAY), NOT_JUDGED)

    def save(self) -> SavedParameters:
        return SavedParameters(
            version=self.version,
            margins=[margin.stored() for margin in self.margins],
            is_fitted=self.is_fitted.tolist(),
            verdicts=self.verdicts,
            covariance=self.covariance,
            covariance_verdict=self.covariance_verdict,
        )

    @classmethod
    def restored(cls, saved: SavedParameters, symbol_count: int) -> "Parameters":
        """Raises ValueError for parameters that no fit of so many symbols could have given."""
        sizes = {len(saved.margins), len(saved.is_fitted), len(saved.verdicts)}
        require_size(sizes == {symbol_count}, "a list of verdicts")
        stage.check(saved.covariance, symbol_count)
        return cls(
            version=saved.version,
            margins=[Margin.load(margin) for margin in saved.margins],
            is_fitted=np.array(saved.is_fitted),
            verdicts=saved.verdicts,
            covariance=saved.covariance,
            covariance_verdict=saved.covariance_verdict,
        )

    def reindexed(self, reindexing: Reindexing) -> "Parameters":
        """Newcomers are unfitted."""
        return self._replace(
            margins=reindexing.items(self.margins, riskmetrics()),
            is_fitted=reindexing.columns(self.is_fitted, False),
            verdicts=reindexing.items(self.verdicts, NOT_JUDGED),
        )
