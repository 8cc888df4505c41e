"""The variance recursions. Each is compiled when it first runs."""

from importlib import import_module
from importlib.util import find_spec

from ...names import VolatilityName
from .recursion import Recursion


def recursion_of(name: VolatilityName) -> Recursion:
    """A family in `names.VOLATILITIES` is the function of its name: in the file of its name, or else in `garch`."""
    file = name.family if find_spec(f".{name.family}", __name__) else "garch"
    return getattr(import_module(f".{file}", __name__), name.family)(name)
