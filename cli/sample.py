"""Files as the returns that the engine would make of them, for the commands that fit models."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config.choices import chosen
from ..config.files import FileOptions
from ..config.section import InputError
from ..config.universe import MAX_SYMBOLS, UniverseSettings
from ..connectors.history import check_usable, to_bars, wanted_symbols
from ..engine.tape import Tape
from ..models.arrays import Floats
from .loading import load


class Sample(NamedTuple):
    source: str
    settings: UniverseSettings
    times: list[str]  # the bars' names
    returns: dict[str, Floats]
    stale: dict[str, bool]  # had no price in the last bar
    ticks: bool  # in daily bars, by default

    def nothing_fits(self, symbol: str, reason: str) -> InputError:
        advice = "; for ticks, choose shorter bars, as with --bar 1m" * self.ticks
        return InputError(f"{self.source}: nothing can be fitted; {symbol!r}: {reason}{advice}")


def sample_of(paths: list[Path], options: FileOptions, choices: dict[str, Any]) -> Sample:
    """`choices` are a universe's settings, from the options."""
    prices, source = load(paths, options), ", ".join(map(str, paths))
    wanted = wanted_symbols(source, prices, choices.get("symbols"))
    settings = chosen(choices | {"symbols": wanted})
    check_usable(source, [settings], prices)
    symbols = wanted if len(prices.symbols) > MAX_SYMBOLS else prices.symbols  # all of them say which periods are bars
    tape = Tape(every := settings.model_copy(update={"symbols": symbols}))
    if not (bars := to_bars(every, prices)):
        raise InputError(f"{source}: no price falls in a bar; check the dates, --timezone and --calendar")
    rows, places = np.array([tape.record(bar) for bar in bars]), {symbol: i for i, symbol in enumerate(symbols)}
    return Sample(
        source,
        settings,
        [tape.timeline.name(bar.end_us) for bar in bars],
        {symbol: rows[:, places[symbol]].copy() for symbol in wanted},
        {symbol: bool(tape.quiet[places[symbol]]) for symbol in wanted},
        "bar" not in choices and not all(is_close for _, is_close in prices.kinds),
    )
