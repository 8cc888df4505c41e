"""A matrix model's parameters as users see them: named, and in the units of the returns."""

import math

import numpy as np

from ...arrays import Flags, Floats
from .forms import Form

WEIGHT_LETTERS = "abg"  # a name starts with the letter of its matrix
INTERCEPT_LETTERS = "cw"


def published_params(form: Form, x: Floats, scale: Floats, labels: list) -> dict[str, float]:
    """The parameters that `x` stands for, on residuals whose root mean squares are `scale`.

    `dvech` gives the lower triangles of w, a and b. A BEKK gives that of c, the Cholesky factor of its intercept, and
    then its weights' roots.
    """
    recurrence = form.recurrence(x)
    intercept = recurrence.intercept * np.outer(scale, scale)
    lower = np.tri(len(scale), dtype=bool)
    named = {}
    if form.name.family == "dvech":
        for letter, matrix in zip("wab", [intercept, *recurrence.weights], strict=True):
            named |= _entries(letter, matrix, lower, labels)
        return named
    if not form.name.targeted:
        named |= _entries("c", np.linalg.cholesky(intercept), lower, labels)
    for letter, root in zip(WEIGHT_LETTERS, form.roots(x), strict=False):
        named |= _bekk_weight(form, letter, root, scale, labels)
    return named


def _bekk_weight(form: Form, letter: str, root: Floats, scale: Floats, labels: list) -> dict[str, float]:
    """A BEKK's weight is known only up to its sign, so it is given a positive trace."""
    trace = np.trace(root) if form.sandwich else root.sum()
    root = root * math.copysign(1.0, trace)
    if form.sandwich:
        return _entries(letter, root * scale / scale[:, None], np.ones(root.shape, dtype=bool), labels)
    diagonal = root[:, 0].tolist()
    if form.name.family == "bekk-scalar":
        return {letter: diagonal[0]}
    return {f"{letter}[{label}]": value for label, value in zip(labels, diagonal, strict=True)}


def _entries(letter: str, matrix: Floats, shown: Flags, labels: list) -> dict[str, float]:
    return {f"{letter}[{labels[i]},{labels[j]}]": float(matrix[i, j]) for i, j in np.argwhere(shown)}
