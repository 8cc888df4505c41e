"""Estimating a matrix model: the samples that it refuses, and its search in stored form."""

import numpy as np

from ...arrays import Floats
from ...outcomes import FitError
from ..joint import unit_diagonal
from ..names import returns_needed
from ..parameters import MatrixParameters, Structure, from_bytes, to_bytes
from ..structure.core import CoreEstimate, CoreSample
from .forms import Form
from .likelihood import Likelihood
from .search import maximise

_MIN_EIGENVALUE = 1e-6  # of the correlations; with less, the assets are collinear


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
    best = maximise(likelihood, warm)
    parameters = MatrixParameters(to_bytes(best.x[: form.size]))
    return CoreEstimate(parameters, best.converged, likelihood.eta(best.x))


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
