"""VaR and ES for the bar after a fit's sample."""

import numpy as np

from ..arrays import Floats
from ..names import METHODS, PANEL, choose
from ..risk.assets import asset_risk
from ..risk.outlook import Outlook, tail_probability
from .baseline import Baseline
from .state import Margins


def risk_after(returns: Floats, margins: Margins, shocks: Floats, confidence: float, method: str) -> Floats:
    """(VaR, ES) by assets for the bar after a fit's `returns` (bars by assets), which left these margins and shocks.

    Raises ValueError for an unknown `method`, or a `confidence` that is not between 0.5 and 1.
    """
    choose("method", method, METHODS)
    baseline = Baseline(returns.shape[1], damped=method == "robust")
    baseline_shocks = baseline.filter(returns)
    known_variance = np.where(margins.variance > 0, margins.variance, np.nan)
    outlook = Outlook(
        mean=margins.mean,
        volatility=np.sqrt(known_variance),
        shapes=margins.shapes,
        returns=returns,
        shocks=shocks,
        baseline_volatility=np.sqrt(baseline.recent),
        baseline_shocks=baseline_shocks,
        with_baseline=margins.members[0].model.volatility != PANEL,
    )
    (only_level,) = asset_risk(outlook, method, (tail_probability(confidence),))
    return only_level
