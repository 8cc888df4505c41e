"""Joining the parts of covariance messages, for programs downstream."""

from typing import NamedTuple

import msgspec
import numpy as np

from ..engine.messages import Covariance
from ..models.arrays import Floats

_decode = msgspec.json.Decoder(Covariance).decode


class CovarianceMatrix(NamedTuple):
    """One close's whole matrix, in the order of `symbols`."""

    universe: str
    as_of: str
    status: str
    symbols: list[str]
    matrix: Floats


class CovarianceReader:
    """Give it each value from the covariance topic, in order. It reads both forms, from any number of universes."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Covariance]] = {}  # of each universe's matrix so far

    def add(self, value: bytes | str) -> CovarianceMatrix | None:
        """The whole matrix once its last part has come. One that was joined part-way through is skipped."""
        part = _decode(value)
        earlier = self._parts.pop(part.universe, []) if part.part > 0 else []
        follows_earlier = len(earlier) == part.part and all(each.as_of == part.as_of for each in earlier)
        if not follows_earlier:
            return None
        parts = [*earlier, part]
        if len(parts) < part.parts:
            self._parts[part.universe] = parts
            return None
        return CovarianceMatrix(part.universe, part.as_of, part.status, part.symbols, _joined(parts))


def _joined(parts: list[Covariance]) -> Floats:
    size = len(parts[-1].symbols)
    matrix = np.empty((size, size))
    if parts[-1].packed is None:
        matrix[:] = [row for part in parts for row in part.matrix or []]
    else:
        values = np.frombuffer(b"".join(part.packed or b"" for part in parts), "<f8")
        is_lower = np.tri(size, dtype=bool)
        matrix[is_lower] = values
        matrix.T[is_lower] = values
    return matrix
