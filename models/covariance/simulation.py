"""Random paths from a covariance model."""

import numpy as np

from ..arrays import Floats
from .joint import Joint
from .square_root import symmetric_root


def simulate(joint: Joint, eta: float, bars: int, paths: int, random: np.random.Generator) -> Floats:
    """Returns drawn from the joint distribution, bars by paths by assets. Each path steps a copy of `joint`."""
    assets = len(joint.margins.mean)
    returns = _uncorrelated_shocks(eta, bars, paths, assets, random)  # each row is overwritten by its returns
    for path in range(paths):
        state = joint.copy()
        for row in returns[:, path]:
            shocks = _root(state.correlations().matrix()) @ row
            row[:] = state.margins.mean + np.sqrt(state.margins.variance) * shocks
            state.step(row[None].copy())
    return returns


def _uncorrelated_shocks(eta: float, bars: int, paths: int, assets: int, random: np.random.Generator) -> Floats:
    """Of unit variance. Under Student's t, the assets of a bar share one chi-squared draw."""
    shocks = random.standard_normal((bars, paths, assets))
    if eta:
        nu = 1 / eta
        shocks *= np.sqrt((nu - 2) / random.chisquare(nu, (bars, paths, 1)))
    return shocks


def _root(correlation: Floats) -> Floats:
    """An F with F F^T = R."""
    try:
        return np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:  # singular, as with more assets than bars
        return symmetric_root(correlation, 0.0)
