"""Minimisation in many parameters: BFGS, started from the Hessian and checked against it."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]  # the value, infinite where not allowed, and the gradient

_ROUNDS = 8
_CONVERGED_GAIN = 1e-6  # of log-likelihood: the estimate is within 0.0015 standard errors
_LEAST_CURVATURE = 0.1  # a parameter of order 1 that is less curved than this is not identified


def differences(function: Callable[[Floats], Floats], x: Floats, step: float, central: bool = True) -> Floats:
    """The derivatives of a vector function: a row for each entry of `x`."""
    moves = step * np.eye(len(x))
    if central:
        return np.array([function(x + move) - function(x - move) for move in moves]) / (2 * step)
    return (np.array([function(x + move) for move in moves]) - function(x)) / step


def descend(objective: Objective, hessian: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, float, bool]:
    """A local minimum, its value and whether it is one: Newton's step gains nothing, and it is no saddle."""
    value, gradient = objective(x)
    for _ in range(_ROUNDS):
        if not (math.isfinite(value) and np.isfinite(curvature := hessian(x)).all()):
            break
        values, vectors = np.linalg.eigh(0.5 * (curvature + curvature.T))
        inverse = (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
        if 0.5 * gradient @ inverse @ gradient < _CONVERGED_GAIN:
            steps = [0.1, -0.1, 0.01, -0.01, 0.001, -0.001] if values[0] < -_LEAST_CURVATURE else []
            trials = (x + step * vectors[:, 0] for step in steps)
            lower = next((trial for trial in trials if objective(trial)[0] < value - _CONVERGED_GAIN), None)
            if lower is None:
                return x, value, True
            x = lower
        x, value, gradient = _bfgs(objective, x, inverse)
    return x, value, False


def _bfgs(objective: Objective, x: Floats, inverse: Floats) -> tuple[Floats, float, Floats]:
    value, gradient = objective(x)
    for _ in range(150 + 3 * len(x)):
        move = -inverse @ gradient
        if -gradient @ move < 1e-3 * _CONVERGED_GAIN:
            break
        move *= min(1.0, 0.1 / np.abs(move).max())  # a long step could land in another basin
        for _ in range(30):
            trial_value, trial_gradient = objective(x + move)
            if trial_value <= value + 1e-4 * (gradient @ move):
                break
            move *= 0.4
        else:
            break
        change = trial_gradient - gradient
        x, value, gradient = x + move, trial_value, trial_gradient
        if (bend := move @ change) > 0:
            mapped = inverse @ change
            half = np.outer((0.5 * (1 + change @ mapped / bend) * move - mapped) / bend, move)
            inverse = inverse + half + half.T
    return x, value, gradient
