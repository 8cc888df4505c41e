"""Random paths from a covariance model."""

import numpy as np

from ..arrays import Floats
from .forms import root
from .joint import Joint


def simulate(joint: Joint, eta: float, bars: int, paths: int, random: np.random.Generator) -> Floats:
    """Bars by paths by assets, drawn from the joint distribution. Each path steps a copy of `joint`."""
    returns = random.standard_normal((bars, paths, len(joint.margins.mean)))
    if eta:
        returns *= np.sqrt((1 / eta - 2) / random.chisquare(1 / eta, (bars, paths, 1)))
    for path in range(paths):
        state = joint.copy()
        for row in returns[:, path]:
            correlation = state.correlations().matrix()
            try:
                factor = np.linalg.cholesky(correlation)
            except np.linalg.LinAlgError:  # singular, as with more assets than bars
                factor = root(correlation, 0.0)
            row[:] = state.margins.mean + np.sqrt(state.margins.variance) * (factor @ row)
            state.step(row[None].copy())
    return returns
