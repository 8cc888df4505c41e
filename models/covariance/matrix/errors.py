"""The standard errors of a matrix model, by the delta method."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...inference import standard_errors
from ..newton import central_differences
from .likelihood import FINAL_BARRIER, Likelihood
from .published import INTERCEPT_LETTERS, WEIGHT_LETTERS, published_params

_ON_BOUND = 1e-3  # a root within this of zero, on returns of unit variance
_MIN_CURVATURE = 1e-3  # with less in some direction, the data do not pin the parameters down


class MatrixErrors:
    """The errors of the published parameters and nu, at the maximum `x` of a likelihood.

    The barrier is part of the curvature, so a bound that has been reached counts as holding. Derivatives are worked out
    once, when errors are first asked for.
    """

    def __init__(self, likelihood: Likelihood, x: Floats, scale: Floats, labels: list) -> None:
        self._likelihood = likelihood
        self._x = x
        self._scale = scale
        self._labels = labels
        letters = self._letters_on_bound()
        self.on_bound = [name for name in self._publish(x) if name[0] in letters]
        if likelihood.student_t and abs(math.cos(x[-1])) < _ON_BOUND:  # the angle that gives eta is at its limit
            self.on_bound.append("nu")
        self.notes = []
        if likelihood.form.name.targeted:
            self.notes = ["Two-stage errors are not given: these take the target as known, so they are too small."]

    def _letters_on_bound(self) -> set[str]:
        """The matrices that are in a constraint which the estimate has reached."""
        form = self._likelihood.form
        recurrence = form.recurrence(self._x)
        letters = set()
        # The barrier holds the estimate back if, without it, a step of 0.001 would gain 0.001 of log-likelihood.
        barrier_slope = FINAL_BARRIER * np.abs(form.barrier(self._x).gradient).max()
        if barrier_slope > 1.0:
            letters.update(WEIGHT_LETTERS)
        if not form.name.targeted and _least_eigenvalue(recurrence.intercept) < _ON_BOUND**2:
            letters.update(INTERCEPT_LETTERS)
        for letter, weight in zip(WEIGHT_LETTERS, recurrence.weights, strict=False):
            slack = _least_eigenvalue(weight) if form.name.family == "dvech" else np.abs(weight).max()
            if slack < _ON_BOUND**2:
                letters.add(letter)
        return letters

    def _publish(self, x: Floats) -> dict[str, float]:
        named = published_params(self._likelihood.form, x, self._scale, self._labels)
        if self._likelihood.student_t:
            named["nu"] = 1 / self._likelihood.eta(x)
        return named

    @cached_property
    def _outer_product(self) -> Floats:
        """Of each bar's scores, summed."""
        scores = central_differences(self._likelihood.losses, self._x, 1e-7)
        return scores @ scores.T

    @cached_property
    def _hessian(self) -> Floats:
        hessian = self._likelihood.hessian(self._x, FINAL_BARRIER)
        return 0.5 * (hessian + hessian.T)

    @cached_property
    def _jacobian(self) -> Floats:
        """Of the published parameters, with a row for each entry of x."""
        return central_differences(lambda x: np.array(list(self._publish(x).values())), self._x, 1e-8)

    def of_kind(self, kind: str) -> dict[str, float]:
        """They are all NaN if the likelihood is level in some direction."""
        names = list(self._publish(self._x))
        information = self._outer_product if kind == "opg" else self._hessian
        if not np.isfinite(information).all() or _least_eigenvalue(information) < _MIN_CURVATURE:
            return dict.fromkeys(names, math.nan)
        inverse = np.linalg.inv(information)
        covariance_of_x = inverse @ self._outer_product @ inverse if kind == "robust" else inverse
        return standard_errors(names, self._jacobian.T @ covariance_of_x @ self._jacobian)


def _least_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])
