"""Price files as closed bars: for a warm start, and for work on a file."""

import logging
from collections.abc import Iterable, Iterator

from ..config.durations import DAY_US
from ..config.section import InputError
from ..config.universe import UniverseSettings
from ..engine.bars import Bar, Bars
from ..engine.events import Price
from ..models.names import suggest
from .clock import now_us
from .files.reader import Prices, read_prices

log = logging.getLogger(__name__)
FILE = "file"  # the one partition of a file's prices


def play(bars: Bars, prices: Iterable[Price], live: bool = False) -> Iterator[None]:
    """Add `prices`, which are in time order, to `bars`. Pauses for each sealed bar, which the caller must pop.

    Unless they are for the `live` service, they may run past the present, as simulated ones do, until a month's hole.
    """
    present_us, first = now_us(), True
    bars.watermark.watch([FILE], 0)
    for price in prices:
        if price[1] > present_us and not live and (first or price[1] <= present_us + 31 * DAY_US):
            present_us = price[1]
        bars.add(FILE, (price,), present_us, 0)
        first = False
        while bars.ready:
            yield
    bars.finish()
    while bars.ready:
        yield


def to_bars(settings: UniverseSettings, prices: Iterable[Price], live: bool = False) -> list[Bar]:
    """The bars that the engine would make of `prices`."""
    builder = Bars(settings)
    bars = [builder.pop() for _ in play(builder, prices, live)]
    if counts := {key: builder.counts[key] for key in ("future", "off_session", "bad_print") if builder.counts[key]}:
        log.warning("prices were left out", extra=counts)
    return bars


def wanted_symbols(source: str, prices: Prices, wanted: list[str] | None) -> list[str]:
    """Those `wanted`, or else all. Raises InputError for one that has no price."""
    for symbol in sorted(set(wanted or ()) - set(prices.symbols)):
        raise InputError(f"{source}: no symbol {symbol!r}; {suggest(symbol, prices.symbols)}")
    return wanted or prices.symbols


def check_usable(source: object, universes: list[UniverseSettings], prices: Prices) -> None:
    """Raise InputError if none of `prices` is for any of `universes`; warn of symbols that have none."""
    present = prices.kinds
    wanted = [(symbol, settings.daily) for settings in universes for symbol in settings.symbols]
    missing = [symbol for symbol, daily in wanted if not {(symbol, False), (symbol, daily)} & present]
    if len(missing) < len(wanted):
        if missing:
            log.warning("some symbols have no price", extra={"file": str(source), "symbols": missing[:20]})
    elif any((symbol, True) in present for symbol in missing):
        raise InputError(f'{source}: daily closes cannot make shorter bars; give ticks, or set bar = "1d"')
    else:
        found = sorted(symbol for symbol, _ in present)
        raise InputError(f"{source}: no price for any of {missing[:5]}; the symbols there include {found[:5]}")


def read_history(settings: UniverseSettings, live: bool = True) -> list[Bar]:
    """Raises InputError."""
    if not settings.history:
        return []
    prices = read_prices(settings.history, settings.files)
    for note in prices.notes:
        log.warning("history", extra={"note": note})
    check_usable(", ".join(map(str, settings.history)), [settings], prices)
    return to_bars(settings, prices, live)
