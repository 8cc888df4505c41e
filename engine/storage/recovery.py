"""Starting a universe from what was stored, which may be nothing, under settings that may have changed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ..bars.builder import BarBuilder
from ..events import Bar
from ..market.market import Market
from ..messages import Message
from ..saving import StateError
from ..symbols import Reindexing, SymbolTable
from .changed_settings import check_same_bars, describe_changes, remodelled_symbols, settings_as_stored
from .format2 import Change, Entry, Identity, Snapshot
from .owners import Owners


class Recovered(NamedTuple):
    """A universe's owners, as they were at the last change."""

    owners: Owners
    messages: list[Message]  # of a refit that changed settings called for
    notes: list[str]  # on what changed settings rebuilt or dropped


def recover(name: str, settings: UniverseSettings, changes: list[Change], history: Sequence[Bar]) -> Recovered:
    """The bars and the market are restored as they were saved, and then move to the present settings.

    Raises StateError for state that makes no sense, and InputError for settings that it cannot serve.
    """
    owners = Owners.new(name, settings)
    saved = _latest(changes)
    if saved is None:
        return Recovered(owners, [], [])
    check_same_bars(name, saved.identity, settings)
    try:
        with np.errstate(all="ignore"):
            old_settings = settings_as_stored(settings, saved.identity)
            old_symbols = SymbolTable(old_settings)
            bars = BarBuilder(old_settings, old_symbols)
            bars.restore(saved.bars)
            market = Market(name, old_settings, old_symbols)
            market.restore(saved.market)
            old_identity = Identity.of(old_settings)
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise StateError(f"its contents do not fit together ({type(error).__name__}: {error})") from error

    identity = Identity.of(settings)
    reindexing = Reindexing(old_symbols, owners.symbols)
    bars.reindex(reindexing)
    refit_messages = market.apply_settings(settings, reindexing, remodelled_symbols(old_identity, identity), history)

    notes = describe_changes(old_identity, identity, reindexing, settings.method)
    notes += owners.desk.restore(saved.desk, market.forecast)
    if refit_messages is not None:
        notes.append("refitted the models on the saved returns")
    owners.silence.restore(saved.silences)
    owners.recent.restore(saved.recent, settings.portfolios)
    return Recovered(owners._replace(bars=bars, market=market), refit_messages or [], notes)


def _latest(changes: list[Change]) -> Snapshot | None:
    """The snapshot that the changes start with, followed by all their entries."""
    if not changes or not isinstance(changes[0], Snapshot):
        return None
    snapshot = changes[0]
    for change in changes:
        if isinstance(change, Entry):
            snapshot = snapshot.followed_by(change)
    return snapshot
