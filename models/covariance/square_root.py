"""The symmetric square root of a matrix, which unlike Cholesky's exists when the matrix is singular."""

import numpy as np

from ..arrays import Floats


def symmetric_root(matrix: Floats, min_eigenvalue: float) -> Floats:
    """The symmetric F for which F F is `matrix` with its eigenvalues raised to the minimum. Takes a stack of them."""
    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, min_eigenvalue))
    return (vectors * roots[..., None, :]) @ vectors.mT
