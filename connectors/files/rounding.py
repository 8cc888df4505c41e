"""Telling a price that differs from another from one that is only rounded more coarsely."""

from decimal import Decimal

import numpy as np

from ...models.arrays import Flags, Floats

_FLOAT_NOISE = 2e-7  # as a share of the price: what single precision leaves
_FEWEST_DECIMALS = 2  # that prices are taken to be written with, since 101 may stand for 101.00
_FEWEST_DIGITS = 6  # that a program which counts significant digits writes
_PRICES_TO_SHOW_PRECISION = 10
_MOST_ROUNDING = 1e-3  # these two are shares of the price
_MOST_ROUNDING_OF_FEW = 1e-4


def differ(first: Floats, second: Floats) -> Flags:
    """Two series of one symbol. False where either has no price."""
    distance = np.abs(first - second)
    noise = _FLOAT_NOISE * np.abs(first)
    is_apart = distance > noise
    if not is_apart.any():
        return is_apart
    return distance > noise + np.maximum(_rounding(first), _rounding(second))


def _rounding(prices: Floats) -> Floats:
    """The most that each can be off by, going by the decimals and the significant digits that the series shows."""
    written = [Decimal(repr(price)).normalize().as_tuple() for price in prices[~np.isnan(prices)].tolist()]
    decimals = max(_FEWEST_DECIMALS, *(-int(each.exponent) for each in written))
    digits = max(len(each.digits) for each in written)
    sizes = np.abs(prices)
    with np.errstate(divide="ignore"):
        last_digit = 10.0 ** (np.floor(np.log10(sizes)) - digits + 1)
    is_cut_by_digits = len(written) >= _PRICES_TO_SHOW_PRECISION and digits >= _FEWEST_DIGITS
    step = np.maximum(10.0**-decimals, last_digit if is_cut_by_digits else 0.0)
    most = _MOST_ROUNDING if len(written) >= _PRICES_TO_SHOW_PRECISION else _MOST_ROUNDING_OF_FEW
    return np.minimum(step / 2, most * sizes)
