"""`volstream replay`."""

import sys
from pathlib import Path

import msgspec

from ..config.files import FileOptions
from ..config.settings import load_settings
from ..connectors.history import check_usable, read_history
from ..connectors.replay import replay
from ..engine.universe import Universe
from .loading import load, over
from .options import apart
from .terminal import output, progress


def replay_files(config: Path, files: list[Path], options: FileOptions, out: Path | None) -> None:
    universes = load_settings(config).universes
    apart(out, "--out", [config, *files, *(path for settings in universes.values() for path in settings.history)])
    prices = load(files, over(next(iter(universes.values())).files, options))
    histories = {name: read_history(settings, live=False) for name, settings in universes.items()}
    check_usable(", ".join(map(str, files)), list(universes.values()), prices)
    encoder, first_us = msgspec.json.Encoder(), prices.first_us
    with output(out, "--out") as file, progress() as bar:
        for name, settings in universes.items():
            universe = Universe(name, settings)
            task = bar.add_task(f"{name} (a first run compiles)", total=prices.last_us - first_us)
            for messages in replay(universe, histories[name], prices):
                file.write(encoder.encode_lines(messages))
                bar.update(task, completed=max(0, universe.market.end_us - first_us))
            counts = ", ".join(f"{count} {outcome}" for outcome, count in universe.bars.counts.items())
            print(f"{name}: {universe.market.bars + 1} bars; prices: {counts}.", file=sys.stderr)
