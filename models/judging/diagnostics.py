"""What a series needs of a model, and what a fit has left unexplained."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_count, as_floats
from ..distributions import lower_tail
from ..names import parse_mean
from ..volatility.fit import VolatilityFit
from ..volatility.screening import screen
from ..volatility.state import Margins
from .coverage import kupiec
from .series import UNDEFINED, Statistic, chi_squared, regress

LEVEL = 0.05


class Finding(NamedTuple):
    """`p_value` is NaN for a plain figure, and for a test that the data cannot support."""

    name: str
    value: float
    p_value: float
    reading: str


# What each test says when it does not reject, and when it does: before a fit, and after one.
_READINGS = {
    "jarque_bera": ("Consistent with a normal distribution.", "Not normal: a normal VaR will be wrong in the tail."),
    "ljung_box": ("No autocorrelation.", "Autocorrelated, or only clustered: see the robust test."),
    "ljung_box_robust": ("No autocorrelation: a zero or constant mean will do.", "Autocorrelated: try mean ar(1)."),
    "ljung_box_squares": ("No clustering of volatility.", "Volatility clusters: use a GARCH-type model."),
    "arch_lm": ("Past squares do not predict the next.", "Past squares predict the next: there are ARCH effects."),
    "sign_bias": ("The sign of a move does not matter.", "Falls and rises are followed by different variance."),
    "negative_size_bias": ("The size of a fall does not matter.", "The size of a fall predicts the variance."),
    "positive_size_bias": ("The size of a rise does not matter.", "The size of a rise predicts the variance."),
    "joint_bias": ("Neither sign nor size predicts the variance.", "Sign or size predicts the variance."),
    "leverage": ("No leverage effect.", "The last return's sign predicts the variance: try gjr or egarch."),
    "adf": ("A unit root cannot be ruled out: are these prices, not returns?", "Stationary, as returns should be."),
}
_AFTER = _READINGS | {
    "jarque_bera": ("The shocks look normal.", "The shocks are not normal, as t, skew-t and ged expect."),
    "ljung_box_robust": ("The mean leaves no autocorrelation.", "The mean leaves autocorrelation: add ar or ma lags."),
    "ljung_box_squares": ("The model explains the clustering.", "Clustering is left: try more lags or another model."),
    "arch_lm": ("No ARCH effects are left.", "ARCH effects are left: try more lags or another model."),
    "joint_bias": ("The model responds rightly to news.", "The response to news is off: try gjr, tarch or egarch."),
    "leverage": ("No leverage effect is left.", "A leverage effect is left: try gjr, tarch or egarch."),
    "tail": ("The fitted 1% tail holds its share.", "The fitted 1% tail is wrong: try skew-t, or the robust method."),
}


def diagnose(subject: ArrayLike | VolatilityFit, lags: int = 10) -> list[Finding]:
    """The tests of a series of returns, or of a fit's shocks, each with a reading at the 5% level. Raises FitError."""
    fit = subject if isinstance(subject, VolatilityFit) else None
    series = shocks_of(fit) if fit else as_floats(subject, "returns", 1)  # pyright: ignore[reportArgumentType]
    screen(series := series[~np.isnan(series)], as_count(lags, "lags"))
    z = (series - series.mean()) / series.std()
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4) - 3)
    lean = "About symmetric." if abs(skewness) < 0.25 else f"The {'left' if skewness < 0 else 'right'} tail is longer."
    figures = [
        ("mean", float(series.mean()), "Should be near 0." if fit else "Per bar."),
        ("volatility", float(series.std(ddof=1)), "Should be near 1." if fit else "Per bar."),
        ("skewness", skewness, lean),
        ("excess_kurtosis", kurtosis, "Fatter tails than the normal's." if kurtosis > 0.5 else "No fat tails."),
    ]
    findings = [Finding(name, value, math.nan, reading) for name, value, reading in figures]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of how statsmodels will wrap its results
        tests = list(_tests(series, z, lags, fit))
    for name, (value, p_value) in tests:
        reading = (_AFTER if fit else _READINGS)[name][p_value < LEVEL]
        findings.append(Finding(name, value, p_value, "The data cannot tell." if math.isnan(p_value) else reading))
    return findings


def _tests(series: Floats, z: Floats, lags: int, fit: VolatilityFit | None) -> Iterator[tuple[str, Statistic]]:
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import adfuller

    def pair(result: Any) -> Statistic:
        return Statistic(float(result[0]), float(result[1]))

    mean = parse_mean(fit._margin.model.mean if fit else "zero")
    degrees, varies = max(lags - mean.p - mean.q, 1), np.ptp(z * z) > 1e-9
    yield "jarque_bera", pair(jarque_bera(z))
    yield "ljung_box", chi_squared(acorr_ljungbox(z, [lags]).iloc[0, 0], degrees)
    yield "ljung_box_robust", chi_squared(_robust_ljung_box(z, lags), degrees)
    yield "ljung_box_squares", pair(acorr_ljungbox(z * z, [lags]).to_numpy()[0]) if varies else UNDEFINED
    yield "arch_lm", pair(het_arch(z, nlags=lags)) if varies else UNDEFINED
    yield from _engle_ng(series if fit else z)
    lever = regress(z[1:] ** 2, [z[:-1]], "HC1") if varies else None
    yield "leverage", pair([np.corrcoef(z[1:] ** 2, z[:-1])[0, 1], lever.pvalues[1]]) if lever else UNDEFINED
    if fit:
        quantile = lower_tail(np.array([0.01]), fit._margin.shape)[0]
        yield "tail", kupiec(series, np.repeat(-quantile, len(series)), 0.99)
    else:
        yield "adf", pair(adfuller(z, maxlag=lags, autolag=None)) if varies else UNDEFINED  # pyright: ignore


def _robust_ljung_box(z: Floats, lags: int) -> float:
    """Each autocovariance over its own variance, which clustering inflates."""
    products = [z[k:] * z[:-k] for k in range(1, lags + 1)]
    return sum(each.sum() ** 2 / max(each @ each, 1e-300) for each in products)


def _engle_ng(z: Floats) -> Iterator[tuple[str, Statistic]]:
    """z^2 regressed on the last shock's sign and its size on each side."""
    last = z[:-1]
    fit = regress(z[1:] ** 2, [1.0 * (last < 0), np.minimum(last, 0), np.maximum(last, 0)])
    for place, name in enumerate(("sign_bias", "negative_size_bias", "positive_size_bias"), 1):
        yield name, Statistic(float(fit.tvalues[place]), float(fit.pvalues[place])) if fit else UNDEFINED
    yield "joint_bias", chi_squared(len(last) * fit.rsquared, 3) if fit else UNDEFINED


def shocks_of(fit: VolatilityFit) -> Floats:
    """e/s in the bars that have one, with no cap."""
    residuals, variance = np.asarray(fit.residuals), np.asarray(fit.conditional_variance)
    seen = ~np.isnan(residuals) & (variance > 0)
    return residuals[seen] / np.sqrt(variance[seen])


def qq_points(fit: VolatilityFit) -> tuple[Floats, Floats]:
    """The fitted distribution's quantiles, and the shocks in order."""
    shocks = np.sort(shocks_of(fit))
    return lower_tail((np.arange(len(shocks)) + 0.5) / len(shocks), fit._margin.shape)[0], shocks


def news_impact(fit: VolatilityFit, residuals: ArrayLike) -> Floats:
    """The next bar's variance after each of `residuals`, when all before it stood at the sample's averages."""
    found, usual = [], Margins.before(fit._margin, fit._returns)
    for residual in as_floats(residuals, "residuals", 1):
        margins = usual.copy()
        margins.advance((margins.mean + residual)[None])
        found.append(margins.variance[0])
    return np.array(found)
