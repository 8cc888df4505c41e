"""How far forecasts of variance and covariance are from what followed.

The true variance is never seen, so a proxy stands for it, such as the squared return.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..arrays import Floats, as_floats
from .series import complete


def qlike(proxy: Floats, forecast: Floats) -> Floats:
    """Each bar's x/h - ln(x/h) - 1, for a `proxy` x and a positive `forecast` h of its variance.

    Where x is 0, ln x is replaced by its mean over the other bars, which shifts every model alike.
    """
    is_positive = proxy > 0
    geometric_mean = np.exp(np.log(proxy[is_positive]).mean()) if is_positive.any() else 1.0
    log_proxy = np.log(np.where(is_positive, proxy, geometric_mean))
    return proxy / forecast + np.log(forecast) - log_proxy - 1


def variance_losses(proxy: ArrayLike, forecast: ArrayLike) -> dict[str, float]:
    """`qlike`, `mse`, `rmse`, `me` (forecast less proxy), `mae`, `mape` and `median_squared_error`.

    Rank by `qlike`: against a noisy proxy, `mae`, `mape` and the median reward forecasts that are too low. A bar with a
    NaN is left out. Raises ValueError for series that do not line up, or that cannot be variances.
    """
    proxies, forecasts = complete(proxy=proxy, forecast=forecast)
    if proxies.min() < 0 or forecasts.min() <= 0:
        raise ValueError("both must be variances: the proxy at least zero, and the forecast above it")
    errors = forecasts - proxies
    squared_errors = errors**2
    mean_squared_error = float(np.mean(squared_errors))
    is_positive = proxies > 0
    relative_errors = np.abs(errors[is_positive]) / proxies[is_positive]
    return {
        "qlike": float(qlike(proxies, forecasts).mean()),
        "mse": mean_squared_error,
        "rmse": math.sqrt(mean_squared_error),
        "me": float(errors.mean()),
        "mae": float(np.abs(errors).mean()),
        "mape": float(np.mean(relative_errors)) if is_positive.any() else math.nan,
        "median_squared_error": float(np.median(squared_errors)),
    }


def covariance_losses(returns: ArrayLike, forecast: ArrayLike) -> dict[str, float]:
    """For one bar's returns r and matrix H: `frobenius`, the norm of H - r r^T, and `qlike`, ln det H + r^T H^-1 r.

    `qlike` is infinite for a singular H. Raises ValueError for a NaN, or if the shapes do not match.
    """
    bar_returns = as_floats(returns, "returns", 1)
    matrix = as_floats(forecast, "forecast", 2)
    assets = len(bar_returns)
    if matrix.shape != (assets, assets) or np.isnan(bar_returns.sum() + matrix.sum()):
        raise ValueError(f"forecast must be {assets} by {assets}, and neither it nor returns may hold NaN")
    errors = matrix - np.outer(bar_returns, bar_returns)
    return {"frobenius": float(np.linalg.norm(errors)), "qlike": _multivariate_qlike(bar_returns, matrix)}


def _multivariate_qlike(returns: Floats, covariance: Floats) -> float:
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return math.inf
    log_determinant = 2 * np.log(np.diag(factor)).sum()
    whitened = solve_triangular(factor, returns, lower=True, check_finite=False)
    return float(log_determinant + whitened @ whitened)
