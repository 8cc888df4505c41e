"""The parameters of every covariance model. These classes are also their form in saved fits and in engine state.

An array is little-endian doubles, row after row. Whatever reads one checks its size: compiled code does not.
"""

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from ..arrays import Floats
from ..volatility.model import StoredMargin


class Request(NamedTuple):
    """What to fit. `volatility` is for factors, `market` is a column's place, and `labels` name columns in errors."""

    covariance: str
    volatility: str
    distribution: str
    likelihood: str
    market: int | None
    labels: list


class Dynamics(Struct, frozen=True, tag="dynamics"):
    """A correlation process. `eta` is the joint t's 1/nu, or 0 for the normal."""

    family: Literal["ewma", "ccc", "dcc", "adcc"]
    a: float
    b: float
    eta: float
    g: float = 0.0

    @property
    def name(self) -> str:
        return self.family

    @property
    def theta(self) -> Floats:
        return np.array([self.a, self.b, self.eta, self.g], dtype=np.float64)

    @property
    def persistence(self) -> float:
        """Falls are taken to bring half of the variance."""
        return min(self.a + self.b + 0.5 * self.g, 1.0)

    @property
    def params(self) -> dict[str, float]:
        moving = {"a": self.a, "b": self.b}
        named = {"ewma": {"lambda": self.b}, "ccc": {}, "dcc": moving, "adcc": moving | {"g": self.g}}[self.family]
        return {**named, "nu": 1 / self.eta} if self.eta else named


class MatrixParameters(Struct, frozen=True, tag="matrices"):
    vector: bytes  # as `Form` lays it out


class FactorParameters(Struct, frozen=True, tag="factors"):
    projection: bytes  # factors by assets
    loadings: bytes  # assets by factors
    steady: bytes  # the part of H that does not move
    places: list[int]  # what each factor is named after: an asset, or a principal component
    members: list[StoredMargin]
    market: int | None
    inner_members: list[StoredMargin]  # with `inner`, the model of a single index's residuals
    inner: "Dynamics | Structure | None"


class Structure(Struct, frozen=True, tag="structure"):
    """A model of H itself, for the assets that it covers."""

    name: str
    covered: list[bool]
    eta: float
    moments: bytes  # of the residuals that it was fitted to
    core: MatrixParameters | FactorParameters


JointParameters = Dynamics | Structure


def ewma_dynamics(decay: float) -> Dynamics:
    return Dynamics("ewma", 1 - decay, decay, 0.0)


def to_bytes(array: Floats) -> bytes:
    return np.asarray(array, "<f8").tobytes()


def from_bytes(data: bytes, *shape: int) -> Floats:
    """Raises ValueError unless it has that shape, and is finite."""
    array = np.frombuffer(data, "<f8").astype(np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a covariance model holds a number that is not finite")
    return array
