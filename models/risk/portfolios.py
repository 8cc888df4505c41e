"""A portfolio's VaR and ES in money, as marginals: the derivatives by each holding's amount.

Every method is proportional to the size of the book, so amount times marginal is a holding's component, and the
components sum to the total. A window too short for a quantile is treated as in `asset_risk`.

A method is the mean of one or more parts. One part is parametric, and each of the others is a simulation, which
revalues the holdings in every bar of a window.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..names import RISKMETRICS_DECAY
from .assets import MIN_OUTCOMES, empirical_tails
from .dominance import ParametricTails
from .factor_map import Covariances, FactorMap
from .gains import unit_gains
from .outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK, Outlook, blend_of_two, empirical_levels, order_statistic
from .scenarios import scenarios

_EWMA_REACH_BARS = 600  # an older one's weight is under 1e-16, or at the slower decay 1e-7
_SHOCK_DECAY = 0.97  # of the correlations that stand in for the baseline's
_ROUNDING_SHARE = 1e-13  # of a holding's own variance: all that is left when a lone holding is taken out


class PortfolioRisk(NamedTuple):
    """The risk of some amounts. `marginals @ amounts` is their VaR and ES at each level."""

    volatility: float  # of the next bar's gain, in money
    marginals: Floats  # levels by (VaR, ES) by holdings


class Rescaling(NamedTuple):
    """Takes a simulation from its window's correlations to those that are wanted.

    The risk is multiplied by the portfolio's volatility under `wanted` over that under `implied`. The two have the same
    variances, so a lone holding's risk is left as it is.
    """

    implied: Covariances
    wanted: Covariances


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
        self.covariances = factor_covariances(outlook.volatility**2, factor_map, times)
        self._empirical_levels = empirical_levels(method, probabilities, outlook.with_baseline)
        factors = factor_map.factors
        self.tails = ParametricTails(probabilities, eta, outlook.volatility[factors], outlook.shapes[factors])

        is_blend = method in ("blend", "robust")
        self._parametric_weight = 1 if is_blend or method == "parametric" else 0
        self._has_two_parts = is_blend and not outlook.with_baseline
        self._simulations: list[_Simulation] = []
        if method == "historical":
            self._simulations.append(_historical_simulation(outlook, factor_map))
        elif self._has_two_parts:
            self._simulations.append(_filtered_simulation(outlook, factor_map, model_covariances=None))
        elif is_blend or method == "filtered":
            self._simulations.append(_filtered_simulation(outlook, factor_map, self.covariances))
        if is_blend and outlook.with_baseline:
            self._simulations.append(_baseline_simulation(outlook, factor_map))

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
        if self._has_two_parts:
            return PortfolioRisk(volatility, blend_of_two(parametric, simulated[0], amounts))
        return PortfolioRisk(volatility, self._mean_of_parts(parametric, simulated))

    def without_each(self, amounts: Floats) -> Floats:
        """The VaR of the portfolio less each holding in turn: levels by holdings."""
        expected_gains = amounts @ self.mean - amounts * self.mean
        volatilities = np.sqrt(self.variances_without_each(self.covariances, amounts))
        tails = self.tails.of_each(self.factor_map.exposures_without_each(amounts))
        parametric = tails[:, VALUE_AT_RISK] * volatilities - expected_gains
        simulated = [self._simulated_without_each(simulation, amounts, parametric) for simulation in self._simulations]
        return self._mean_of_parts(parametric, simulated)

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

    def _mean_of_parts(self, parametric: Floats, simulated: list[Floats]) -> Floats:
        """The method's figures. Even with a weight of 0, a parametric figure of NaN makes the result NaN."""
        if not simulated:
            return parametric
        if self._has_two_parts:
            simulated = 2 * simulated
        total = parametric * self._parametric_weight
        for part in simulated:
            total = total + part
        return total / (len(simulated) + self._parametric_weight)

    def _simulated_marginals(self, simulation: _Simulation, amounts: Floats, parametric: Floats) -> Floats:
        """One simulation's marginals, with the `parametric` ones wherever it cannot give a figure.

        A holding's marginal is its loss, for each unit, in the scenarios that make up the portfolio's figure.
        """
        scenario_count = len(simulation.gains)
        if scenario_count < MIN_OUTCOMES:
            return parametric

        worst_first = np.argsort(simulation.gains @ amounts, kind="stable")
        marginals = np.empty(parametric.shape)
        reached = np.empty((len(parametric), 1), dtype=bool)  # by level, for both measures
        for level, probability in enumerate(self._empirical_levels):
            rank, share, is_reached = order_statistic(probability, scenario_count)
            worst = simulation.gains[worst_first[: rank + 1]]  # the tail, and then the scenario just above it
            marginals[level, VALUE_AT_RISK] = -((1 - share) * worst[rank - 1] + share * worst[-1])
            marginals[level, EXPECTED_SHORTFALL] = -worst[:rank].mean(axis=0)
            reached[level] = is_reached

        if simulation.rescaling is not None:
            marginals = self.rescaled(marginals, simulation.rescaling, amounts)
            if marginals is None:
                return parametric
        is_usable = reached | (marginals @ amounts >= parametric @ amounts)
        return np.where(is_usable[..., None], marginals, parametric)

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
        tails, reached = empirical_tails(gains_without_each, np.array(self._empirical_levels))
        value_at_risk = tails[:, VALUE_AT_RISK]

        if simulation.rescaling is not None:
            implied = self.variances_without_each(simulation.rescaling.implied, amounts)
            wanted = self.variances_without_each(simulation.rescaling.wanted, amounts)
            can_rescale = (implied > 0) & (wanted > 0)
            value_at_risk = value_at_risk * np.sqrt(wanted / np.where(can_rescale, implied, np.nan))

        is_known = ~np.isnan(value_at_risk)
        is_usable = is_known & (reached[:, VALUE_AT_RISK] | (value_at_risk >= parametric))
        return np.where(is_usable, value_at_risk, parametric)

    def variances_without_each(self, covariances: Covariances, amounts: Floats) -> Floats:
        """The variance of the portfolio less each holding in turn."""
        with_portfolio = self.factor_map.times(covariances, amounts)
        own = amounts**2 * self.factor_map.variances(covariances)
        rest = amounts @ with_portfolio - 2 * amounts * with_portfolio + own
        return np.where(rest > _ROUNDING_SHARE * own, rest, 0.0)


def factor_covariances(variance: Floats, factor_map: FactorMap, times: Callable[[Floats], Floats]) -> Covariances:
    """Those among the factors of `factor_map`, from the `variance` and the product `times` over all the assets."""
    assets = len(variance)
    factors = factor_map.factors
    variances = variance[factors]
    if len(factors) == assets:
        return Covariances(times, variances)

    def times_among_factors(exposures: Floats) -> Floats:
        by_asset = np.zeros(assets)
        by_asset[factors] = exposures
        return times(by_asset)[factors]

    return Covariances(times_among_factors, variances)


def _historical_simulation(outlook: Outlook, factor_map: FactorMap) -> _Simulation:
    """Past returns, as they were."""
    returns = scenarios(outlook.returns, factor_map.factors)
    return _Simulation(unit_gains(factor_map, returns, mean=0.0, volatility=outlook.scale), rescaling=None)


def _filtered_simulation(outlook: Outlook, factor_map: FactorMap, model_covariances: Covariances | None) -> _Simulation:
    """The fitted models' past shocks, at the next bar's means and volatilities.

    They are under the model's correlations if those are given, and else under the shocks' own EWMA correlations.
    """
    shocks = scenarios(outlook.shocks, factor_map.factors)
    mean = outlook.mean[factor_map.factors]
    volatility = outlook.volatility[factor_map.factors]
    wanted = model_covariances or _ewma_covariances(shocks, _SHOCK_DECAY, volatility)
    return _simulation_of_shocks(factor_map, shocks, mean, volatility, wanted)


def _baseline_simulation(outlook: Outlook, factor_map: FactorMap) -> _Simulation:
    """The baseline's past shocks, at its own volatilities, and under the EWMA correlations of past returns."""
    volatility = outlook.baseline_volatility[factor_map.factors]
    returns = scenarios(outlook.returns, factor_map.factors)
    wanted = _ewma_covariances(returns, RISKMETRICS_DECAY, volatility)
    shocks = scenarios(outlook.baseline_shocks, factor_map.factors)
    return _simulation_of_shocks(factor_map, shocks, 0.0, volatility, wanted)


def _ewma_covariances(window: Floats, decay: float, volatility: Floats) -> Covariances:
    """Of factors with this `volatility`, and the EWMA correlations of the columns of `window`."""
    recent = window[-_EWMA_REACH_BARS:]
    bars_ago = np.arange(len(recent))[::-1]
    return Covariances.of_window(recent, decay**bars_ago, volatility)


def _simulation_of_shocks(
    factor_map: FactorMap, shocks: Floats, mean: Floats | float, volatility: Floats, wanted: Covariances
) -> _Simulation:
    """The returns `mean + volatility * shocks` (scenarios by factors), rescaled to the `wanted` correlations."""
    equal_weights = np.ones(len(shocks))
    implied = Covariances.of_window(shocks, equal_weights, volatility)
    gains = unit_gains(factor_map, shocks, mean, volatility)
    return _Simulation(gains, Rescaling(implied, wanted))
