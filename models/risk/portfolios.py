"""A portfolio's VaR and ES in money, as marginals: the derivatives by each holding's amount.

Every method is proportional to the size of the book, so amount times marginal is a holding's component, and the
components sum to the total. A window too short for a quantile is treated as in `asset_risk`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .assets import MIN_OUTCOMES, empirical_tails
from .dominance import ParametricTails
from .factor_map import Covariances, FactorMap
from .gains import unit_gains
from .methods import Method, Rescaling, usable_marginals, usable_value_at_risk
from .outlook import VALUE_AT_RISK, Outlook

_ROUNDING_SHARE = 1e-13  # of a holding's own variance: all that is left when a lone holding is taken out


class PortfolioRisk(NamedTuple):
    """The risk of some amounts. `marginals @ amounts` is their VaR and ES at each level."""

    volatility: float  # of the next bar's gain, in money
    marginals: Floats  # levels by (VaR, ES) by holdings


class _Simulation(NamedTuple):
    """What the holdings would gain in each bar of a window. It holds no NaN for a gap, and serves any amounts."""

    gains: Floats  # scenarios by holdings, for each unit of amount
    rescaling: Rescaling | None


class PortfolioModel:
    """The risk of any amounts of `factor_map` under one outlook. What does not depend on the amounts is prepared once.

    It never changes after that. Amounts are in money, by holding, and `mean` is each holding's expected return.

    `times` multiplies a vector over all the assets by their covariance matrix H, and `eta` is 1/nu of their joint t,
    or 0 for the normal.
    """

    def __init__(
        self,
        outlook: Outlook,
        method: str,
        probabilities: tuple[float, ...],
        factor_map: FactorMap,
        times: Callable[[Floats], Floats],
        eta: float,
    ) -> None:
        self.factor_map = factor_map
        self.mean = factor_map.to_holdings(outlook.mean[factor_map.factors])
        self.covariances = factor_covariances(outlook.volatility**2, factor_map.factors, times)
        factors = factor_map.factors
        self.tails = ParametricTails(probabilities, eta, outlook.volatility[factors], outlook.shapes[factors])
        self._method = Method(method, outlook.with_baseline, probabilities)
        self._simulations = [
            _Simulation(unit_gains(factor_map, window.shocks, window.mean, window.volatility), window.rescaling)
            for window in self._method.windows(outlook, factors, self.covariances)
        ]

    def marginals(self, amounts: Floats) -> PortfolioRisk:
        """The volatility of these `amounts`, and the derivatives of their VaR and ES by each."""
        with_portfolio = self.factor_map.times(self.covariances, amounts)
        volatility = math.sqrt(max(amounts @ with_portfolio, 0.0))
        divisor = volatility if volatility != 0 else math.inf  # a riskless portfolio's volatility has no slope
        tails, tail_slopes = self.tails.with_slopes(self.factor_map.factor_exposures(amounts))
        parametric = tails * (with_portfolio / divisor) - self.mean
        if tail_slopes is not None:
            parametric = parametric + volatility * self.factor_map.to_holdings(tail_slopes)
        simulated = [self._simulated_marginals(simulation, amounts, parametric) for simulation in self._simulations]
        return PortfolioRisk(volatility, self._method.marginals(parametric, simulated, amounts))

    def without_each(self, amounts: Floats) -> Floats:
        """The VaR of the portfolio less each holding in turn: levels by holdings."""
        expected_gains = amounts @ self.mean - amounts * self.mean
        volatilities = np.sqrt(self.variances_without_each(self.covariances, amounts))
        tails = self.tails.of_each(self.factor_map.exposures_without_each(amounts))
        parametric = tails[:, VALUE_AT_RISK] * volatilities - expected_gains
        simulated = [self._simulated_without_each(simulation, amounts, parametric) for simulation in self._simulations]
        return self._method.mean_of_parts(parametric, simulated)

    def scenario_gains(self, amounts: Floats) -> list[tuple[Floats, float]]:
        """For each simulation, the portfolio's gain in every scenario, and the ratio by which it rescales them.

        The ratio is NaN if the portfolio has no variance to rescale by.
        """
        parts = []
        for gains, rescaling in self._simulations:
            ratio = 1.0
            if rescaling is not None:
                implied, wanted = (float(amounts @ self.factor_map.times(each, amounts)) for each in rescaling)
                ratio = math.sqrt(wanted / implied) if implied > 0 and wanted > 0 else math.nan
            parts.append((gains @ amounts, ratio))
        return parts

    def _simulated_marginals(self, simulation: _Simulation, amounts: Floats, parametric: Floats) -> Floats:
        """One simulation's marginals, with the `parametric` ones wherever it cannot give a figure."""
        if len(simulation.gains) < MIN_OUTCOMES:
            return parametric
        marginals, reached = self._method.empirical_marginals(simulation.gains, amounts)
        if simulation.rescaling is not None:
            marginals = self.rescaled(marginals, simulation.rescaling, amounts)
            if marginals is None:
                return parametric
        return usable_marginals(marginals, reached, parametric, amounts)

    def rescaled(self, marginals: Floats, rescaling: Rescaling, amounts: Floats) -> Floats | None:
        """The marginals of the rescaled risk; None if the portfolio has no variance to rescale by."""
        implied_with_portfolio = self.factor_map.times(rescaling.implied, amounts)
        wanted_with_portfolio = self.factor_map.times(rescaling.wanted, amounts)
        implied_variance = amounts @ implied_with_portfolio
        wanted_variance = amounts @ wanted_with_portfolio
        if not (implied_variance > 0 and wanted_variance > 0):
            return None

        # The ratio moves with the amounts too, hence the product rule.
        ratio = math.sqrt(wanted_variance / implied_variance)
        log_ratio_slopes = wanted_with_portfolio / wanted_variance - implied_with_portfolio / implied_variance
        risk = marginals @ amounts
        return ratio * (marginals + risk[..., None] * log_ratio_slopes)

    def _simulated_without_each(self, simulation: _Simulation, amounts: Floats, parametric: Floats) -> Floats:
        """One simulation's part of `without_each`, with the `parametric` part wherever it cannot give a figure."""
        portfolio_gains = simulation.gains @ amounts
        gains_without_each = portfolio_gains[:, None] - simulation.gains * amounts
        tails, reached = empirical_tails(gains_without_each, np.array(self._method.empirical_levels))
        value_at_risk = tails[:, VALUE_AT_RISK]

        if simulation.rescaling is not None:
            implied = self.variances_without_each(simulation.rescaling.implied, amounts)
            wanted = self.variances_without_each(simulation.rescaling.wanted, amounts)
            can_rescale = (implied > 0) & (wanted > 0)
            value_at_risk = value_at_risk * np.sqrt(wanted / np.where(can_rescale, implied, np.nan))

        return usable_value_at_risk(value_at_risk, reached[:, VALUE_AT_RISK], parametric)

    def variances_without_each(self, covariances: Covariances, amounts: Floats) -> Floats:
        """The variance of the portfolio less each holding in turn."""
        with_portfolio = self.factor_map.times(covariances, amounts)
        own = amounts**2 * self.factor_map.variances(covariances)
        rest = amounts @ with_portfolio - 2 * amounts * with_portfolio + own
        return np.where(rest > _ROUNDING_SHARE * own, rest, 0.0)


def factor_covariances(variance: Floats, factors: Integers, times: Callable[[Floats], Floats]) -> Covariances:
    """Those among the `factors`, from the `variance` and the product `times` over all the assets."""
    assets = len(variance)
    variances = variance[factors]
    if len(factors) == assets:
        return Covariances(times, variances)

    def times_among_factors(exposures: Floats) -> Floats:
        by_asset = np.zeros(assets)
        by_asset[factors] = exposures
        return times(by_asset)[factors]

    return Covariances(times_among_factors, variances)
