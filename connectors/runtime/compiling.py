"""A machine's first compilation, in a child process: the compiler never gives back the 170 MB that it takes."""

import logging
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...config.universe import UniverseSettings
from ...engine.precompile import precompile
from ...models.jit import cache_is_empty

log = logging.getLogger(__name__)


@contextmanager
def compiling(universes: list[UniverseSettings], stop: threading.Event) -> Iterator[Callable[[], None]]:
    """Gives a call that loads the kernels, or ends at `stop`. It forks, so enter it before starting any thread."""
    child = None
    if sys.platform == "linux" and cache_is_empty():
        child = multiprocessing.get_context("fork").Process(target=_fill_cache, args=[universes])
        child.start()
        log.info("compiling the models", extra={"note": "a first start takes about a minute"})

    def load() -> None:
        while child is not None and child.is_alive():
            if stop.wait(0.1):
                return
        for universe in universes:
            precompile(universe)

    try:
        yield load
    finally:
        if child is not None:
            child.kill()


def _fill_cache(universes: list[UniverseSettings]) -> None:
    with suppress(Exception):  # the parent meets the same error, and reports it
        for universe in universes:
            precompile(universe)
