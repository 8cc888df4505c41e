"""Each asset's VaR and ES for a long holding, in log-return units."""

import numpy as np

from ..arrays import Floats
from ..jit import kernel
from ..names import METHODS, choose
from ..volatility.baseline import Baseline
from ..volatility.state import Margins
from .outlook import (
    EXPECTED_SHORTFALL,
    VALUE_AT_RISK,
    Outlook,
    empirical_levels,
    order_statistic,
    tail_probability,
    unit_tails,
)


def risk_after(returns: Floats, margins: Margins, shocks: Floats, confidence: float, method: str) -> Floats:
    """(VaR, ES) by assets at the end of a fit's sample, which left those `margins` and `shocks`. Raises ValueError."""
    baseline = Baseline(returns.shape[1], choose("method", method, METHODS) == "robust")
    past, volatility = baseline.filter(returns), np.sqrt(np.where(margins.variance > 0, margins.variance, np.nan))
    outlook = Outlook(margins.mean, volatility, margins.shapes, returns, shocks, np.sqrt(baseline.recent), past)
    return asset_risk(outlook, method, (tail_probability(confidence),))[0]


def asset_risk(outlook: Outlook, method: str, probabilities: tuple[float, ...]) -> Floats:
    """Levels by (VaR, ES) by assets; NaN where the volatility is.

    Where the window is too short to reach a quantile, the larger of its worst outcome and the parametric figure stands.
    """
    parametric = outlook.volatility * unit_tails(probabilities, outlook.shapes) - outlook.mean
    if method == "parametric":
        return parametric

    def empirical(window: Floats, scale: Floats | float, mean: Floats | float) -> Floats:
        tails, reached = empirical_tails(window, np.array(empirical_levels(method, probabilities)))
        risk = scale * tails - mean
        return np.where((reached | (risk >= parametric)) & ~np.isnan(risk + parametric), risk, parametric)

    if method == "historical":
        return empirical(outlook.returns, outlook.scale, 0.0)
    filtered = empirical(outlook.shocks, outlook.volatility, outlook.mean)
    if method == "filtered":
        return filtered
    return (parametric + filtered + empirical(outlook.baseline_shocks, outlook.baseline_volatility, 0.0)) / 3


@kernel
def empirical_tails(window: Floats, probabilities: Floats) -> tuple[Floats, np.ndarray]:
    """Each column's VaR and ES, and whether its sample reaches them. One pass keeps only the worst few of each."""
    bars, assets = window.shape
    keep = 2
    for probability in probabilities:
        keep = max(keep, order_statistic(probability, bars)[0] + 1)
    worst, threshold = np.full((assets, keep), np.inf), np.full(assets, np.inf)
    counts = np.zeros(assets, np.int64)
    for t in range(bars):
        for i in range(assets):
            outcome = window[t, i]
            counts[i] += outcome == outcome
            if outcome < threshold[i]:
                k = keep - 1
                while k > 0 and worst[i, k - 1] > outcome:
                    worst[i, k] = worst[i, k - 1]
                    k -= 1
                worst[i, k] = outcome
                threshold[i] = worst[i, keep - 1]
    tails = np.full((probabilities.size, 2, assets), np.nan)
    reached = np.zeros((probabilities.size, 2, assets), np.bool_)
    for level in range(probabilities.size):
        for i in range(assets):
            if counts[i] < 2:
                continue
            rank, share, enough = order_statistic(probabilities[level], counts[i])
            total = 0.0
            for k in range(rank):
                total += worst[i, k]
            tails[level, VALUE_AT_RISK, i] = -(worst[i, rank - 1] + share * (worst[i, rank] - worst[i, rank - 1]))
            tails[level, EXPECTED_SHORTFALL, i] = -total / rank
            reached[level, VALUE_AT_RISK, i] = reached[level, EXPECTED_SHORTFALL, i] = enough
    return tails, reached
