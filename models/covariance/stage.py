"""The second stage of any covariance model: from margins and returns to its parameters, and from those to its state."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats
from ..distributions import MAX_ETA, MIN_ETA
from ..outcomes import MIN_RETURNS, FitError
from ..volatility.choice import estimate_named
from ..volatility.model import Margin
from ..volatility.state import Margins, standardise
from . import factors
from .joint import Correlated, Joint, backfilled, take, with_variance
from .matrices import Matrices, estimate_matrices
from .names import FACTORS, MATRICES, has_margins, margin_names, parse_covariance
from .parameters import Dynamics, JointParameters, MatrixParameters, Request, Structure, from_bytes, to_bytes
from .process import Correlation, unpack
from .search import Residuals
from .structured import Core, Structured, pooled_eta, usable_residuals
from .target import Target

_BARS_PER_ASSET = 2  # with fewer, the moments behind a structure are shrunk


def estimate_margins(
    request: Request, mean: str, returns: Floats, starts: Sequence[Margin] = ()
) -> list[tuple[Margin, float, bool]]:
    """The first stage: what `estimate` gives for each column. Raises FitError, naming the column."""
    names, fits = margin_names(request.covariance, request.volatility, request.distribution, mean), []
    for i, series in enumerate(np.ascontiguousarray(returns.T)):
        try:
            fits.append(estimate_named(names, series, starts[i] if starts else None))
        except FitError as error:
            raise FitError(error.outcome, f"column {request.labels[i]!r}: {error.args[1]}") from None
    return fits


def too_sparse(covariance: str, returns: Floats) -> Flags:
    """The assets that seldom have returns in two bars running, which a moving structure needs."""
    if has_margins(covariance) or covariance == "sample":
        return np.zeros(returns.shape[1], dtype=bool)
    return np.sum(~np.isnan(returns[1:] + returns[:-1]), axis=0) < MIN_RETURNS - 1


class Stage:
    """`returns` (bars by assets, NaN for a gap), filtered by their margins."""

    def __init__(self, members: Sequence[Margin], returns: Floats) -> None:
        self._margins, self.residuals, self.variance = Margins.filter(members, returns)

    @cached_property
    def correlated(self) -> Residuals:
        return Residuals(self.residuals, self.variance)

    def estimate(
        self, request: Request, start: JointParameters | None = None, among: Flags | None = None
    ) -> tuple[JointParameters, bool]:
        """The best parameters for the assets `among`, and whether the search converged. Raises FitError."""
        name, heavy = parse_covariance(request.covariance), request.distribution != "normal"
        if has_margins(request.covariance):
            return self.correlated.estimate(
                name, heavy, request.likelihood, start if isinstance(start, Dynamics) else None, among
            )
        covered = np.ones(self.residuals.shape[1], dtype=bool) if among is None else among
        residuals, places = self.residuals[:, covered], np.flatnonzero(covered).tolist()
        if name.family == "single-index" and request.market not in places:
            raise FitError("no_market", f"{request.covariance} has no fit of its market")
        market = places.index(request.market or 0) if name.family == "single-index" else None
        request = request._replace(market=market, labels=[request.labels[i] for i in places])
        for i in np.flatnonzero(too_sparse(request.covariance, residuals))[:1]:
            advice = f"{request.covariance} needs {MIN_RETURNS} returns that follow no gap; use longer bars, or dcc"
            raise FitError("too_short", f"column {request.labels[i]!r}: {advice}")
        shrunk = len(residuals) < _BARS_PER_ASSET * len(places)
        target = Target.estimate(residuals, shrunk)
        usable = usable_residuals(residuals, np.diag(target.matrix))[0]
        if name.family in MATRICES:
            same = isinstance(start, Structure) and (start.name, start.covered, bool(start.eta)) == (
                request.covariance,
                covered.tolist(),
                heavy,
            )
            warm = start if same and isinstance(start, Structure) else None
            core, eta, converged = estimate_matrices(request, usable, target.matrix, warm)
        else:
            (core, converged), eta = factors.estimate_factors(request, usable, target, shrunk), 0.0
            if heavy:
                variance = factors.Factors(request.covariance, core, target.matrix).filter(usable)
                eta = pooled_eta(standardise(residuals, variance))
        return Structure(request.covariance, covered.tolist(), eta, to_bytes(target.matrix), core), converged

    def filter(self, parameters: JointParameters) -> tuple[Joint, Floats, Floats]:
        """The state after the last bar, each bar's shocks, and the variance that it was given."""
        if isinstance(parameters, Dynamics):
            joint = Correlated(self._margins.copy(), self.correlated.filter(parameters))
            return joint, self.correlated.shocks, self.variance
        structured = _structured(parameters, self._margins.copy())
        return structured, *structured.filter(self.residuals, self.variance)

    def usable(self, structure: Structure) -> Floats:
        """What its core is given."""
        return usable_residuals(self.residuals[:, structure.covered], np.diag(_moments(structure)))[0]

    def history(self, parameters: JointParameters) -> Iterator[Floats]:
        """Each bar's H."""
        if isinstance(parameters, Structure):
            yield from core_of(parameters).history(self.usable(parameters))
            return
        process, drivers = self.correlated.start(parameters)
        for variance, driver in zip(backfilled(self.variance), drivers, strict=True):
            yield with_variance(process.matrix(), variance)
            process.advance(driver[None])


def _moments(structure: Structure) -> Floats:
    return from_bytes(structure.moments, *[sum(structure.covered)] * 2)


def core_of(structure: Structure) -> "Matrices | factors.Factors":
    """Raises ValueError for parameters that no fit could have given."""
    moments, core = _moments(structure), structure.core
    np.linalg.cholesky(moments)
    if parse_covariance(structure.name).family not in (MATRICES if isinstance(core, MatrixParameters) else FACTORS):
        raise ValueError(f"the parameters are not those of {structure.name}")
    if isinstance(core, MatrixParameters):
        return Matrices(structure.name, core, moments)
    return factors.Factors(structure.name, core, moments)


def _structured(structure: Structure, margins: Margins) -> Structured:
    core: Core = core_of(structure)
    return Structured(margins, structure, core, np.diag(_moments(structure)))


def check(parameters: JointParameters, assets: int) -> None:
    """Raises ValueError unless stored `parameters` are in range, and of so many assets."""
    if parameters.eta and not MIN_ETA - 1e-9 <= parameters.eta <= MAX_ETA + 1e-9:
        raise ValueError("the joint distribution's nu is out of range")
    if isinstance(parameters, Dynamics):
        if not (parameters.theta.min() >= 0 and parameters.a + parameters.b <= 1 + 1e-9 and parameters.g < np.inf):
            raise ValueError(f"the coefficients break the constraints of {parameters.family}")
    elif len(parameters.covered) != assets or not any(parameters.covered):
        raise ValueError(f"{parameters.name} is not of {assets} assets")
    elif isinstance(core := core_of(parameters), factors.Factors) and core.parameters.inner:
        check(core.parameters.inner, len(core.inner_members))


def restore(parameters: JointParameters, margins: Margins, arrays: Iterator[bytes]) -> Joint:
    """The state whose `arrays` were stored. Raises ValueError if they do not fit."""
    if isinstance(parameters, Structure):
        structured = _structured(parameters, margins)
        structured.restore(arrays)
        return structured
    assets = len(margins.mean)
    q, missed = take(arrays, assets * (assets + 1) // 2), take(arrays, assets) != 0
    target, negative = (
        unpack(each.reshape(q.shape), assets) if each.size else None for each in (take(arrays, -1), take(arrays, -1))
    )
    correlation = Correlation(parameters, None if target is None else Target(target), q, negative)
    correlation.missed = missed
    return Correlated(margins, correlation)


def by_label(tables: Sequence[dict[str, float]], labels: list) -> dict[str, float]:
    return {
        f"{name}[{label}]": value for table, label in zip(tables, labels, strict=True) for name, value in table.items()
    }


def own_params(parameters: JointParameters, member: Margin) -> dict[str, float]:
    """A margin's parameters: under a structure, only its mean's count."""
    count = int(member.model.in_the_mean.sum()) if isinstance(parameters, Structure) else None
    return dict(list(member.params.items())[:count])


def margin_params(parameters: JointParameters, members: Sequence[Margin], labels: list) -> dict[str, float]:
    return by_label([own_params(parameters, member) for member in members], labels)


def params(parameters: JointParameters, labels: list) -> dict[str, float]:
    """The second stage's, under the names that users see."""
    if isinstance(parameters, Dynamics):
        return parameters.params
    named = core_of(parameters).params([label for label, has in zip(labels, parameters.covered, strict=True) if has])
    return named | ({"nu": 1 / parameters.eta} if parameters.eta else {})


def persistence(parameters: JointParameters) -> float:
    return parameters.persistence if isinstance(parameters, Dynamics) else core_of(parameters).persistence


def size(parameters: JointParameters, members: Sequence[Margin]) -> int:
    """How many numbers both stages estimate, the moments that they target included."""
    if isinstance(parameters, Structure):
        means = sum(int(member.model.in_the_mean.sum()) for member in members)
        return means + core_of(parameters).size + bool(parameters.eta)
    pairs = len(members) * (len(members) - 1) // 2
    own = bool(parameters.eta) if parameters.family == "ewma" else len(parameters.params) + pairs
    return own + sum(len(member.model.free) for member in members)
