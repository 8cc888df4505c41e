"""Factor models: H = W diag(h) W^T + a steady part, plus, for a single index, any model of its residuals."""

import copy
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ..arrays import Floats
from ..outcomes import FitError
from ..volatility.choice import estimate_named
from ..volatility.forecasts import expected_path, persistence
from ..volatility.model import Margin
from ..volatility.state import Margins
from . import stage
from .joint import Correlations, Joint, backfilled, long_run_variances, take, with_variance
from .names import parse_covariance
from .parameters import FactorParameters, Request, from_bytes, to_bytes
from .rotations import ROTATIONS
from .target import Target

_SILENT = 1e-3  # a factor with less than this share of the variance that the moments give it has not moved


def factor_label(covariance: str, place: int, labels: list) -> str:
    return f"pc{place + 1}" if covariance.startswith("ogarch") else str(labels[place])


def project(residuals: Floats, weights: Floats, target: Target, whole: Floats) -> Floats:
    """The series that the rows of `weights` make of `residuals`, with gaps filled by regression.

    A series is itself a gap when over half of its `whole` variance is missing, and is otherwise scaled up by what is.
    """
    series = np.empty((len(residuals), len(weights)))
    for t, row in enumerate(residuals):  # row by row, so that rounding does not depend on how bars are batched
        if not np.isnan(row).any():
            series[t] = weights @ row
            continue
        filled, missing, left = target.complete(row)
        seen = 1 - np.sum(weights[:, missing] @ left * weights[:, missing], axis=1) / whole
        series[t] = weights @ filled / np.sqrt(np.where(seen >= 0.5, seen, np.nan))
    return series


def _left_over(projection: Floats, loadings: Floats, market: int) -> Floats:
    """The weights of a single index's residuals."""
    return np.delete(np.eye(len(loadings)) - loadings @ projection, market, axis=0)


def estimate_factors(
    request: Request, residuals: Floats, target: Target, shrunk: bool
) -> tuple[FactorParameters, bool]:
    """The parameters, and whether every search converged. Raises FitError."""
    name, market = parse_covariance(request.covariance), request.market or 0
    projection, loadings, steady, places, _ = ROTATIONS[name.family](name, target.matrix, market)
    wanted = target.variances(projection)
    series = project(residuals, projection, target, wanted)
    found = np.nansum(series**2, axis=0) / np.maximum(np.sum(~np.isnan(series), axis=0), 1)
    moving = ~(found < _SILENT * wanted) | np.isnan(series).all(axis=0)
    # Shrinkage gives a factor more variance than it showed in so short a sample. The difference stays in H.
    steady = steady + (loadings * np.where(moving, shrunk * np.maximum(wanted - found, 0.0), wanted)) @ loadings.T
    members, converged = [], True
    for j in np.flatnonzero(moving):
        try:
            member, _, settled = estimate_named((request.volatility, request.distribution, "zero"), series[:, j].copy())
        except FitError as error:
            label = factor_label(request.covariance, places[j], request.labels)
            raise FitError(error.outcome, f"factor {label!r} of {request.covariance}: {error.args[1]}") from None
        members.append(member.stored())
        converged &= settled
    inner_members, inner = [], None
    if name.inner and len(loadings) > 1:
        labels = [label for i, label in enumerate(request.labels) if i != market]
        inner_request = request._replace(covariance=name.inner, market=None, labels=labels)
        weights = _left_over(projection, loadings, market)
        left_over = project(residuals, weights, target, target.variances(weights))
        fits = stage.estimate_margins(inner_request, "zero", left_over)
        inner, settled = stage.Stage([fit[0] for fit in fits], left_over).estimate(inner_request)
        inner_members, converged = [fit[0].stored() for fit in fits], converged and settled and all(f[2] for f in fits)
    arrays = to_bytes(projection[moving]), to_bytes(loadings[:, moving]), to_bytes(steady)
    named = np.array(places, dtype=np.int64)[moving].tolist()
    return FactorParameters(*arrays, named, members, request.market, inner_members, inner), converged


class Factors:
    """`margins` are the factors', and `inner` is the state of the residuals' model. Either is None if there is none."""

    def __init__(self, covariance: str, parameters: FactorParameters, moments: Floats) -> None:
        self.covariance, self.parameters, self._target = covariance, parameters, Target(moments)
        self.members = [Margin.load(member) for member in parameters.members]
        self.inner_members = [Margin.load(member) for member in parameters.inner_members]
        n, k, market = len(moments), len(self.members), parameters.market or 0
        self._weights, self._loadings = from_bytes(parameters.projection, k, n), from_bytes(parameters.loadings, n, k)
        self._steady, self._squares = from_bytes(parameters.steady, n, n), self._loadings**2
        self._rest = np.delete(np.arange(n), market) if parameters.inner else np.arange(0)
        if (k, len(self._rest)) != (len(parameters.places), len(self.inner_members)):
            raise ValueError(f"the factors do not fit {covariance}")
        if parameters.inner:
            self._weights = np.vstack([self._weights, _left_over(self._weights, self._loadings, market)])
        self._whole = self._target.variances(self._weights)
        self.margins: Margins | None = None
        self.inner: Joint | None = None

    def split(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The factors, and what they leave for the inner model."""
        series = project(residuals, self._weights, self._target, self._whole)
        return series[:, : len(self.members)].copy(), series[:, len(self.members) :].copy()

    def _variance(self, factors: Floats, inner: Floats | None) -> Floats:
        variance = self._squares @ factors + np.diag(self._steady)
        variance[self._rest] += 0.0 if inner is None else inner
        return variance

    def _variances(self, factors: Floats, inner: Floats) -> Floats:
        return np.array(list(map(self._variance, factors, inner))).reshape(len(factors), len(self._steady))

    def _matrix(self, factors: Floats, inner: Floats | None) -> Floats:
        matrix = (self._loadings * factors) @ self._loadings.T + self._steady
        matrix[np.ix_(self._rest, self._rest)] += 0.0 if inner is None else inner
        return matrix

    def _filter_factors(self, series: Floats) -> tuple[Margins | None, Floats]:
        if not self.members:
            return None, series
        margins, _, past = Margins.filter(self.members, series)
        return margins, backfilled(past)

    def filter(self, residuals: Floats) -> Floats:
        series, inner = self.split(residuals)
        self.margins, past = self._filter_factors(series)
        if self.parameters.inner:
            self.inner, _, inner = stage.Stage(self.inner_members, inner).filter(self.parameters.inner)
        return self._variances(past, backfilled(inner))

    def history(self, residuals: Floats) -> Iterator[Floats]:
        (series, left_over), inner = self.split(residuals), self.parameters.inner
        matrices = stage.Stage(self.inner_members, left_over).history(inner) if inner else repeat(None)
        return map(self._matrix, self._filter_factors(series)[1], matrices)

    def advance(self, residuals: Floats) -> Floats:
        series, inner = self.split(residuals)
        past = self.margins.advance(series)[1] if self.margins else series
        return self._variances(past, self.inner.step(inner)[1] if self.inner else inner)

    def copy(self) -> "Factors":
        other = copy.copy(self)
        other.margins, other.inner = self.margins and self.margins.copy(), self.inner and self.inner.copy()
        return other

    def _view(self, factors: Floats, inner: tuple[Floats, Correlations] | None) -> tuple[Floats, Correlations]:
        def times(vector: Floats) -> Floats:
            product = self._loadings @ (factors * (vector @ self._loadings)) + self._steady @ vector
            if inner:
                volatility = np.sqrt(inner[0])
                product[self._rest] += volatility * inner[1].times(volatility * vector[self._rest])
            return product

        def matrix() -> Floats:
            return self._matrix(factors, with_variance(inner[1].matrix(), inner[0]) if inner else None)

        variance = self._variance(factors, inner[0] if inner else None)
        return variance, Correlations.of(variance, times, matrix)

    def now(self) -> tuple[Floats, Correlations]:
        inner = self.inner and (self.inner.margins.variance, self.inner.correlations())
        return self._view(self.margins.variance if self.margins else np.zeros(0), inner)

    def ahead(self, bars: int) -> list[tuple[Floats, Correlations]]:
        factors = expected_path(self.margins, bars)[1] if self.margins else np.zeros((bars, 0))
        path = self.inner and self.inner.ahead(bars)
        return list(
            map(self._view, factors, zip(path.variance, path.correlations, strict=True) if path else repeat(None))
        )

    def long_run(self) -> Floats:
        factors = long_run_variances(self.margins) if self.margins else np.zeros(0)
        matrix = self._matrix(factors, self.inner.long_run() if self.inner else None)
        return np.where(np.isnan(matrix), np.inf, 0.5 * (matrix + matrix.T))

    @property
    def persistence(self) -> float:
        """That of the slowest part."""
        inner = [stage.persistence(self.parameters.inner)] if self.parameters.inner else []
        return max([0.0, *map(persistence, self.members + self.inner_members), *inner])

    @property
    def size(self) -> int:
        name, inner = parse_covariance(self.covariance), self.parameters.inner
        own = ROTATIONS[name.family](name, self._target.matrix, 0).size
        return (
            own
            + sum(len(each.model.free) for each in self.members)
            + (stage.size(inner, self.inner_members) if inner else 0)
        )

    def labels(self, labels: list) -> tuple[list[str], list]:
        """Of the factors, and of the inner model's series."""
        return [factor_label(self.covariance, at, labels) for at in self.parameters.places], [
            labels[i] for i in self._rest
        ]

    def params(self, labels: list) -> dict[str, float]:
        (own, rest), market, inner = self.labels(labels), self.parameters.market, self.parameters.inner
        named = stage.by_label([member.params for member in self.members], own)
        if market is not None:
            betas = self._target.matrix[market] / self._target.matrix[market, market]
            named |= {f"loading[{label}]": float(betas[i]) for i, label in enumerate(labels) if i != market}
        if inner:
            found = stage.margin_params(inner, self.inner_members, rest) | stage.params(inner, rest)
            named |= {f"residuals.{name}": value for name, value in found.items()}
        return named

    def arrays(self) -> list[Floats]:
        margins = [each for each in (self.margins, self.inner and self.inner.margins) if each]
        own = [array for each in margins for array in (each.variance, *each.memories())]
        return own + (self.inner.arrays() if self.inner else [])

    def restore(self, arrays: Iterator[bytes]) -> None:
        def margins(members: list[Margin]) -> Margins:
            return Margins(members, take(arrays, len(members)), [take(arrays, -1) for _ in members])

        self.margins = margins(self.members) if self.members else None
        if self.parameters.inner:
            self.inner = stage.restore(self.parameters.inner, margins(self.inner_members), arrays)
