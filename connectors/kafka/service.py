"""The service: a loop for each universe, and HTTP."""

import ctypes
import logging
import platform
import threading

from ...config.settings import Settings
from ...engine.rehearsal import rehearse
from ..board import Board
from ..history import read_history
from ..web import bind, serving
from .runner import Runner

log = logging.getLogger(__name__)
_M_ARENA_MAX = -8


def serve(settings: Settings, stop: threading.Event) -> None:
    """Run until `stop` is set. Raises what a universe failed with."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)  # or each refit's thread keeps its own freed memory
    board = Board()
    histories = {name: read_history(universe) for name, universe in settings.universes.items()}
    with serving(bind(settings.http.listen), board, settings.http) as url:
        log.info("compiling the models", extra={"url": url})
        for universe in settings.universes.values():
            rehearse(universe)
        runners = [Runner(name, settings, histories[name], board) for name in settings.universes]
        for runner in runners:
            runner.start()
        board.trouble = None
        while not stop.wait(0.2) and all(runner.is_alive() for runner in runners):
            pass
        for runner in runners:
            runner.stop.set()
        for runner in runners:
            runner.join(10)
            if runner.failure is not None:
                raise runner.failure
    log.info("stopped")
