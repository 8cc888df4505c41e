"""Square roots of a matrix that exist even when it is singular."""

import numpy as np

from ..arrays import Floats


def symmetric_root(matrix: Floats, min_eigenvalue: float) -> Floats:
    """The symmetric F for which F F is `matrix` with its eigenvalues raised to the minimum. Takes a stack of them."""
    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, min_eigenvalue))
    return (vectors * roots[..., None, :]) @ vectors.mT


def triangular_root(correlation: Floats) -> Floats:
    """An F with F F^T = R, near enough. The ridge keeps it from jumping where R is singular. R is overwritten."""
    correlation[np.diag_indices(len(correlation))] += 1e-10
    try:
        return np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return symmetric_root(correlation, 0.0)
