"""Fitting one series by maximum likelihood, and the result."""

import os
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_count, as_floats
from ..inference import Inference, Surface
from ..labels import StoredLabels, index_of, labelled, steps_ahead
from ..risk.assets import risk_after
from ..saved import write_fit
from . import forecasts
from .choice import estimate_named, serves
from .model import Margin, StoredMargin
from .screening import screen
from .search import likelihood_at
from .state import Margins, VolatilityState, standardise


def fit_volatility(
    returns: ArrayLike,
    volatility: str = "gjr",
    *,
    distribution: str = "t",
    mean: str = "zero",
    start: "VolatilityFit | None" = None,
) -> "VolatilityFit":
    """Fit a model to one-bar `returns` of any scale, oldest first, with NaN for a gap.

    `start` is an earlier fit of the same model, whose parameters the search starts from. Raises FitError for a series
    that is too short, flat or mostly zero, and ValueError for an unknown name or unusable input.
    """
    names = volatility, distribution, mean
    if start is not None and not (isinstance(start, VolatilityFit) and serves(names, start._margin)):
        raise ValueError(f"start must be a fit of the same model: {', '.join(names)}")
    series = as_floats(returns, "returns", 1)
    return VolatilityFit(series, index_of(returns), *estimate_named(names, series, start and start._margin))


class VolatilityForecast(NamedTuple):
    """For 1, 2, ... bars ahead: that bar's expected return and variance, and the variance of the total to there."""

    mean: Any
    variance: Any
    total_variance: Any


class _Stored(msgspec.Struct, frozen=True):
    params: dict[str, float]  # for people to read; the margin holds the same in full
    loglik: float
    converged: bool
    margin: StoredMargin
    returns: list[float | None]
    index: StoredLabels | None


class VolatilityFit(Inference):
    """A fitted model of one series.

    `params` maps each name to its value, in the units of the returns; `loglik` includes the constant; `outcome` is
    `converged` or `not_converged`.
    """

    def __init__(self, returns: Floats, index: Any, margin: Margin, loglik: float, converged: bool) -> None:
        self._returns, self._index, self._margin = returns, index, margin
        self.params = margin.params
        self.loglik = loglik
        self.converged = converged
        self.outcome = "converged" if converged else "not_converged"

    def __repr__(self) -> str:
        params = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<VolatilityFit {self._margin.model.label}: {params}; loglik={self.loglik:.2f}, {self.outcome}>"

    @cached_property
    def _filtered(self) -> tuple[Margins, Floats, Floats]:
        return Margins.filter([self._margin], self._returns[:, None])

    @property
    def residuals(self) -> Any:
        """Each bar's return less the mean that the model gave it."""
        return labelled(self._filtered[1][:, 0].copy(), self._index)

    @property
    def conditional_variance(self) -> Any:
        """The variance that the model gave each bar of the sample; NaN before the first return."""
        return labelled(self._filtered[2][:, 0].copy(), self._index)

    @property
    def persistence(self) -> float:
        return forecasts.persistence(self._margin)

    @property
    def half_life(self) -> float:
        """In bars."""
        return forecasts.half_life(self.persistence)

    @cached_property
    def long_run_variance(self) -> float:
        return forecasts.long_run_variance(self._filtered[0])

    def state(self) -> VolatilityState:
        """A new state that stands after the last return."""
        return VolatilityState(self._filtered[0])

    def forecast(self, bars: int) -> VolatilityForecast:
        index, margins = steps_ahead(bars, self._index), self._filtered[0]
        mean, variance = forecasts.expected_path(margins, bars)
        total = np.convolve(variance[:, 0], forecasts.carry(margins, bars)[:, 0] ** 2)[:bars]
        return VolatilityForecast(*(labelled(each, index) for each in (mean[:, 0], variance[:, 0], total)))

    def simulate(self, bars: int, *, paths: int = 1, seed: int = 0) -> Any:
        """Returns that follow on from the sample: bars by paths."""
        index = steps_ahead(bars, self._index)
        shocks = forecasts.draw(np.random.default_rng(seed), self._margin.shape, (bars, as_count(paths, "paths")))
        return labelled(forecasts.simulate(self._filtered[0], shocks), index)

    def value_at_risk(self, confidence: float = 0.99, method: str = "robust") -> float:
        """The next bar's VaR for a long holding: positive for a loss, in the units of the returns."""
        return self._risk(confidence, method)[0]

    def expected_shortfall(self, confidence: float = 0.99, method: str = "robust") -> float:
        """The mean loss beyond `value_at_risk`."""
        return self._risk(confidence, method)[1]

    def _risk(self, confidence: float, method: str) -> list[float]:
        (margins, residuals, past), returns = self._filtered, self._returns[:, None]
        return risk_after(returns, margins, standardise(residuals, past), confidence, method)[:, 0].tolist()

    @property
    def on_bound(self) -> list[str]:
        return self._surface().on_bound()

    def _errors(self, kind: str) -> dict[str, float]:
        return self._surface().errors(kind)

    def _surface(self) -> Surface:
        model, (likelihood, row) = self._margin.model, likelihood_at(self._margin, self._returns)
        smooth = model.quadratic and model.distribution != "ged"
        return Surface(
            row[model.free],
            list(model.names),
            model.constraints,
            lambda x: likelihood.at(x)[1],
            lambda x: model.params(model.row_at(x, row)),
            0 if smooth else len(model.free) if model.mean == "in-mean" else int(model.in_the_mean.sum()),
        )

    def _size(self) -> tuple[int, int]:
        return len(self._margin.model.free), int(np.isfinite(self._returns).sum())

    def _describe(self) -> tuple[str, dict[str, float], list[str]]:
        figures = {"persistence": self.persistence, "half-life": self.half_life}
        return self._margin.model.label, figures | {"long-run variance": self.long_run_variance}, []

    def save(self, path: str | os.PathLike) -> None:
        """Write the fit, with its returns, as JSON that `load_fit` opens."""
        index = None if self._index is None else StoredLabels.of(self._index)
        stored = _Stored(self.params, self.loglik, self.converged, self._margin.stored(), self._returns.tolist(), index)
        write_fit(path, "volatility", stored)

    @classmethod
    def _load(cls, text: msgspec.Raw) -> "VolatilityFit":
        stored = msgspec.json.decode(text, type=_Stored)
        returns, margin = as_floats(np.array(stored.returns, dtype=float), "returns", 1), Margin.load(stored.margin)
        screen(returns, len(margin.model.free))
        return cls(returns, stored.index and stored.index.index(len(returns)), margin, stored.loglik, stored.converged)
