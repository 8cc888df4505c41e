"""Joining the parts of covariance messages, for programs downstream."""

from typing import NamedTuple

import msgspec
import numpy as np

from ..engine.messages import Covariance
from ..models.arrays import Floats

_decode = msgspec.json.Decoder(Covariance).decode


class CovarianceMatrix(NamedTuple):
    universe: str
    as_of: str
    status: str
    symbols: list[str]
    matrix: Floats


class CovarianceReader:
    """Give it each value from the covariance topic, in order. It reads both forms, from any number of universes."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Covariance]] = {}

    def add(self, value: bytes | str) -> CovarianceMatrix | None:
        """The whole matrix once its last part has come. One that was joined part-way through is skipped."""
        part = _decode(value)
        parts = self._parts.pop(part.universe, []) if part.part else []
        if len(parts) != part.part or (parts and parts[0].as_of != part.as_of):
            return None
        parts.append(part)
        if len(parts) < part.parts:
            self._parts[part.universe] = parts
            return None
        matrix, lower = np.empty((len(part.symbols),) * 2), np.tri(len(part.symbols), dtype=bool)
        if part.packed is None:
            matrix[:] = [row for each in parts for row in each.matrix or []]
        else:
            matrix[lower] = matrix.T[lower] = np.frombuffer(b"".join(each.packed or b"" for each in parts), "<f8")
        return CovarianceMatrix(part.universe, part.as_of, part.status, part.symbols, matrix)
