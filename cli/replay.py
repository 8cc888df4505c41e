"""`volstream replay`."""

import sys
from collections.abc import Iterable
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import IO

import msgspec

from ..config.files import FileOptions
from ..config.section import InputError
from ..config.settings import Settings, load_settings
from ..config.universe import UniverseSettings
from ..connectors.files.history import check_usable, options_for, read_history, with_doubtful
from ..connectors.files.playback import prepare
from ..connectors.files.records import RecordFile
from ..connectors.runtime.replay import Replay
from ..engine.events import Bar
from ..engine.messages import Message, Reject
from ..engine.universe import Universe
from ..engine.view import OUTCOMES
from .loading import load, over, warn
from .options import apart
from .terminal import output, plain, progress

_MOST_REJECTS_SHOWN = 20
_encoder = msgspec.json.Encoder()


def replay_prices(config: Path, files: list[Path], options: FileOptions, out: Path | None) -> None:
    settings = _load(config, files, out)
    universes = {name: with_doubtful(universe, options.doubtful) for name, universe in settings.universes.items()}
    wants_ranges = any(universe.uses_measures for universe in universes.values())
    prices = load(files, over(options_for(next(iter(universes.values()))), options), wants_ranges, universes.values())
    histories = _histories(universes)
    check_usable(", ".join(map(str, files)), list(universes.values()), prices)
    warn_once = cache(warn)  # universes may share symbols
    playbacks = {
        name: prepare(universes[name], histories[name], prices, warn_once, as_service=True) for name in universes
    }
    with output(out, "--out") as file, progress() as bar:
        for name, playback in playbacks.items():
            task = bar.add_task(f"{name} (a first run compiles)", total=prices.last_us - prices.first_us)
            replay = Replay(name, playback.settings, playback.history, playback.records())
            for messages in replay:
                _write(file, messages)
                reached_us = replay.universe.last_bar_us or prices.first_us
                bar.update(task, completed=max(0, reached_us - prices.first_us))
            _say_outcomes(replay.universe)


def replay_records(config: Path, path: Path, options: FileOptions, out: Path | None) -> None:
    """A record that the service would reject is rejected here too, and the rest are played."""
    needless = sorted(options.model_fields_set - {"encoding"})
    if needless:
        raise InputError(f"--{needless[0].replace('_', '-')} is for price files; leave it out with --records")
    settings = _load(config, [path], out)
    histories = _histories(settings.universes)
    with closing(RecordFile(path, options.encoding)) as records, output(out, "--out") as file, progress() as bar:
        for name, universe in settings.universes.items():
            task = bar.add_task(f"{name} (a first run compiles)", total=1)
            replay = Replay(name, universe, histories[name], records.decoded(settings, name))
            rejects: list[Reject] = []
            for messages in replay:
                _write(file, messages)
                rejects += [message for message in messages if isinstance(message, Reject)]
                bar.update(task, completed=records.share_read)
            for reject in rejects[:_MOST_REJECTS_SHOWN]:
                print(plain(f"{records.label}, line {reject.offset}: rejected: {reject.reason}"), file=sys.stderr)
            _say_outcomes(replay.universe)


def _load(config: Path, inputs: list[Path], out: Path | None) -> Settings:
    settings = load_settings(config)
    histories = [path for universe in settings.universes.values() for path in universe.history]
    apart(out, "--out", [config, *inputs, *histories])
    return settings


def _histories(universes: dict[str, UniverseSettings]) -> dict[str, list[Bar]]:
    return {name: read_history(universe, live=False, warn=warn) for name, universe in universes.items()}


def _write(file: IO[bytes], messages: Iterable[Message]) -> None:
    file.write(_encoder.encode_lines(messages))


def _say_outcomes(universe: Universe) -> None:
    outcomes = universe.outcomes()
    counts = ", ".join(f"{outcomes[outcome]} {outcome}" for outcome in OUTCOMES if outcome in outcomes)
    print(f"{universe.name}: {universe.bar_count} bars; prices: {counts or 'none'}.", file=sys.stderr)
