"""The variance recursions. Each is compiled when it first runs."""

from importlib import import_module
from importlib.util import find_spec

from ...names import VolatilityName
from .recursion import Recursion


def recursion_of(name: VolatilityName) -> Recursion:
    """A family in `names.VOLATILITIES` is the function of its name: in the file of its name, or else in `garch`."""
    family = name.family.replace("-", "_")
    has_own_file = find_spec(f".{family}", __name__) is not None
    file = family if has_own_file else "garch"
    module = import_module(f".{file}", __name__)
    make_recursion = getattr(module, family)
    return make_recursion(name)
