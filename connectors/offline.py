"""A universe's portfolios in Python, from files."""

from collections import deque
from os import PathLike
from pathlib import Path

from ..config.section import InputError
from ..config.settings import load_universe
from ..engine.desk.what_if import Standing
from ..engine.universe import Universe
from .files.reader import read_prices
from .history import read_history
from .replay import replay


def load_desk(config: str | PathLike, *files: str | PathLike, universe: str | None = None) -> Standing:
    """The portfolios in the settings, after their history and then the price `files`; ask it `what_if`.

    `universe` may be left out if there is only one. Raises ValueError for bad settings or files.
    """
    name, settings = load_universe(Path(config), universe)
    engine = Universe(name, settings)
    prices = read_prices([Path(file) for file in files], engine.settings.files)
    deque(replay(engine, read_history(engine.settings, live=False), prices), 0)
    if (standing := engine.desk.standing()) is None:
        raise InputError(f"{config}: universes.{name} needs a portfolio, and prices from history or a file")
    return standing
