"""How far forecasts of variance and covariance are from what followed."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..arrays import Floats, as_floats
from .series import complete


def qlike(proxy: Floats, forecast: Floats) -> Floats:
    """Each bar's x/h - ln(x/h) - 1. Where x is 0, ln x is replaced by its mean, which shifts every model alike."""
    logs = np.log(proxy[proxy > 0])
    level = np.log(np.where(proxy > 0, proxy, np.exp(logs.mean()) if len(logs) else 1.0))
    return proxy / forecast + np.log(forecast) - level - 1


def variance_losses(proxy: ArrayLike, forecast: ArrayLike) -> dict[str, float]:
    """`qlike`, `mse`, `rmse`, `me` (forecast less proxy), `mae`, `mape` and `median_squared_error`.

    Rank by `qlike`: against a noisy proxy, `mae`, `mape` and the median reward forecasts that are too low.
    """
    x, h = complete(proxy=proxy, forecast=forecast)
    if x.min() < 0 or h.min() <= 0:
        raise ValueError("both must be variances: the proxy at least zero, and the forecast above it")
    error = h - x
    return {
        "qlike": float(qlike(x, h).mean()),
        "mse": float(np.mean(error**2)),
        "rmse": math.sqrt(np.mean(error**2)),
        "me": float(error.mean()),
        "mae": float(np.abs(error).mean()),
        "mape": float(np.mean(np.abs(error[x > 0]) / x[x > 0])) if x.any() else math.nan,
        "median_squared_error": float(np.median(error**2)),
    }


def covariance_losses(returns: ArrayLike, forecast: ArrayLike) -> dict[str, float]:
    """For one bar's returns r and matrix H: `frobenius`, the norm of H - r r^T, and `qlike`, ln det H + r^T H^-1 r.

    `qlike` is infinite for a singular H.
    """
    row, matrix = as_floats(returns, "returns", 1), as_floats(forecast, "forecast", 2)
    if matrix.shape != (len(row), len(row)) or np.isnan(row.sum() + matrix.sum()):
        raise ValueError(f"forecast must be {len(row)} by {len(row)}, and neither it nor returns may hold NaN")
    losses = {"frobenius": float(np.linalg.norm(matrix - np.outer(row, row))), "qlike": math.inf}
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return losses
    white = solve_triangular(factor, row, lower=True, check_finite=False)
    return losses | {"qlike": float(2 * np.log(np.diag(factor)).sum() + white @ white)}
