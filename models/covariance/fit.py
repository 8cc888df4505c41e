"""Fitting many series in two stages, and the result."""

import math
import os
from collections import Counter
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..arrays import Floats, as_count, as_floats
from ..distributions import log_density
from ..fit_file import write_fit
from ..inference import Inference
from ..labels import StoredLabels, index_of, labelled, stacked, steps_ahead
from ..names import DISTRIBUTIONS, LIKELIHOODS, choose, suggest
from ..risk.assets import risk_after
from ..volatility.choice import serves
from ..volatility.fit import VolatilityFit
from ..volatility.forecasts import carry, half_life
from ..volatility.model import Margin, StoredMargin
from ..volatility.screening import screen
from . import stage
from .errors import Errors, errors_of
from .joint import Joint, with_variance
from .names import check_covariance, margin_names, parse_covariance
from .parameters import Dynamics, JointParameters, Request
from .simulation import simulate
from .state import CovarianceState


def fit_covariance(
    returns: ArrayLike,
    covariance: str = "dcc",
    *,
    volatility: str = "gjr",
    distribution: str = "t",
    mean: str = "zero",
    likelihood: str = "auto",
    benchmark: Hashable | None = None,
    start: "CovarianceFit | None" = None,
) -> "CovarianceFit":
    """Fit a model to one-bar `returns`, bars by assets, of any scale, with NaN for a gap.

    `likelihood` is `full`, `composite` (over neighbouring pairs) or `auto` (full for up to 10 assets). `benchmark` is
    the column that `single-index` regresses on. `start` is an earlier fit of the same model and assets.
    Raises FitError, naming the column, and ValueError as `fit_volatility` does.
    """
    choose("likelihood", likelihood, LIKELIHOODS)
    names = margin_names(covariance, volatility, choose("distribution", distribution, DISTRIBUTIONS), mean)
    panel, index = as_floats(returns, "returns", 2), index_of(returns)
    labels = list(getattr(returns, "columns", range(panel.shape[1])))
    if not labels:
        raise ValueError("returns has no columns")
    if len(set(labels)) < len(labels):
        raise ValueError(f"returns has more than one column {Counter(labels).most_common(1)[0][0]!r}")
    check_covariance(covariance, len(labels), mean)
    if start is not None and (
        not isinstance(start, CovarianceFit) or [serves(names, each) for each in start._members] != [True] * len(labels)
    ):
        raise ValueError(f"start must be a fit of {len(labels)} assets with the same margins: {', '.join(names)}")
    place = _place_of(benchmark, labels) if parse_covariance(covariance).family == "single-index" else None
    request = Request(covariance.replace(" ", ""), volatility, distribution, likelihood, place, labels)
    fits = stage.estimate_margins(request, mean, panel, start._members if start else ())
    filtered = stage.Stage([fit[0] for fit in fits], panel)
    parameters, converged = filtered.estimate(request, start and start._parameters)
    return CovarianceFit(panel, index, labels, fits, filtered, parameters, likelihood, converged)


def _place_of(benchmark: Hashable | None, labels: list) -> int:
    if benchmark is None:
        raise ValueError("single-index needs benchmark=, the column that the others are regressed on")
    if benchmark not in labels:
        raise ValueError(f"benchmark {benchmark!r} is not a column; {suggest(str(benchmark), map(str, labels))}")
    return labels.index(benchmark)


class CovarianceForecast(NamedTuple):
    """For 1, 2, ... bars ahead: that bar's expected returns and covariance, and the covariance of the total so far."""

    mean: Any
    covariance: Any
    total_covariance: Any


class _Stored(msgspec.Struct, frozen=True):
    params: dict[str, float]  # for people to read; `parameters` holds the same in full
    converged: bool
    likelihood: str
    parameters: JointParameters
    margins: list[tuple[StoredMargin, float, bool]]  # with its log-likelihood, and whether it converged
    labels: StoredLabels
    index: StoredLabels | None
    returns: list[list[float | None]]


class CovarianceFit(Inference):
    """A fitted model of many series.

    `params` are the second stage's; `margins` holds each column's VolatilityFit, if the model has margins; `converged`
    is true when every stage did, and `outcome` is `converged` or `not_converged`.
    """

    def __init__(
        self,
        returns: Floats,
        index: Any,
        labels: list,
        fits: list[tuple[Margin, float, bool]],
        filtered: stage.Stage,
        parameters: JointParameters,
        likelihood: str,
        converged: bool,
    ) -> None:
        self._returns, self._index, self._labels, self._stage = returns, index, labels, filtered
        self._members, self._parameters, self._likelihood = [fit[0] for fit in fits], parameters, likelihood
        self._columns = None if index is None else labels
        self._fits = [VolatilityFit(series, index, *fit) for series, fit in zip(returns.T.copy(), fits, strict=True)]
        self.margins = self._fits if isinstance(parameters, Dynamics) else []
        means = {} if self.margins else stage.margin_params(parameters, self._members, labels)
        self.params = means | stage.params(parameters, labels)
        self.converged = converged and all(fit.converged for fit in self._fits)
        self.outcome = "converged" if self.converged else "not_converged"

    def __repr__(self) -> str:
        params = "".join(f"{name}={value:.6g}, " for name, value in self.params.items()) * (len(self.params) < 9)
        return f"<CovarianceFit {self._parameters.name} of {len(self._labels)} assets: {params}{self.outcome}>"

    @cached_property
    def loglik(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The full joint log-likelihood, whichever was maximised: O(assets^3) a bar, so computed when asked for.

        It is minus infinity if a matrix is singular, as `ewma`'s is with many assets.
        """
        total = 0.0
        for residuals, matrix in zip(self._stage.residuals, self._stage.history(self._parameters), strict=True):
            if (seen := ~np.isnan(residuals)).any():
                try:
                    factor = np.linalg.cholesky(matrix[np.ix_(seen, seen)])
                except np.linalg.LinAlgError:
                    return -math.inf
                white = solve_triangular(factor, residuals[seen], lower=True, check_finite=False)
                density = log_density(float(white @ white), self._parameters.eta, len(white))
                total += float(density - np.log(np.diag(factor)).sum())
        return total

    @cached_property
    def _filtered(self) -> tuple[Joint, Floats, Floats]:
        return self._stage.filter(self._parameters)

    @property
    def _last(self) -> Joint:
        return self._filtered[0]

    def state(self) -> CovarianceState:
        """A new state that stands after the last bar."""
        return CovarianceState(self._last.copy(), self._columns)

    @property
    def persistence(self) -> float:
        """Of the correlations; or of the slowest factor, or the slowest mode of H."""
        return stage.persistence(self._parameters)

    @property
    def half_life(self) -> float:
        """In bars."""
        return half_life(self.persistence)

    @property
    def long_run_covariance(self) -> Any:
        return labelled(self._last.long_run(), self._columns, self._labels)

    def forecast(self, bars: int) -> CovarianceForecast:
        """The mean is bars by assets, and the others are bars by assets by assets."""
        index, labels = steps_ahead(bars, self._index), self._labels
        mean, variance, correlations = self._last.ahead(bars)
        each = np.array([with_variance(bar.matrix(), h) for bar, h in zip(correlations, variance, strict=True)])
        weights, total = carry(self._last.margins, bars), each.cumsum(axis=0)
        for k in range(bars if (weights != 1).any() else 0):
            total[k] = np.einsum("ti,tij,tj->ij", weights[k::-1], each[: k + 1], weights[k::-1])
        matrices = (stacked(values, index, labels, labels) for values in (each, total))
        return CovarianceForecast(labelled(mean, index, labels), *matrices)

    def simulate(self, bars: int, *, paths: int = 1, seed: int = 0) -> Any:
        """Returns that follow on from the sample: bars by paths by assets."""
        index, random = steps_ahead(bars, self._index), np.random.default_rng(seed)
        returns = simulate(self._last, self._parameters.eta, bars, as_count(paths, "paths"), random)
        return stacked(returns, index, range(paths), self._labels)

    def value_at_risk(self, confidence: float = 0.99, method: str = "robust") -> Any:
        """Each asset's for the next bar, on a long holding: positive for a loss, in the units of the returns."""
        return labelled(self._risk(confidence, method)[0], self._columns)

    def expected_shortfall(self, confidence: float = 0.99, method: str = "robust") -> Any:
        """Each asset's mean loss beyond `value_at_risk`."""
        return labelled(self._risk(confidence, method)[1], self._columns)

    def _risk(self, confidence: float, method: str) -> Floats:
        return risk_after(self._returns, self._last.margins, self._filtered[1], confidence, method)

    @cached_property
    def _second_errors(self) -> Errors:
        return errors_of(self._stage, self._parameters, self._likelihood, self._labels)

    @property
    def on_bound(self) -> list[str]:
        return self._second_errors.on_bound.copy()

    def _errors(self, kind: str) -> dict[str, float]:
        means = {} if self.margins else stage.by_label([fit.std_errors(kind) for fit in self._fits], self._labels)
        found = means | self._second_errors.of(kind)
        return {name: found[name] for name in self.params if name in found}

    def _size(self) -> tuple[int, int]:
        return stage.size(self._parameters, self._members), int((~np.isnan(self._returns)).any(axis=1).sum())

    def _describe(self) -> tuple[str, dict[str, float], list[str]]:
        title = f"{self._parameters.name} of {len(self._labels)} assets"
        title += f"; margins: {self._members[0].model.label}" * bool(self.margins)
        return title, {"persistence": self.persistence, "half-life": self.half_life}, self._second_errors.notes

    def save(self, path: str | os.PathLike) -> None:
        """Write the fit, with its returns, as JSON that `load_fit` opens."""
        margins = [(fit._margin.stored(), fit.loglik, fit.converged) for fit in self._fits]
        labels, index = StoredLabels.of(self._labels), None if self._index is None else StoredLabels.of(self._index)
        rest = self._likelihood, self._parameters, margins, labels, index, self._returns.tolist()
        write_fit(path, "covariance", _Stored(self.params, self.converged, *rest))

    @classmethod
    def _load(cls, text: msgspec.Raw) -> "CovarianceFit":
        stored = msgspec.json.decode(text, type=_Stored)
        returns, labels = as_floats(np.array(stored.returns, dtype=float), "returns", 2), stored.labels.values
        fits = [(Margin.load(margin), loglik, converged) for margin, loglik, converged in stored.margins]
        if not len(fits) == len(labels) == returns.shape[1]:
            raise ValueError("its labels, margins and returns differ in number")
        for series, (margin, _, _) in zip(returns.T.copy(), fits, strict=True):
            screen(series, len(margin.model.free))
        stage.check(stored.parameters, len(labels))
        index, filtered = stored.index and stored.index.index(len(returns)), stage.Stage([f[0] for f in fits], returns)
        likelihood = choose("likelihood", stored.likelihood, LIKELIHOODS)
        return cls(returns, index, labels, fits, filtered, stored.parameters, likelihood, stored.converged)
