"""The most likely move of some risk factors that loses a given amount.

Under any elliptical distribution that is the move with the least Mahalanobis distance. With returns = root z, where
root root^T is the covariance, the distance is the length of z. A curved book may have several local answers or none,
so many directions are scanned, and the most promising are refined.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Floats

MAX_DISTANCE = 1000.0
_RADII = np.geomspace(0.05, MAX_DISTANCE, 56)  # each a fifth more than the last
_SCREENING_RADII = (3.0, 15.0)
_NEGLIGIBLE_EIGENVALUE = 1e-10  # of a correlation matrix
_PRINCIPAL_COMPONENTS = 3
_SCANNED = 16  # directions, at each screening radius
_REFINED = 5
_SAME_DIRECTION = 0.98  # a cosine
_FEW_FACTORS = 12  # up to which a refinement searches the whole space at once
_MAX_WIDENINGS = 15
_STEP = 1e-4  # of a central difference


class Move(NamedTuple):
    """The factors' returns, and their Mahalanobis distance from none."""

    returns: Floats
    distance: float


class Search(NamedTuple):
    """The local answers that were found, nearest first; and the largest loss that was met on the way."""

    moves: list[Move]
    largest_loss: float


def most_likely_moves(covariance: Floats, pnl: Callable[[Floats], Floats], loss: float) -> Search:
    """`pnl` takes returns, scenarios by factors, and gives each scenario's gain, or NaN. Variances must be positive."""
    volatility = np.sqrt(np.diag(covariance))
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(volatility, volatility))
    kept = np.flatnonzero(eigenvalues > _NEGLIGIBLE_EIGENVALUE)[::-1]
    scales, vectors = np.sqrt(eigenvalues[kept]), vectors[:, kept]
    root = volatility[:, None] * vectors * scales
    surface = _LossSurface(root, pnl, loss)

    # Each factor's move with the others following it, and with the others still; and the principal components.
    directions = _unit(np.vstack([vectors * scales, vectors / scales, np.eye(len(kept))[:_PRINCIPAL_COMPONENTS]]))
    points = surface.nearest_points(np.vstack([directions, -directions]))
    return Search([Move(root @ z, float(np.linalg.norm(z))) for z in points], surface.largest_share * loss)


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _distinct(points: Sequence[Floats], most: int) -> list[Floats]:
    """The first few that lie in different directions."""
    kept: list[Floats] = []
    for point in points:
        if len(kept) < most and all(_unit(point) @ _unit(other) < _SAME_DIRECTION for other in kept):
            kept.append(point)
    return kept


class _LossSurface:
    """The loss at each z, as a share of the wanted one. It remembers the largest that it has met."""

    def __init__(self, root: Floats, pnl: Callable[[Floats], Floats], loss: float) -> None:
        self._root = root
        self._pnl = pnl
        self._loss = loss
        self._dimensions = root.shape[1]
        self.largest_share = 0.0

    def _shares(self, points: Floats) -> Floats:
        """A point that cannot be priced is no answer, so it counts as no loss."""
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(-self._pnl(points @ self._root.T) / self._loss, posinf=0.0, neginf=0.0)
        is_in_range = np.einsum("ij,ij->i", points, points) <= 1.001 * MAX_DISTANCE**2
        self.largest_share = max(self.largest_share, float(shares[is_in_range].max(initial=0.0)))
        return np.clip(shares, -1e12, 1e12)

    def _share(self, z: Floats) -> float:
        return self._shares(z[None]).item()

    def _slopes(self, z: Floats, axes: Floats | None = None) -> Floats:
        """Along each row of `axes`; by default, the gradient."""
        axes = np.eye(self._dimensions) if axes is None else axes
        ahead, behind = self._shares(z + _STEP * np.vstack([axes, -axes])).reshape(2, -1)
        return (ahead - behind) / (2 * _STEP)

    def nearest_points(self, directions: Floats) -> list[Floats]:
        """The local answers, nearest first, from the most promising of these unit `directions` and the steepest."""
        promising = [np.argsort(-self._shares(radius * directions))[:_SCANNED] for radius in _SCREENING_RADII]
        directions = directions[np.unique(promising)]
        gradient = self._slopes(np.zeros(self._dimensions))
        if gradient.any():
            directions = np.vstack([_unit(gradient / np.abs(gradient).max()), directions])
        scans = [self._shares(_RADII[:, None] * direction) for direction in directions]

        crossings = [self._crossing(direction, scan) for direction, scan in zip(directions, scans, strict=True)]
        starts = [point for point in crossings if point is not None]
        # A loss may lie along a bending valley that no straight line follows, as a long straddle's does.
        if crossings[0] is None:
            by_height = np.argsort([-scan.max() for scan in scans], kind="stable")
            peaks = [directions[ray] * _RADII[scans[ray].argmax()] for ray in [0, *by_height]]
            climbed = map(self._climbed, _distinct(peaks, 1 if starts else _REFINED))
            starts += [point for point in climbed if point is not None]

        starts = _distinct(sorted(starts, key=lambda z: z @ z), _REFINED)
        return _distinct(sorted(map(self._refined, starts), key=lambda z: z @ z), _REFINED)

    def _crossing(self, direction: Floats, scan: Floats, radii: Floats = _RADII) -> Floats | None:
        """The first point on a ray that loses the amount. `scan` has the shares at the `radii` along it."""
        if not (scan >= 1).any():
            return None
        first = int((scan >= 1).argmax())
        inner, outer = radii[first - 1] if first else 0.0, radii[first]

        def excess(radius: float) -> float:
            return self._share(radius * direction) - 1

        if not excess(inner) < 0 < excess(outer):  # it is at one end, but for rounding
            return direction * min(inner, outer, key=lambda radius: abs(excess(radius)) if radius else math.inf)
        radius: float = scipy.optimize.brentq(excess, inner, outer, xtol=1e-13, rtol=1e-12)  # pyright: ignore[reportAssignmentType]
        return direction * max(radius, 1e-13)

    def _crossing_toward(self, z: Floats) -> Floats | None:
        """On the ray through a point that loses about the amount, or more."""
        length = float(np.linalg.norm(z))
        if not 0 < length < math.inf:
            return None
        radii = np.union1d(_RADII, np.minimum(length * np.array([1, 1 + 1e-6, 1 + 1e-3]), MAX_DISTANCE))
        return self._crossing(z / length, self._shares(radii[:, None] * z / length), radii)

    def _climbed(self, start: Floats) -> Floats | None:
        """A point that loses the amount, if going uphill from `start` comes to one."""
        scale = max(abs(self._share(start)), 1e-12)

        def stop_at_amount(z: Floats) -> None:
            if self._share(z) > 1:
                raise StopIteration

        summit = scipy.optimize.minimize(
            lambda z: -self._share(z) / scale,
            start,
            jac=lambda z: -self._slopes(z) / scale,
            method="L-BFGS-B",
            bounds=[(-MAX_DISTANCE, MAX_DISTANCE)] * self._dimensions,
            callback=stop_at_amount,
            options={"maxiter": 60, "maxfun": 70, "maxls": 12, "ftol": 1e-7, "gtol": 1e-8},
        )
        return self._crossing_toward(summit.x)

    def _refined(self, z: Floats) -> Floats:
        """The local answer near a point that loses the amount.

        It lies along the gradient there. So with many factors, the search is among the gradients met so far.
        """
        axes = np.eye(self._dimensions) if self._dimensions <= _FEW_FACTORS else _unit(z)[None]
        for _ in range(_MAX_WIDENINGS):
            if len(axes) < self._dimensions:
                gradient = self._slopes(z)
                new_axis = gradient - axes.T @ (axes @ gradient)
                if np.linalg.norm(new_axis) <= 1e-5 * np.linalg.norm(gradient):
                    break
                axes = np.vstack([axes, _unit(new_axis)])
            nearer = self._crossing_toward(self._nearest_along(axes, z))
            if nearer is None or nearer @ nearer >= z @ z:
                break
            z = nearer
            if len(axes) == self._dimensions:
                break
        return z

    def _nearest_along(self, axes: Floats, start: Floats) -> Floats:
        """In the space of the orthonormal rows of `axes`, which `start` lies in."""
        length = np.linalg.norm(start)  # the unit of the search, to suit the solver's tolerances
        loses_amount = {
            "type": "ineq",
            "fun": lambda x: self._share(length * x @ axes) - 1,
            "jac": lambda x: length * self._slopes(length * x @ axes, axes),
        }
        solution = scipy.optimize.minimize(
            lambda x: x @ x / 2,
            axes @ start / length,
            jac=lambda x: x,
            method="SLSQP",
            constraints=loses_amount,
            options={"ftol": 1e-12, "maxiter": 60},
        )
        return length * solution.x @ axes
