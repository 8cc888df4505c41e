"""The forecast for the bar after a close. It never changes, so any thread may read it."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from ..models.arrays import Floats
from ..models.covariance.joint import Path
from ..models.risk.assets import asset_risk
from ..models.risk.legs import Legs
from ..models.risk.outlook import Outlook, tail_probability
from ..models.risk.portfolios import PortfolioModel
from ..models.volatility.forecasts import carry
from ..models.volatility.state import Margins
from .market import Market

_MAX_MODELS = 8


class Forecast:
    """Figures have the next bar's time of day in them; `joint` and the windows do not."""

    def __init__(self, market: Market) -> None:
        self.settings = settings = market.settings
        self.probabilities = tuple(map(tail_probability, settings.confidence))
        self.version, self.eta = market.parameters.version, market.parameters.covariance.eta
        self.statuses, self.covariance_status = market.statuses(), market.covariance_status()
        self.prices, self.episodes, self.fitted = (
            market.tape.prices,
            dict(market.tape.episodes),
            market.parameters.fitted,
        )
        self.factors = market.tape.season.ahead(market.end_us, max([2, *settings.horizons]))
        self._baseline, self._defined = copy(market.baseline), ~market.tape.nonpositive()
        windows = (each.last(settings.window) for each in (market.returns, market.shocks, market.baseline_shocks))
        self.joint = joint = market.joint.copy()
        self._stand_on(joint.margins, joint.correlations().times, market.baseline.recent, *windows)
        self.known = np.isfinite(self.outlook.volatility)

    def _stand_on(
        self, margins: Margins, correlate: Callable[[Floats], Floats], baseline: Floats, *windows: Floats
    ) -> None:
        factor, (returns, shocks, baseline_shocks) = float(self.factors[0]), windows
        self.variance = np.where((margins.variance > 0) & self._defined, factor * margins.variance, np.nan)
        self.outlook = Outlook(
            mean=math.sqrt(factor) * margins.mean,
            volatility=np.sqrt(self.variance),
            shapes=margins.shapes,
            returns=returns,
            shocks=shocks,
            baseline_volatility=np.sqrt(factor * baseline),
            baseline_shocks=baseline_shocks,
            scale=math.sqrt(factor),
        )
        volatility = np.sqrt(factor * np.fmax(margins.variance, 0.0))
        self.times = lambda exposures: volatility * correlate(volatility * exposures)
        self._models: dict[Legs, PortfolioModel] = {}

    def model(self, legs: Legs) -> PortfolioModel:
        """A few are kept, for the revaluations between closes; each may hold two windows' worth of scenarios."""
        if (model := self._models.get(legs)) is None:
            model = PortfolioModel(self.outlook, self.settings.method, self.probabilities, legs, self.times, self.eta)
            if len(self._models) < _MAX_MODELS:
                self._models[legs] = model
        return model

    @cached_property
    def risk(self) -> Floats:
        """Levels by (VaR, ES) by assets."""
        return asset_risk(self.outlook, self.settings.method, self.probabilities)

    @cached_property
    def path(self) -> Path:
        return self.joint.ahead(len(self.factors))

    def horizon(self, bars: int) -> tuple[Floats, Floats]:
        """Each asset's expected total over `bars` bars, and the volatility that each of those bars gives it."""
        factors, weights = self.factors[:bars, None], carry(self.joint.margins, bars)
        mean, variance = np.sqrt(factors) * self.path.mean[:bars], factors * self.path.variance[:bars]
        return mean.sum(axis=0), np.sqrt(variance) * weights[::-1]

    def covariance(self) -> Floats:
        return self.factors[0] * self.joint.covariance()

    def provisional(self, returns: Floats) -> "Forecast":
        """As if the next bar closed with these one-bar `returns`, good for portfolios' risk. The windows stay."""
        other, (margins, correlate), outlook = copy(self), self.joint.preview(returns), self.outlook
        baseline, other.factors = copy(self._baseline), self.factors[1:]
        baseline.update(returns)
        np.copyto(margins.variance, baseline.variance, where=~self.fitted)
        other._stand_on(margins, correlate, baseline.recent, outlook.returns, outlook.shocks, outlook.baseline_shocks)
        return other


def over_horizon(risk: Floats, drift: Floats | float, growth: Floats | float, total: Floats | float) -> Floats:
    """One bar's VaR or ES, whose mean gain is `drift`, at `growth` times the variance and a mean gain of `total`."""
    return (risk + drift) * np.sqrt(growth) - total
