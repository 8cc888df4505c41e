"""The forecast for the bar after a close. It never changes, so any thread may read it."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from ..models.arrays import Floats
from ..models.covariance.state import Joint
from ..models.risk.assets import asset_risk
from ..models.risk.legs import Legs
from ..models.risk.outlook import Outlook, tail_probability
from ..models.risk.portfolios import PortfolioModel
from ..models.volatility.recursion import ETA
from .market import Market

_MAX_PROVISIONAL_GAPS = 30  # with more, filling them would cost far more than the rest of a revaluation


class Forecast:
    """Figures have the next bar's time of day in them; `joint` and the windows do not."""

    def __init__(self, market: Market) -> None:
        self.settings = settings = market.settings
        self.probabilities = tuple(map(tail_probability, settings.confidence))
        self.version, self.eta = market.parameters.version, market.parameters.dynamics.eta
        self.statuses, self.covariance_status = market.statuses(), market.covariance_status()
        self.prices, self.episodes, self.fitted = (
            market.tape.prices,
            dict(market.tape.episodes),
            market.parameters.fitted,
        )
        self.factors = market.tape.season.ahead(market.end_us, max([2, *settings.horizons]))
        self._baseline, self._defined = copy(market.baseline), ~market.tape.nonpositive()
        windows = (each.last(settings.window) for each in (market.returns, market.shocks, market.baseline_shocks))
        self._stand_on(market.joint.copy(), *windows)
        self.known = np.isfinite(self.outlook.volatility)

    def _stand_on(self, joint: Joint, returns: Floats, shocks: Floats, baseline_shocks: Floats) -> None:
        margins, factor = joint.margins, float(self.factors[0])
        self.joint = joint
        self.variance = np.where((margins.variance > 0) & self._defined, factor * margins.variance, np.nan)
        self.outlook = outlook = Outlook(
            mean=math.sqrt(factor) * margins.mean,
            volatility=np.sqrt(self.variance),
            eta=margins.coefficients[:, ETA],
            returns=returns,
            shocks=shocks,
            baseline_volatility=np.sqrt(factor * self._baseline.variance),
            baseline_shocks=baseline_shocks,
            scale=math.sqrt(factor),
        )
        self.times = times = lambda exposures: factor * joint.times(exposures)
        method, probabilities, eta = self.settings.method, self.probabilities, self.eta
        # A few are kept, for the revaluations between closes; each may hold two windows' worth of scenarios.
        self.model: Callable[[Legs], PortfolioModel] = lru_cache(8)(
            lambda legs: PortfolioModel(outlook, method, probabilities, legs, times, eta)
        )

    @cached_property
    def risk(self) -> Floats:
        """Levels by (VaR, ES) by assets."""
        return asset_risk(self.outlook, self.settings.method, self.probabilities)

    @cached_property
    def path(self) -> Floats:
        """The expected variance of each coming bar: bars by assets."""
        return self.factors[:, None] * self.joint.margins.path(len(self.factors))

    def covariance(self) -> Floats:
        return self.factors[0] * self.joint.covariance()

    def provisional(self, returns: Floats) -> "Forecast":
        """As if the next bar closed with these one-bar `returns`, good for portfolios' risk. The windows stay."""
        other, joint, outlook = copy(self), self.joint.copy(), self.outlook
        if np.count_nonzero(np.isnan(returns) | joint.correlation.missed) <= _MAX_PROVISIONAL_GAPS:
            joint.advance(returns[None])
        else:
            joint.margins.advance(returns[None])
        other._baseline, other.factors = copy(self._baseline), self.factors[1:]
        other._baseline.update(returns)
        np.copyto(joint.margins.variance, other._baseline.variance, where=~self.fitted)
        other._stand_on(joint, outlook.returns, outlook.shocks, outlook.baseline_shocks)
        return other


def over_horizon(risk: Floats, drift: Floats | float, growth: Floats | float, bars: int) -> Floats:
    """One bar's VaR or ES, whose mean gain is `drift`, over `bars` bars with `growth` times the variance."""
    return (risk + drift) * np.sqrt(growth) - bars * drift
