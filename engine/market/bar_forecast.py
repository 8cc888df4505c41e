"""The distribution of one bar's returns, as a portfolio's risk needs it."""

from dataclasses import dataclass, field

import numpy as np

from ...models.arrays import Floats
from ...models.covariance.joint import Multiplier
from ...models.risk.factor_map import FactorMap
from ...models.risk.outlook import Outlook
from ...models.risk.portfolios import PortfolioModel, factor_covariances
from ...models.risk.retiming import RetimedModel, over_spans

_MAX_PORTFOLIO_MODELS = 8  # each may hold two windows' worth of scenarios


@dataclass(frozen=True, eq=False)
class BarForecast:
    """The joint distribution of one bar's returns, from which any portfolio's risk in that bar follows.

    The two multipliers give a vector's product with a covariance matrix, which is not built. They are one and the same
    unless the markets are synchronised.
    """

    outlook: Outlook
    variance: Floats  # NaN where it is not known
    quoted_times: Multiplier  # of each market's own close
    covariance_times: Multiplier
    spans: Floats  # by symbol: the bars of its return that count toward a portfolio's risk
    eta: float  # the joint distribution's shape
    method: str
    probabilities: tuple[float, ...]  # of the tails
    _portfolio_models: dict[FactorMap, PortfolioModel] = field(default_factory=dict)

    def is_retimed(self, factor_map: FactorMap) -> bool:
        """Whether those holdings' risk is other than that of one bar's returns as they are quoted."""
        return self.covariance_times is not self.quoted_times or bool(np.any(self.spans[factor_map.factors] != 1))

    def portfolio_model(self, factor_map: FactorMap) -> PortfolioModel | RetimedModel:
        quoted = self.quoted_model(factor_map)
        if not self.is_retimed(factor_map):
            return quoted
        times = over_spans(self.covariance_times, self.spans)
        return RetimedModel(quoted, factor_covariances(self.variance * self.spans, factor_map, times))

    def quoted_model(self, factor_map: FactorMap) -> PortfolioModel:
        """Of one bar's returns as they are quoted. A few are kept, for the revaluations between closes."""
        model = self._portfolio_models.get(factor_map)
        if model is None:
            model = PortfolioModel(
                self.outlook, self.method, self.probabilities, factor_map, self.quoted_times, self.eta
            )
            if len(self._portfolio_models) < _MAX_PORTFOLIO_MODELS:
                self._portfolio_models[factor_map] = model
        return model
