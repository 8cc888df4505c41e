"""How inputs of any shape reach the kernels, which are compiled for one type of array alone."""

import math

import numpy as np
from numpy.typing import ArrayLike


def as_rows(numbers: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """`numbers` broadcast to `shape`, as a row for each scenario, or as one row if they are repeated for all."""
    full = np.broadcast_to(numbers, shape).reshape(math.prod(shape[:-1]), shape[-1])
    is_repeated = full.strides[0] == 0
    rows = np.ascontiguousarray(full[:1] if is_repeated else full, float)
    rows.flags.writeable = False  # as it is already, unless it had to be copied
    return rows
