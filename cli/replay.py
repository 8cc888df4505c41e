"""`volstream replay`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import msgspec

from ..config.section import InputError
from ..config.settings import load_settings
from ..connectors.files import read_prices
from ..connectors.history import check_usable, read_history
from ..connectors.replay import replay
from ..engine.universe import Universe
from .terminal import progress


def replay_files(config: Path, files: list[Path], out: Path | None) -> None:
    universes, prices = load_settings(config).universes, read_prices(files)
    histories = {name: read_history(settings, live=False) for name, settings in universes.items()}
    check_usable(", ".join(map(str, files)), list(universes.values()), prices)
    inputs = [config, *files, *(settings.history for settings in universes.values() if settings.history)]
    if out is not None and out.exists() and any(out.samefile(path) for path in inputs):
        raise InputError(f"{out}: --out would overwrite an input; choose another name")
    encoder, first_us = msgspec.json.Encoder(), prices[0][1]
    with _output(out) as output, progress() as bar:
        for name, settings in universes.items():
            universe, task = Universe(name, settings), bar.add_task(name, total=prices[-1][1] - first_us)
            for messages in replay(universe, histories[name], prices):
                output.write(encoder.encode_lines(messages))
                bar.update(task, completed=max(0, universe.market.end_us - first_us))
            counts = ", ".join(f"{count} {outcome}" for outcome, count in universe.bars.counts.items())
            print(f"{name}: {universe.market.bars + 1} bars; prices: {counts}.", file=sys.stderr)


@contextmanager
def _output(path: Path | None) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdout.buffer
        return
    try:
        with path.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another --out") from None
