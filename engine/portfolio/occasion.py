"""When, within its bar, a portfolio is looked at."""

from typing import NamedTuple

from ..messages import Stamp


class Occasion(NamedTuple):
    """A close, or a moment between two."""

    stamp: Stamp
    time: str | None = None  # None at a close
    label: tuple[object, ...] = ()  # goes into ids, to tell this moment from the others in its bar
    time_us: int = 0  # `time` as a number
