"""The logarithm, the exponential and the normal tail in plain arithmetic, to nearly the last bit.

A loop that calls the C library takes one number at a time. A loop over these is compiled to take four or eight.
"""

import math

import numpy as np

from ..jit import part

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2 = math.log(2.0)
_MOST_EXPONENT = 700.0

# The highest power comes first. The last two are Hart's approximation 5666.
_ARTANH_SERIES = tuple(1 / power for power in range(19, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_TAIL_NUMERATOR = (
    0.0352624965998911,
    0.700383064443688,
    6.37396220353165,
    33.912866078383,
    112.079291497871,
    221.213596169931,
    220.206867912376,
)
_TAIL_DENOMINATOR = (
    0.0883883476483184,
    1.75566716318264,
    16.064177579207,
    86.7807322029461,
    296.564248779674,
    637.333633378831,
    793.826512519948,
    440.413735824752,
)


@part
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@part
def log(x: float) -> float:
    """Of a positive, finite x, which is split into a power of two and a mantissa near 1."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(power) * _LOG_2 + 2.0 * ratio * _polynomial(_ARTANH_SERIES, ratio * ratio)


@part
def exp(x: float) -> float:
    """It is 0 below -700, and infinite above 700."""
    is_in_range = abs(x) < _MOST_EXPONENT
    bounded = x if is_in_range else 0.0
    power = np.floor(bounded * (1 / _LOG_2) + 0.5)
    exponent_field = np.int64(np.int32(power)) + _EXPONENT_BIAS  # more processors can convert to 32 bits in bulk
    scale = np.int64(exponent_field << _MANTISSA_BITS).view(np.float64)
    result = scale * _polynomial(_EXP_SERIES, bounded - power * _LOG_2)
    beyond = 0.0 if x < 0.0 else x + math.inf  # which keeps NaN
    return result if is_in_range else beyond


@part
def scaled_normal_tail(x: float) -> float:
    """The chance that a standard normal variable exceeds |x|, over exp(-x^2 / 2)."""
    distance = min(abs(x), 1e6)
    return _polynomial(_TAIL_NUMERATOR, distance) / _polynomial(_TAIL_DENOMINATOR, distance)
