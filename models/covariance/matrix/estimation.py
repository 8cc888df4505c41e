"""Estimating a matrix model: the samples that it refuses, and its search in stored form."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...outcomes import FitError
from ...volatility.tail_floor import STUDENT_LOWEST_CAP, restrained
from ..joint import unit_diagonal
from ..names import returns_needed
from ..newton import Minimum
from ..parameters import MatrixParameters, Structure, from_bytes, to_bytes
from ..structure.core import CoreEstimate, CoreSample
from .forms import Form
from .likelihood import Likelihood
from .search import maximise

_MIN_EIGENVALUE = 1e-6  # of the correlations; with less, the assets are collinear
_WARM_SHARE_OF_CAP = 0.98  # at the cap itself, the angle that gives eta has no gradient


class _Fit(NamedTuple):
    """A likelihood, and its best point."""

    likelihood: Likelihood
    best: Minimum


def estimate_matrices(sample: CoreSample, start: Structure | None) -> CoreEstimate:
    """All the parameters and nu together, from `start` if there is one. Raises FitError: `too_short` or `collinear`."""
    moments = sample.target.matrix
    form = Form(sample.name, unit_diagonal(moments))
    _refuse_too_short(sample)
    _refuse_collinear(form.moments, sample.request.labels)
    likelihood = Likelihood(form, sample.residuals / np.sqrt(np.diag(moments)), sample.request.student_t)
    warm = None
    if start is not None and isinstance(start.core, MatrixParameters):
        warm = likelihood.with_eta(from_bytes(start.core.vector, form.size), start.eta)
    likelihood, best = _with_floor_on_nu(_Fit(likelihood, maximise(likelihood, warm)))
    parameters = MatrixParameters(to_bytes(best.x[: form.size]))
    return CoreEstimate(parameters, best.converged, likelihood.eta(best.x))


def _with_floor_on_nu(free: _Fit) -> _Fit:
    """The `free` fit, unless a nu near 2 has inflated H: see `tail_floor`."""
    form = free.likelihood.form

    def fit_under(cap: float) -> _Fit:
        capped = Likelihood(form, free.likelihood.residuals, student_t=True, max_eta=cap)
        warm = capped.with_eta(free.best.x[: form.size], _WARM_SHARE_OF_CAP * cap)
        return _Fit(capped, maximise(capped, warm))

    def mean_square(fit: _Fit) -> float:
        return fit.likelihood.mean_square_shock(fit.best.x)

    return restrained(free, free.likelihood.eta(free.best.x), STUDENT_LOWEST_CAP, fit_under, mean_square)


def _refuse_too_short(sample: CoreSample) -> None:
    bars, assets = sample.residuals.shape
    needed = returns_needed(sample.name, assets)
    count = np.count_nonzero(~np.isnan(sample.residuals))
    if count < needed:
        model = f"{sample.request.covariance} of {assets} assets"
        cause = f"{model} needs {needed} returns in all, and {bars} bars have {count}"
        raise FitError("too_short", f"{cause}; use more bars, or dcc")


def _refuse_collinear(correlation: Floats, labels: list) -> None:
    """The error names the last asset that has a large part in the combination which does not vary."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < _MIN_EIGENVALUE:
        parts = np.abs(vectors[:, 0])
        involved = np.flatnonzero(parts > 0.5 * parts.max())
        label = labels[involved[-1]]
        raise FitError("collinear", f"column {label!r} is a combination of others; leave it out, or use dcc")
