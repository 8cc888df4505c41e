"""What the owners' saved forms are made of: bounded numbers, arrays as bytes, and the error for a form that is wrong.

Each owner defines its saved form beside itself, as a Struct whose name starts with `Saved`. Those Structs are the
stored format: see `storage/format2.py` before changing one.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from ..models.arrays import Floats

FIRST_TIME_US = -(2**54)
LAST_TIME_US = 2**57 + 2**54

Count = Annotated[int, Meta(ge=0, le=2**53)]
Time = Annotated[int, Meta(ge=FIRST_TIME_US, le=LAST_TIME_US)]  # in microseconds since 1970
TimeOrExtreme = Annotated[int, Meta(ge=-(2**62), le=2**62)]  # a time, or a stand-in that sorts before or after all
Positive = Annotated[float, Meta(gt=0)]


class StateError(Exception):
    """Stored state is damaged, or from a newer release."""


def pack(array: Floats) -> bytes:
    """Little-endian doubles, row after row."""
    return np.asarray(array, "<f8").tobytes()


def unpack_rows(data: bytes, columns: int, rows: int = -1) -> Floats:
    """A new array of that shape; by default with as many rows as there are. Raises ValueError if it does not fit.

    Sizes are checked on restoring and nowhere later: compiled code does not check its bounds.
    """
    return np.frombuffer(data, "<f8").astype(np.float64).reshape(rows, columns)


def unpack_row(data: bytes, columns: int) -> Floats:
    """Raises ValueError unless there is exactly one row."""
    return unpack_rows(data, columns, rows=1)[0]


def require_size(fits: bool, what: str) -> None:
    if not fits:
        raise ValueError(f"{what} has the wrong size")
