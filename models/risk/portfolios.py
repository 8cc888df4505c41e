"""A portfolio's VaR and ES in money, as marginals: the derivatives by each holding's amount.

Every method is proportional to the size of the book, so amount times marginal is a holding's component, and the
components sum to the total. A window too short for a quantile is treated as in `asset_risk`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..names import RISKMETRICS_DECAY
from .assets import empirical_tails
from .legs import Covariances, Legs
from .outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK, Outlook, empirical_levels, order_statistic, unit_tails
from .scenarios import scenarios

_MAX_MOVE = 3.0  # a twentyfold rise in a bar: beyond it, one false print would give a short book any loss at all


class _Simulation(NamedTuple):
    gains: Floats  # scenarios by holdings, for each unit of amount
    stretch: tuple[Covariances, Covariances] | None  # from the window's correlations to those that are wanted


class PortfolioModel:
    """The risk of any amounts of `legs` under one outlook. What does not depend on the amounts is prepared once.

    `times` multiplies a vector over all the assets by H, and `eta` is the joint distribution's shape.
    """

    def __init__(
        self,
        outlook: Outlook,
        method: str,
        probabilities: tuple[float, ...],
        legs: Legs,
        times: Callable[[Floats], Floats],
        eta: float,
    ) -> None:
        factors, assets = legs.factors, len(outlook.mean)
        mean, volatility = outlook.mean[factors], outlook.volatility[factors]

        def factor_times(exposures: Floats) -> Floats:
            whole = np.zeros(assets)
            whole[factors] = exposures
            return times(whole)[factors]

        def simulation(moves: Floats, stretch: tuple[Covariances, Covariances] | None = None) -> _Simulation:
            moves = legs.gather(moves)
            gains = np.expm1(np.minimum(moves, _MAX_MOVE))
            gains[:, legs.linear] = moves[:, legs.linear]
            return _Simulation(gains, stretch)

        def filtered(window: Floats, mean: Floats | float, volatility: Floats, wanted: Covariances) -> _Simulation:
            shocks = scenarios(window, factors)
            implied = Covariances.of_window(shocks, np.ones(len(shocks)), volatility)
            return simulation(mean + volatility * shocks, (implied, wanted))

        self.legs, self.mean, self._probabilities = legs, legs.gather(mean), empirical_levels(method, probabilities)
        self.covariances = Covariances(times if len(factors) == assets else factor_times, volatility**2)
        self._tails = unit_tails(probabilities, np.array([[eta, 0.0, 0.0]]))
        self._with_parametric = method in ("parametric", "blend", "robust")
        self._simulations: list[_Simulation] = []
        if method == "historical":
            self._simulations.append(simulation(outlook.scale * scenarios(outlook.returns, factors)))
        if method in ("filtered", "blend", "robust"):
            self._simulations.append(filtered(outlook.shocks, mean, volatility, self.covariances))
        if method in ("blend", "robust"):
            returns, recent = scenarios(outlook.returns, factors), outlook.baseline_volatility[factors]
            ewma = Covariances.of_window(returns, RISKMETRICS_DECAY ** np.arange(len(returns))[::-1], recent)
            self._simulations.append(filtered(outlook.baseline_shocks, 0.0, recent, ewma))

    def marginals(self, amounts: Floats) -> tuple[float, Floats]:
        """The volatility, and the marginals as levels by (VaR, ES) by holdings."""
        covariances = self.legs.times(self.covariances, amounts)
        deviation = math.sqrt(max(amounts @ covariances, 0.0))
        parametric = self._tails * (covariances / (deviation or math.inf)) - self.mean
        parts = [self._simulated(simulation, amounts, parametric) for simulation in self._simulations]
        return deviation, self._combined(parametric, parts)

    def _combined(self, parametric: Floats, parts: list[Floats]) -> Floats:
        if not parts:
            return parametric
        return sum(parts, parametric * self._with_parametric) / (len(parts) + self._with_parametric)

    def _simulated(self, simulation: _Simulation, amounts: Floats, parametric: Floats) -> Floats:
        if len(simulation.gains) < 2:
            return parametric
        order = np.argsort(simulation.gains @ amounts, kind="stable")
        marginals, reached = np.empty(parametric.shape), np.empty((len(parametric), 1), dtype=bool)
        for level, probability in enumerate(self._probabilities):
            rank, share, reached[level] = order_statistic(probability, len(order))
            worst = simulation.gains[order[: rank + 1]]
            marginals[level, VALUE_AT_RISK] = -((1 - share) * worst[rank - 1] + share * worst[-1])
            marginals[level, EXPECTED_SHORTFALL] = -worst[:rank].mean(axis=0)
        if simulation.stretch is not None:
            implied, wanted = (self.legs.times(covariances, amounts) for covariances in simulation.stretch)
            has, wants = amounts @ implied, amounts @ wanted
            if not (has > 0 and wants > 0):
                return parametric
            log_slope = wanted / wants - implied / has  # of the stretch, which also moves with the amounts
            marginals = math.sqrt(wants / has) * (marginals + (marginals @ amounts)[..., None] * log_slope)
        return np.where((reached | (marginals @ amounts >= parametric @ amounts))[..., None], marginals, parametric)

    def without_each(self, amounts: Floats) -> Floats:
        """The VaR of the portfolio less each holding in turn: levels by holdings."""

        def variances(covariances: Covariances) -> Floats:
            with_book, own = self.legs.times(covariances, amounts), amounts**2 * self.legs.variances(covariances)
            rest = amounts @ with_book - 2 * amounts * with_book + own
            return np.where(rest > 1e-13 * own, rest, 0.0)  # all that is left of a lone holding is rounding

        drift = amounts @ self.mean - amounts * self.mean
        parametric, parts = self._tails[:, VALUE_AT_RISK] * np.sqrt(variances(self.covariances)) - drift, []
        for gains, stretch in self._simulations:
            tails, reached = empirical_tails(
                (gains @ amounts)[:, None] - gains * amounts, np.array(self._probabilities)
            )
            risk = tails[:, VALUE_AT_RISK]
            if stretch is not None:
                has, wants = map(variances, stretch)
                risk = risk * np.sqrt(wants / np.where((has > 0) & (wants > 0), has, np.nan))
            usable = (reached[:, VALUE_AT_RISK] | (risk >= parametric)) & ~np.isnan(risk)
            parts.append(np.where(usable, risk, parametric))
        return self._combined(parametric, parts)
