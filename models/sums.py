"""Long sums, written so that they vectorise."""

import math

from .arrays import Floats
from .jit import kernel

_BLOCK_SIZE = 64
# A product between these has lost no precision to underflow or overflow.
_MIN_PRODUCT = 1e-200
_MAX_PRODUCT = 1e200


@kernel
def dot(left: Floats, right: Floats) -> float:
    """The sum of products over the length of `left`, added in whichever order is fastest."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def sum_of_logs(values: Floats) -> float:
    """The sum of the logarithms of positive `values`.

    A logarithm costs far more than a product, so one is taken for each block whose product stays in range.
    """
    total = 0.0
    for start in range(0, values.size, _BLOCK_SIZE):
        block = values[start : start + _BLOCK_SIZE]
        product = 1.0
        for i in range(block.size):
            product *= block[i]
        if _MIN_PRODUCT < product < _MAX_PRODUCT:
            total += math.log(product)
        else:
            for i in range(block.size):
                total += math.log(block[i])
    return total
