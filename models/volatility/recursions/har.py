"""h = omega + alpha u' + alpha5 (the mean of the last 5 u) + alpha22 (that of the last 22), with u as in `proxy_ar`."""

from ...names import VolatilityName
from .proxy_ar import on_means
from .recursion import Recursion

_SPANS = (1, 5, 22)  # bars: Corsi's day, week and month


def har(name: VolatilityName) -> Recursion:
    """The heterogeneous autoregression."""
    return on_means([range(1, bars + 1) for bars in _SPANS])
