"""A portfolio's VaR and ES in money, as marginals: the derivatives by each exposure.

Every method is proportional to the size of the book, so exposure times marginal is a holding's component, and the
components sum to the total.
"""

import math

import numpy as np

from ..arrays import Floats, Integers
from ..names import RISKMETRICS_DECAY
from .outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK, Outlook, order_statistic, unit_tails
from .scenarios import scenarios

_MAX_MOVE = 3.0  # a twentyfold rise in a bar: beyond it, one false print would give a short book any loss at all


def marginal_risk(
    outlook: Outlook,
    method: str,
    probabilities: tuple[float, ...],
    held: Integers,
    exposures: Floats,
    covariances: Floats,
    eta: float,
) -> Floats:
    """Levels by (VaR, ES) by holdings.

    `held` are the assets' places in `outlook`, `covariances` is H times the exposures for them, and `eta` is the joint
    distribution's shape. A window too short for a quantile is treated as in `asset_risk`.
    """
    mean, volatility = outlook.mean[held], outlook.volatility[held]
    deviation = math.sqrt(max(exposures @ covariances, 0.0))
    slope = covariances / deviation if deviation > 0 else np.zeros(len(held))
    parametric = unit_tails(probabilities, np.array([eta])) * slope - mean
    if method == "parametric":
        return parametric

    def empirical(moves: Floats, stretch: float = 1.0, log_slope: Floats | float = 0.0) -> Floats:
        """The risk of revaluing under `moves`, times a factor `stretch` whose logarithm has the given derivative."""
        if len(moves) < 2:
            return parametric
        marginals, reached = _scenario_marginals(np.expm1(np.minimum(moves, _MAX_MOVE)), exposures, probabilities)
        marginals = stretch * (marginals + (marginals @ exposures)[..., None] * log_slope)
        return np.where((reached | (marginals @ exposures >= parametric @ exposures))[..., None], marginals, parametric)

    def filtered(window: Floats, mean: Floats | float, volatility: Floats, wanted: Floats) -> Floats:
        """Past shocks at today's volatility, scaled from the window's correlations to those behind `wanted` (H x)."""
        shocks = scenarios(window, held)
        implied = _covariances(shocks, 1.0, volatility, exposures)
        has, wants = exposures @ implied, exposures @ wanted
        if not (has > 0 and wants > 0):
            return parametric
        return empirical(mean + volatility * shocks, math.sqrt(wants / has), wanted / wants - implied / has)

    if method == "historical":
        return empirical(scenarios(outlook.returns, held))
    modelled = filtered(outlook.shocks, mean, volatility, covariances)
    if method == "filtered":
        return modelled
    returns, recent = scenarios(outlook.returns, held), outlook.baseline_volatility[held]
    ewma = _covariances(returns, RISKMETRICS_DECAY ** np.arange(len(returns))[::-1], recent, exposures)
    return (parametric + modelled + filtered(outlook.baseline_shocks, 0.0, recent, ewma)) / 3


def _covariances(window: Floats, weights: Floats | float, volatility: Floats, exposures: Floats) -> Floats:
    """D R D x, where R is the weighted correlation of the window's columns about zero."""
    weights = np.broadcast_to(weights, len(window))
    norms = np.sqrt(np.einsum("t,ti,ti->i", weights, window, window))
    scale = volatility / np.where(norms > 0, norms, np.inf)
    return scale * ((weights * (window @ (scale * exposures))) @ window)


def _scenario_marginals(
    gains: Floats, exposures: Floats, probabilities: tuple[float, ...]
) -> tuple[Floats, np.ndarray]:
    """The marginals over scenarios of simple returns, and whether the sample reaches each level."""
    order = np.argsort(gains @ exposures, kind="stable")
    marginals = np.empty((len(probabilities), 2, len(exposures)))
    reached = np.empty((len(probabilities), 1), dtype=bool)
    for level, probability in enumerate(probabilities):
        rank, share, reached[level] = order_statistic(probability, len(gains))
        worst = gains[order[: rank + 1]]
        marginals[level, VALUE_AT_RISK] = -((1 - share) * worst[rank - 1] + share * worst[-1])
        marginals[level, EXPECTED_SHORTFALL] = -worst[:rank].mean(axis=0)
    return marginals, reached
