"""Files as the returns that the engine would make of them, for the commands that fit models."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config.choices import chosen
from ..config.files import FileOptions
from ..config.section import InputError
from ..config.universe import MAX_SYMBOLS, UniverseSettings
from ..connectors.files.findings import treatment_of, warn_of
from ..connectors.files.history import check_usable, to_bars, wanted_symbols
from ..connectors.files.mending import Mending
from ..engine.events import Bar
from ..engine.series import ReturnSeries, make_returns, screen
from ..models.arrays import Floats
from .loading import load, warn


class Sample(NamedTuple):
    """Some files' returns, by symbol."""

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
    prices = load(paths, options)
    source = ", ".join(map(str, paths))
    wanted = wanted_symbols(source, prices, choices.get("symbols"))
    settings = chosen(choices | {"symbols": wanted, "files": options})
    check_usable(source, [settings], prices)
    symbols = wanted if len(prices.symbols) > MAX_SYMBOLS else prices.symbols  # all of them say which periods are bars
    with_all_symbols = settings.model_copy(update={"symbols": symbols})
    bars = to_bars(with_all_symbols, prices)
    if not bars:
        raise InputError(f"{source}: no price falls in a bar; check the dates, --timezone and --calendar")
    series = _screened_returns(with_all_symbols, bars, set(wanted))
    columns = {symbol: column for column, symbol in enumerate(symbols)}
    return Sample(
        source=source,
        settings=settings,
        times=series.bar_names,
        returns={symbol: series.returns[:, columns[symbol]].copy() for symbol in wanted},
        stale={symbol: bool(series.ends_in_gap[columns[symbol]]) for symbol in wanted},
        ticks="bar" not in choices and not all(is_close for _, is_close in prices.kinds),
    )


def _screened_returns(settings: UniverseSettings, bars: list[Bar], wanted: set[str]) -> ReturnSeries:
    """The return across a change of unit, or a split that is dropped, is left out, as its factor is only a guess."""
    screening = screen(settings, bars)
    screening = screening._replace(findings=[each for each in screening.findings if each.symbol in wanted])
    warn_of(screening, settings, treatment_of(settings), warn)
    mending = Mending(settings, screening)
    series = make_returns(settings, mending.bars(bars))
    rows = {bar.end_us: row for row, bar in enumerate(bars)}
    for symbol, breaks in mending.breaks.items():
        series.returns[[rows[each.end_us] for each in breaks], settings.symbols.index(symbol)] = np.nan
    return series
