"""A universe's portfolios in Python, from files."""

from os import PathLike
from pathlib import Path

from ..config.section import InputError
from ..config.settings import load_universe
from ..engine.view import PortfolioSnapshot
from .files.findings import log_warning
from .files.history import options_for, read_history
from .files.playback import prepare
from .files.reader import read_prices
from .runtime.clock import now_us
from .runtime.replay import Replay


def load_desk(config: str | PathLike, *files: str | PathLike, universe: str | None = None) -> PortfolioSnapshot:
    """The portfolios in the settings, after their history and then the price `files`.

    Ask it `what_if` or `reverse_stress`. `universe` may be left out if there is only one. Raises ValueError for bad
    settings or files.
    """
    name, settings = load_universe(Path(config), universe)
    prices = read_prices([Path(file) for file in files], options_for(settings), ranges=settings.uses_measures)
    playback = prepare(settings, read_history(settings, live=False), prices, log_warning, as_service=True)
    replay = Replay(name, playback.settings, playback.history, playback.records())
    for _messages in replay:
        pass  # only the end is wanted
    portfolios = replay.universe.view(now_us()).portfolios
    if portfolios is None:
        raise InputError(f"{config}: universes.{name} needs a portfolio, and prices from history or a file")
    return portfolios
