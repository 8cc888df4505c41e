"""The distribution of one bar's returns, as a portfolio's risk needs it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ...models.covariance.joint import Multiplier
from ...models.revaluation.scenarios import Factors, Scenarios, scenarios_of
from ...models.risk.factor_map import FactorMap
from ...models.risk.methods import Method
from ...models.risk.outlook import Outlook
from ...models.risk.portfolios import PortfolioModel, factor_covariances
from ...models.risk.retiming import RetimedModel, over_spans

_MAX_PORTFOLIO_MODELS = 8  # each may hold two windows' worth of scenarios
_MAX_SCENARIO_SETS = 4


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
    _scenarios: dict[bytes, Scenarios] = field(default_factory=dict, init=False)

    def scaled(self, factor: float) -> "BarForecast":
        """With every return multiplied by the factor."""
        outlook = replace(
            self.outlook,
            mean=factor * self.outlook.mean,
            volatility=factor * self.outlook.volatility,
            baseline_volatility=factor * self.outlook.baseline_volatility,
            scale=factor * self.outlook.scale,
        )

        def scaled_times(times: Multiplier) -> Multiplier:
            return lambda exposures: factor**2 * times(exposures)

        quoted_times = scaled_times(self.quoted_times)
        is_synchronised = self.covariance_times is not self.quoted_times
        return replace(
            self,
            outlook=outlook,
            variance=factor**2 * self.variance,
            quoted_times=quoted_times,
            covariance_times=scaled_times(self.covariance_times) if is_synchronised else quoted_times,
            _portfolio_models={},
        )

    def correlate(self, risks: Floats) -> Floats:
        """Their product with the correlations. A symbol whose variance is not known is uncorrelated with the rest."""
        return self._times_correlations(self.covariance_times, risks)

    def _times_correlations(self, times: Multiplier, risks: Floats) -> Floats:
        is_known = self.variance > 0
        inverses = 1 / np.where(is_known, self.outlook.volatility, np.inf)
        return np.where(is_known, inverses * times(inverses * risks), risks)

    def correlated_as(self, other: "BarForecast") -> "BarForecast":
        """With the other's correlations, and all else as it is."""
        volatility = np.nan_to_num(self.outlook.volatility)

        def at_own_volatility(times: Multiplier) -> Multiplier:
            return lambda exposures: volatility * other._times_correlations(times, volatility * exposures)

        quoted_times = at_own_volatility(other.quoted_times)
        is_synchronised = self.covariance_times is not self.quoted_times
        return replace(
            self,
            outlook=replace(self.outlook, correlated_as=other.outlook),
            quoted_times=quoted_times,
            covariance_times=at_own_volatility(other.covariance_times) if is_synchronised else quoted_times,
            _portfolio_models={},
        )

    def is_retimed(self, factor_map: FactorMap) -> bool:
        """Whether those holdings' risk is other than that of one bar's returns as they are quoted."""
        return self._are_retimed(factor_map.factors)

    def _are_retimed(self, factors: Integers) -> bool:
        return self.covariance_times is not self.quoted_times or bool(np.any(self.spans[factors] != 1))

    def portfolio_model(self, factor_map: FactorMap) -> PortfolioModel | RetimedModel:
        quoted = self.quoted_model(factor_map)
        if not self.is_retimed(factor_map):
            return quoted
        times = over_spans(self.covariance_times, self.spans)
        return RetimedModel(quoted, factor_covariances(self.variance * self.spans, factor_map.factors, times))

    def quoted_model(self, factor_map: FactorMap) -> PortfolioModel:
        """Of one bar's returns as they are quoted. A few are kept, for the revaluations between closes."""
        model = self._portfolio_models.get(factor_map)
        if model is None:
            model = PortfolioModel(
                self.outlook, self.method, self.probabilities, factor_map, self.quoted_times, self.eta
            )
            _keep(self._portfolio_models, factor_map, model, _MAX_PORTFOLIO_MODELS)
        return model

    @property
    def parts(self) -> Method:
        return Method(self.method, self.outlook.with_baseline, self.probabilities)

    def scenarios(self, factors: Integers, is_curved: Flags, draw_order: Integers) -> Scenarios:
        """The returns of those symbols, for holdings that are revalued in full. A few sets are kept."""
        key = factors.tobytes() + is_curved.tobytes()
        scenarios = self._scenarios.get(key)
        if scenarios is None:
            quoted = factor_covariances(self.variance, factors, self.quoted_times)
            retimed = None
            if self._are_retimed(factors):
                times = over_spans(self.covariance_times, self.spans)
                retimed = factor_covariances(self.variance * self.spans, factors, times)
            described = Factors(factors, is_curved, draw_order, quoted, retimed)
            scenarios = scenarios_of(self.outlook, self.parts, self.eta, described)
            _keep(self._scenarios, key, scenarios, _MAX_SCENARIO_SETS)
        return scenarios


def _keep(kept: dict, key: object, value: object, most: int) -> None:
    """The latest takes the last place. So the first few stay, however many portfolios take turns."""
    if len(kept) >= most:
        kept.popitem()
    kept[key] = value
