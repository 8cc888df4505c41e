"""How each factor model splits the residuals into series, given their second moments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Floats
from .joint import unit_diagonal
from .names import CovarianceName


class Rotation(NamedTuple):
    """Factors are `projection` e; H is `loadings` diag(h) `loadings`^T + `steady`."""

    projection: Floats
    loadings: Floats
    steady: Floats
    places: list[int]  # what each factor is named after
    size: int  # how many numbers all this estimates


def _sample(name: CovarianceName, moments: Floats, market: int) -> Rotation:
    n = len(moments)
    return Rotation(np.zeros((0, n)), np.zeros((n, 0)), moments, [], n * (n + 1) // 2)


def _principal(name: CovarianceName, moments: Floats, market: int) -> Rotation:
    n = len(moments)
    k = min(name.components or n, n)
    scale = np.sqrt(np.diag(moments)) if name.family == "ogarch-correlation" else np.ones(n)
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(moments / np.outer(scale, scale)))
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)  # so that a factor falls when the assets do
    rest = vectors[:, k:] ** 2 @ np.maximum(values[k:], 0.0) * scale**2
    size = min(n * k - k * (k + 1) // 2 + n, n * (n + 1) // 2 - k)
    return Rotation(vectors[:, :k].T / scale, vectors[:, :k] * scale[:, None], np.diag(rest), list(range(k)), size)


def _cholesky(name: CovarianceName, moments: Floats, market: int) -> Rotation:
    n = len(moments)
    keys = {"given": np.zeros(n), "variance": np.diag(moments), "correlation": np.sum(unit_diagonal(moments) ** 2, 0)}
    order = np.argsort(-keys[name.ordering], kind="stable")
    factor, back = np.linalg.cholesky(moments[np.ix_(order, order)]), np.argsort(order)
    factor /= np.diag(factor).copy()
    inverse = solve_triangular(factor, np.eye(n), lower=True)
    return Rotation(inverse[:, back], factor[back], np.zeros((n, n)), order.tolist(), n * (n - 1) // 2)


def _single_index(name: CovarianceName, moments: Floats, market: int) -> Rotation:
    """The market, and then each other asset's residual unless an inner model takes those."""
    n = len(moments)
    places = [market] + [i for i in range(n) if i != market and not name.inner]
    betas = np.outer(moments[market] / moments[market, market] - np.eye(n)[market], np.eye(n)[market])
    return Rotation((np.eye(n) - betas)[places], (np.eye(n) + betas)[:, places], np.zeros((n, n)), places, n - 1)


ROTATIONS: dict[str, Callable[[CovarianceName, Floats, int], Rotation]] = {
    "sample": _sample,
    "ogarch": _principal,
    "ogarch-correlation": _principal,
    "cholesky": _cholesky,
    "single-index": _single_index,
}
