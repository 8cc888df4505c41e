"""Reading a command's files: with progress, and with what was decided said on standard error."""

import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from ..config.files import FileOptions
from ..config.universe import UniverseSettings
from ..connectors.files.findings import Treatment, warn_of
from ..connectors.files.history import quiet_bars
from ..connectors.files.mending import Mending, adjusted_for_recorded_splits
from ..connectors.files.reader import Prices, read_prices
from ..engine.series import screen
from .terminal import plain, progress

_MOST_NOTES = 20


def load(
    paths: Sequence[Path], options: FileOptions, ranges: bool = False, universes: Collection[UniverseSettings] = ()
) -> Prices:
    """`universes` are those that the prices are for, if that is known."""
    with progress() as bar:
        task = bar.add_task("Reading", total=1)
        prices = read_prices(paths, options, lambda _, share: bar.update(task, completed=share), ranges)
    say(*prices.notes_for(universes))
    return prices


def say(*notes: str) -> None:
    more = [f"... and {len(notes) - _MOST_NOTES} more notes"] * (len(notes) > _MOST_NOTES)
    for note in [*notes[:_MOST_NOTES], *more]:
        print(plain(note), file=sys.stderr)


def warn(line: str) -> None:
    print(plain(f"warning: {line}"), file=sys.stderr)


def screened(settings: UniverseSettings, prices: Prices, treatment: Treatment, with_splits: bool = True) -> Prices:
    """For prices that are only passed on: warn of what looks wrong, and mend it only if `doubtful` is drop."""
    mends = settings.files.doubtful == "drop"
    if mends and with_splits:
        prices = adjusted_for_recorded_splits(prices, settings, warn)
    screening = screen(settings, quiet_bars(settings, prices))
    if not with_splits:
        screening = screening._replace(findings=[each for each in screening.findings if each.kind != "split"])
    warn_of(screening, settings, "drop" if mends else treatment, warn)
    return Mending(settings, screening).prices(prices) if mends else prices


def over(stated: FileOptions, given: FileOptions) -> FileOptions:
    """The command's options, and for the rest those in the settings."""
    return stated.model_copy(update=given.model_dump(exclude_unset=True))
