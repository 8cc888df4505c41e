"""The outside world: Kafka, files, the scheduler and HTTP, and the loops that join them to the core."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .archive.history import history
    from .backtesting import backtest
    from .covariance_reader import CovarianceReader
    from .offline import load_desk

__all__ = ["CovarianceReader", "backtest", "history", "load_desk"]
_HOMES = {
    "CovarianceReader": ".covariance_reader",
    "backtest": ".backtesting",
    "history": ".archive.history",
    "load_desk": ".offline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
