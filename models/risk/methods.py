"""What each risk method is made of. A method is the mean of one or more parts.

One part is parametric. Each of the others is a simulation, which revalues the holdings in every bar of a window.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..names import RISKMETRICS_DECAY
from .factor_map import Covariances
from .outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK, Outlook, blend_of_two, empirical_levels, order_statistic
from .scenarios import scenarios

_EWMA_REACH_BARS = 600  # an older one's weight is under 1e-16, or at the slower decay 1e-7
_SHOCK_DECAY = 0.97  # of the correlations that stand in for the baseline's


class Rescaling(NamedTuple):
    """Takes a simulation from its window's correlations to those that are wanted.

    The risk is multiplied by the portfolio's volatility under `wanted` over that under `implied`. The two have the same
    variances, so a lone holding's risk is left as it is.
    """

    implied: Covariances
    wanted: Covariances


class Window(NamedTuple):
    """The scenarios of one simulation: the factors' returns are `mean + volatility * shocks`. It has no gaps."""

    shocks: Floats  # scenarios by factors
    mean: Floats | float
    volatility: Floats | float
    rescaling: Rescaling | None


class Method:
    """The windows that one method simulates, and the way in which it puts its parts together. It never changes."""

    def __init__(self, name: str, with_baseline: bool, probabilities: tuple[float, ...]) -> None:
        self._name = name
        self.probabilities = probabilities
        self.empirical_levels = empirical_levels(name, probabilities, with_baseline)
        self._is_blend = name in ("blend", "robust")
        self._parametric_weight = 1 if self._is_blend or name == "parametric" else 0
        self._has_two_parts = self._is_blend and not with_baseline

    def windows(self, outlook: Outlook, factors: Integers, model_covariances: Covariances) -> list[Window]:
        """Of those `factors`, among which the model has these covariances."""
        if self._name == "parametric":
            return []
        if self._name == "historical":
            return [Window(scenarios(outlook.returns, factors), 0.0, outlook.scale, rescaling=None)]
        if self._has_two_parts:
            return [_filtered_window(outlook, factors, model_covariances=None)]
        filtered = _filtered_window(outlook, factors, model_covariances)
        return [filtered, _baseline_window(outlook, factors)] if self._is_blend else [filtered]

    def marginals(self, parametric: Floats, simulated: list[Floats], amounts: Floats) -> Floats:
        """From those of its parts, each levels by (VaR, ES) by holdings."""
        if self._has_two_parts:
            return blend_of_two(parametric, simulated[0], amounts)
        return self.mean_of_parts(parametric, simulated)

    def mean_of_parts(self, parametric: Floats, simulated: list[Floats]) -> Floats:
        """The method's VaR. Even with a weight of 0, a parametric figure of NaN makes the result NaN."""
        if not simulated:
            return parametric
        if self._has_two_parts:
            simulated = 2 * simulated
        total = parametric * self._parametric_weight
        for part in simulated:
            total = total + part
        return total / (len(simulated) + self._parametric_weight)

    def empirical_marginals(self, gains: Floats, amounts: Floats) -> tuple[Floats, Flags]:
        """Of a simulation with these `gains`, scenarios by holdings; and by level, whether it reaches so far.

        A holding's marginal is its loss, for each unit, in the scenarios that make up the portfolio's figure.
        """
        deepest_rank, _, _ = order_statistic(max(self.empirical_levels), len(gains))
        worst_first = _worst_first(gains @ amounts, deepest_rank + 1)
        marginals = np.empty((len(self.probabilities), 2, len(amounts)))
        reached = np.empty((len(self.probabilities), 1), dtype=bool)  # for both measures
        for level, probability in enumerate(self.empirical_levels):
            rank, share, is_reached = order_statistic(probability, len(gains))
            worst = gains[worst_first[: rank + 1]]  # the tail, and then the scenario just above it
            marginals[level, VALUE_AT_RISK] = -((1 - share) * worst[rank - 1] + share * worst[-1])
            marginals[level, EXPECTED_SHORTFALL] = -worst[:rank].mean(axis=0)
            reached[level] = is_reached
        return marginals, reached


def _worst_first(outcomes: Floats, count: int) -> Integers:
    """The start of a stable `argsort`, with at least so many rows. It is several times as quick as the whole."""
    last = min(count, len(outcomes)) - 1
    rows = np.flatnonzero(~(outcomes > np.partition(outcomes, last)[last]))
    return rows[np.argsort(outcomes[rows], kind="stable")]


def usable_marginals(simulated: Floats, reached: Flags, parametric: Floats, amounts: Floats) -> Floats:
    """Where a window does not reach a level, the larger of its worst outcome and the parametric figure stands."""
    is_usable = reached | (simulated @ amounts >= parametric @ amounts)
    return np.where(is_usable[..., None], simulated, parametric)


def usable_value_at_risk(simulated: Floats, reached: Flags, parametric: Floats) -> Floats:
    """The same rule, for VaRs. One that is NaN gives way too."""
    is_usable = ~np.isnan(simulated) & (reached | (simulated >= parametric))
    return np.where(is_usable, simulated, parametric)


def _filtered_window(outlook: Outlook, factors: Integers, model_covariances: Covariances | None) -> Window:
    """The fitted models' past shocks, at the next bar's means and volatilities.

    They are under the model's correlations if those are given, and else under the shocks' own EWMA correlations.
    """
    shocks = scenarios(outlook.shocks, factors)
    volatility = outlook.volatility[factors]
    recent_shocks = shocks if outlook.correlated_as is None else scenarios(outlook.correlated_as.shocks, factors)
    wanted = model_covariances or _ewma_covariances(recent_shocks, _SHOCK_DECAY, volatility)
    return _window_of_shocks(shocks, outlook.mean[factors], volatility, wanted)


def _baseline_window(outlook: Outlook, factors: Integers) -> Window:
    """The baseline's past shocks, at its own volatilities, and under the EWMA correlations of past returns."""
    volatility = outlook.baseline_volatility[factors]
    returns = (outlook.correlated_as or outlook).returns
    wanted = _ewma_covariances(scenarios(returns, factors), RISKMETRICS_DECAY, volatility)
    return _window_of_shocks(scenarios(outlook.baseline_shocks, factors), 0.0, volatility, wanted)


def _ewma_covariances(window: Floats, decay: float, volatility: Floats) -> Covariances:
    """Of factors with this `volatility`, and the EWMA correlations of the columns of `window`."""
    recent = window[-_EWMA_REACH_BARS:]
    bars_ago = np.arange(len(recent))[::-1]
    return Covariances.of_window(recent, decay**bars_ago, volatility)


def _window_of_shocks(shocks: Floats, mean: Floats | float, volatility: Floats, wanted: Covariances) -> Window:
    equal_weights = np.ones(len(shocks))
    implied = Covariances.of_window(shocks, equal_weights, volatility)
    return Window(shocks, mean, volatility, Rescaling(implied, wanted))
