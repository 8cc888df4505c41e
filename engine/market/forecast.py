"""The forecast that a close gives. It never changes, so any thread may read it."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Floats, Integers
from ...models.covariance.joint import Path
from ...models.outcomes import ACCEPTED
from ...models.risk.assets import asset_risk
from ...models.risk.factor_map import FactorMap
from ...models.risk.outlook import Outlook, tail_probability
from ...models.risk.portfolios import PortfolioModel
from ...models.volatility.baseline import Baseline
from ...models.volatility.forecasts import cumulative_response
from ...models.volatility.state import Margins
from ..messages import FALLBACK, NONPOSITIVE, OK, STALE, WARMING
from ..symbols import SymbolTable
from .episodes import Episodes
from .model_state import ModelState
from .parameters import NOT_JUDGED
from .returns import ReturnCalculator

_MAX_PORTFOLIO_MODELS = 8  # each may hold two windows' worth of scenarios


@dataclass(frozen=True, eq=False)
class BarForecast:
    """The joint distribution of one bar's returns, from which any portfolio's risk in that bar follows."""

    outlook: Outlook
    variance: Floats  # NaN where it is not known
    covariance_times: Callable[[Floats], Floats]  # multiplies a vector by the covariance matrix, which is not built
    eta: float  # the joint distribution's shape
    method: str
    probabilities: tuple[float, ...]  # of the tails
    _portfolio_models: dict[FactorMap, PortfolioModel] = field(default_factory=dict)

    def portfolio_model(self, factor_map: FactorMap) -> PortfolioModel:
        """A few are kept, for the revaluations between closes."""
        model = self._portfolio_models.get(factor_map)
        if model is None:
            model = PortfolioModel(
                self.outlook, self.method, self.probabilities, factor_map, self.covariance_times, self.eta
            )
            if len(self._portfolio_models) < _MAX_PORTFOLIO_MODELS:
                self._portfolio_models[factor_map] = model
        return model


class HorizonForecast(NamedTuple):
    """Each symbol's total return over several bars."""

    mean: Floats
    volatilities: Floats  # bars by symbols: what each of the bars adds to it


class Forecast:
    """All that is known at one close: the prices, each symbol's status, and the distribution of the coming bars.

    It shares nothing that the market goes on to change. Its figures have the coming bars' time of day in them.
    """

    def __init__(
        self,
        settings: UniverseSettings,
        symbols: SymbolTable,
        calculator: ReturnCalculator,
        models: ModelState,
        episodes: Episodes,
    ) -> None:
        self.settings = settings
        self.symbols = symbols
        self.probabilities = tuple(map(tail_probability, settings.confidence))
        self.end_us = calculator.end_us
        self.price_state = calculator.state
        self.prices = calculator.state.prices
        self.is_nonpositive = calculator.is_nonpositive()
        self.episodes = episodes.by_day()
        self.model_version = models.parameters.version
        self.statuses = _statuses(calculator, models)  # as ranks
        self.covariance_status = _status_of_verdict(models.parameters.covariance_verdict)

        self._parameters = models.parameters
        self._joint = models.joint.copy()
        self._baseline = copy(models.baseline)
        self._returns = models.returns.last(settings.window)
        self._shocks = models.shocks.last(settings.window)
        self._baseline_shocks = models.baseline_shocks.last(settings.window)
        self._seasonal_factors = calculator.seasonal_factors(max([2, *settings.horizons]))

        self.next_bar = self._bar_forecast(0, self._joint.margins, self._joint.correlations().times, self._baseline)
        self.is_known = np.isfinite(self.next_bar.outlook.volatility)  # the symbols whose risk is

    def provisional(self, returns: Floats) -> BarForecast:
        """For the bar after next, as if the next one closed with these one-bar `returns`. The windows stay."""
        margins, correlation_times = self._joint.preview(returns)
        baseline = copy(self._baseline)
        baseline.update(returns)
        np.copyto(margins.variance, baseline.variance, where=~self._parameters.is_fitted)
        return self._bar_forecast(1, margins, correlation_times, baseline)

    def _bar_forecast(
        self, bars_ahead: int, margins: Margins, correlation_times: Callable[[Floats], Floats], baseline: Baseline
    ) -> BarForecast:
        factor = float(self._seasonal_factors[bars_ahead])
        variance = np.where((margins.variance > 0) & ~self.is_nonpositive, factor * margins.variance, np.nan)
        outlook = Outlook(
            mean=math.sqrt(factor) * margins.mean,
            volatility=np.sqrt(variance),
            shapes=margins.shapes,
            returns=self._returns,
            shocks=self._shocks,
            baseline_volatility=np.sqrt(factor * baseline.recent),
            baseline_shocks=self._baseline_shocks,
            scale=math.sqrt(factor),
        )
        volatility = np.sqrt(factor * np.fmax(margins.variance, 0.0))  # an unknown one counts for nothing

        def covariance_times(exposures: Floats) -> Floats:
            return volatility * correlation_times(volatility * exposures)

        eta = self._parameters.covariance.eta
        return BarForecast(outlook, variance, covariance_times, eta, self.settings.method, self.probabilities)

    @cached_property
    def asset_risk(self) -> Floats:
        """Levels by (VaR, ES) by symbols."""
        return asset_risk(self.next_bar.outlook, self.settings.method, self.probabilities)

    @cached_property
    def path(self) -> Path:
        """What the models expect of each bar up to the longest horizon, without the time of day."""
        return self._joint.ahead(len(self._seasonal_factors))

    def horizon(self, bars: int) -> HorizonForecast:
        factors = self._seasonal_factors[:bars, None]
        means = np.sqrt(factors) * self.path.mean[:bars]
        volatilities = np.sqrt(factors * self.path.variance[:bars])
        # Under an autoregressive mean, a shock carries on into each bar that is left.
        carried = cumulative_response(self._joint.margins, bars)[::-1]
        return HorizonForecast(means.sum(axis=0), volatilities * carried)

    def covariance(self) -> Floats:
        """The next bar's matrix."""
        return self._seasonal_factors[0] * self._joint.covariance()

    def correlations(self, symbols: Integers) -> Floats:
        """The next bar's, among those symbols."""
        return self._joint.correlations().matrix()[np.ix_(symbols, symbols)]

    def symbols_with_variance(self) -> Integers:
        """Whatever their last price."""
        return np.flatnonzero(self._joint.margins.variance > 0)


def scale_to_horizon(risk: Floats, mean: Floats | float, growth: Floats | float, total_mean: Floats | float) -> Floats:
    """One bar's VaR or ES, whose mean gain is `mean`, at `growth` times the variance and a gain of `total_mean`."""
    return (risk + mean) * np.sqrt(growth) - total_mean


def _status_of_verdict(verdict: str) -> int:
    if verdict == ACCEPTED:
        return OK
    return WARMING if verdict == NOT_JUDGED else FALLBACK


def _statuses(calculator: ReturnCalculator, models: ModelState) -> Integers:
    verdicts = np.array(models.parameters.verdicts)
    has_variance = models.joint.margins.variance > 0
    statuses = np.where((verdicts == ACCEPTED) & has_variance, OK, FALLBACK)
    statuses[verdicts == NOT_JUDGED] = WARMING

    state = calculator.state
    has_gap = (state.gap_bars > 0) & ~np.isnan(state.prices)
    was_refused_as_stuck = (statuses == FALLBACK) & (state.moves == 0)
    statuses[has_gap & ~was_refused_as_stuck] = STALE
    statuses[calculator.is_nonpositive()] = NONPOSITIVE
    return statuses
