"""What the splits and rolls of their underlyings have done to options since their terms were stated."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats


class OptionAdjustments(NamedTuple):
    """By option, in the order of the settings, through one close.

    The price that an option's stated strike is compared with is `shares` times its underlying's, less `roll`.
    """

    shares: Floats  # how many shares each one of the terms has become
    roll: Floats  # the sum of the gaps between one contract of a future and the next

    @classmethod
    def none(cls, option_count: int) -> "OptionAdjustments":
        return cls(np.ones(option_count), np.zeros(option_count))
