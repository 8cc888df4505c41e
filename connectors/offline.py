"""A universe's portfolios in Python, from files."""

from collections import deque
from os import PathLike
from pathlib import Path

from ..config.section import InputError
from ..config.settings import load_settings
from ..engine.desk.what_if import Standing
from ..engine.universe import Universe
from ..models.names import suggest
from .files import read_prices
from .history import read_history
from .replay import replay


def load_desk(config: str | PathLike, *files: str | PathLike, universe: str | None = None) -> Standing:
    """The portfolios in the settings, after their history and then the price `files`; ask it `what_if`.

    `universe` may be left out if there is only one. Raises ValueError for bad settings or files.
    """
    universes = load_settings(Path(config)).universes
    name = next(iter(universes)) if universe is None and len(universes) == 1 else universe or ""
    if name not in universes:
        raise InputError(f"{config}: name one of its universes; {suggest(name, universes)}")
    engine = Universe(name, universes[name])
    deque(replay(engine, read_history(engine.settings, live=False), read_prices([Path(file) for file in files])), 0)
    if (standing := engine.desk.standing()) is None:
        raise InputError(f"{config}: universes.{name} needs a portfolio, and prices from history or a file")
    return standing
