"""Long sums, written so that they vectorise."""

import math

from .arrays import Floats
from .jit import kernel


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def sum_of_logs(values: Floats) -> float:
    """The sum of logarithms, with one logarithm for each block whose product stays in range."""
    total = 0.0
    for start in range(0, values.size, 64):
        block = values[start : start + 64]
        product = 1.0
        for i in range(block.size):
            product *= block[i]
        if 1e-200 < product < 1e200:
            total += math.log(product)
        else:
            for i in range(block.size):
                total += math.log(block[i])
    return total
