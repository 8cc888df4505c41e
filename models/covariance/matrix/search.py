"""Maximum likelihood for `dvech` and the BEKKs, each started from the optimum of the simpler model inside it.

A search has two steps. Rough ones, under a heavy barrier, go from each start; a final one goes on from the best of
those, under a barrier that is too light to matter inside the constraints.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...distributions import START_ETA
from ..newton import Minimum, descend
from ..square_root import symmetric_root
from .forms import Form
from .likelihood import FINAL_BARRIER, ROUGH_BARRIER, Likelihood

_SIMPLER = {
    "bekk-diagonal": "bekk-scalar",
    "dvech": "bekk-diagonal",
    "bekk": "bekk-diagonal",
    "bekk-asymmetric": "bekk",
}
_SCALAR_STARTS = [(0.04, 0.94), (0.1, 0.6), (0.005, 0.99)]  # the scalar model's squared a and b
_MAX_RANDOM_STARTS = 6
_RANDOM_START_BUDGET = 120  # starts times parameters: a larger model gets fewer starts
_MAX_BARRIER_PER_ASSET = 1e5  # at a start


class _Optimum(NamedTuple):
    """A simpler model, and its best point under the rough barrier."""

    likelihood: Likelihood
    x: Floats


def maximise(likelihood: Likelihood, warm: Floats | None = None) -> Minimum:
    """The best x. The search has not `converged` if a simpler model is more likely.

    `warm` is an earlier estimate. The cold starts are tried only if the search from it fails, or the model is the
    scalar one, for which they cost little.
    """
    form = likelihood.form
    simpler_family = _SIMPLER.get(form.name.family)
    with np.errstate(all="ignore"):
        if warm is not None and simpler_family is not None:
            rough = _rough_search(likelihood, warm)
            # Compare with a model that is quick to fit, which a full BEKK is not.
            rival = _optimum_of("bekk-diagonal" if form.sandwich else simpler_family, likelihood)
            found = _final_search(likelihood, rough.x, rival)
            if found.converged:
                return found
        simpler = _simpler_optimum(likelihood)
        return _final_search(likelihood, _best_rough_point(likelihood, simpler), simpler)


def _simpler_optimum(likelihood: Likelihood) -> _Optimum | None:
    """Of the next simpler model; None for the scalar one, which is the simplest."""
    family = _SIMPLER.get(likelihood.form.name.family)
    return None if family is None else _optimum_of(family, likelihood)


def _optimum_of(family: str, likelihood: Likelihood) -> _Optimum:
    """Of another `family`, with the same sample, distribution and targeting."""
    form = Form(likelihood.form.name._replace(family=family), likelihood.form.moments)
    other = Likelihood(form, likelihood.residuals, likelihood.student_t, likelihood.max_eta)
    return _Optimum(other, _best_rough_point(other, _simpler_optimum(other)))


def _best_rough_point(likelihood: Likelihood, simpler: _Optimum | None) -> Floats:
    """A later start must be clearly better, so that rounding does not choose between equal optima."""
    best, *others = [_rough_search(likelihood, start) for start in starts(likelihood, simpler)]
    for found in others:
        if found.value < best.value - 1e-4:
            best = found
    return best.x


def _rough_search(likelihood: Likelihood, start: Floats) -> Minimum:
    return _descend(likelihood, inside_barrier(likelihood.form, start), ROUGH_BARRIER)


def _final_search(likelihood: Likelihood, rough: Floats, simpler: _Optimum | None) -> Minimum:
    """Go on from a `rough` point. A result that is less likely than `simpler` counts as not converged."""
    found = _descend(likelihood, rough, FINAL_BARRIER)
    if not found.converged or simpler is None:
        return found
    as_likely = likelihood.loss(found.x).value < simpler.likelihood.loss(simpler.x).value + 0.01
    return found._replace(converged=as_likely)


def _descend(likelihood: Likelihood, x: Floats, barrier_weight: float) -> Minimum:
    objective = partial(likelihood.penalised_loss, barrier_weight=barrier_weight)
    hessian = partial(likelihood.hessian, barrier_weight=barrier_weight)
    return descend(objective, hessian, x)


def inside_barrier(form: Form, x: Floats) -> Floats:
    """`x` with its weights scaled down, by ever more, until it is clear of the barrier."""
    x = x.copy()
    for attempt in range(14):
        if form.barrier(x).value < _MAX_BARRIER_PER_ASSET * len(form.moments):
            break
        x[: form.weights_size] *= 1 - 1e-4 * 2**attempt
    return x


def starts(likelihood: Likelihood, simpler: _Optimum | None) -> Iterator[Floats]:
    """The points to search from: the `simpler` model's optimum, some scalar models, and random points around those."""
    form = likelihood.form
    scalar_starts = _SCALAR_STARTS
    if simpler is not None:
        scalar_starts = _SCALAR_STARTS[:1]
        simpler_form = simpler.likelihood.form
        recurrence = simpler_form.recurrence(simpler.x)
        roots = _widened_roots(form, simpler_form.roots(simpler.x), recurrence.weights)
        yield likelihood.with_eta(form.vector(roots, recurrence.intercept), simpler.likelihood.eta(simpler.x))
    for a, b in scalar_starts:
        scalar_roots = np.sqrt([a, b])[:, None, None] * np.ones((len(form.moments), 1))
        roots = _widened_roots(form, scalar_roots, scalar_roots @ scalar_roots.mT)
        vector = form.vector(roots, (1 - a - b) * form.moments)
        yield likelihood.with_eta(vector, START_ETA)
        if form.sandwich:  # which has many local optima
            for perturbed in _perturbed(form, vector, likelihood.residuals):
                yield likelihood.with_eta(perturbed, START_ETA)


def _perturbed(form: Form, vector: Floats, residuals: Floats) -> Iterator[Floats]:
    """Copies of `vector` with seeded noise in the weights."""
    # The assets take their draws by the rank of their mean size, so that their order does not matter.
    ranks = np.argsort(np.argsort(np.nanmean(np.abs(residuals), axis=0)))
    count = min(_MAX_RANDOM_STARTS, _RANDOM_START_BUDGET // form.weights_size)
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(0, 0.1, form.root_indices.shape)
        perturbed = vector.copy()
        perturbed[form.root_indices] += noise[:, ranks][:, :, ranks]
        yield perturbed


def _widened_roots(form: Form, roots: Floats, weights: Floats) -> Floats:
    """A simpler model's `roots` and `weights`, as roots of `form`.

    What the simpler model lacks starts just off zero, because at zero its gradient vanishes.
    """
    if form.name.family == "dvech":
        return symmetric_root(weights, 1e-4)
    identity = np.eye(len(form.moments))
    are_columns = roots.shape[2] == 1
    if form.sandwich and are_columns:
        roots = roots * identity
    if form.name.family == "bekk-asymmetric":
        news, lag = roots
        return np.array([0.9 * news, lag, 0.1 * identity])
    return roots
