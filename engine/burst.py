"""Many ticks at once, for as long as nothing comes of them but a new last price.

A burst stops before any tick that could open or seal a bar, be late or a bad print, or make a portfolio publish.
`Bars.add` takes that one. Either way the universe ends in the same state.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..models import prints
from ..models.arrays import Flags, Floats, Integers
from ..models.jit import strict_kernel
from .universe import Universe
from .watermark import NEVER, Partition

MIN_TICKS = 32  # fewer are quicker one by one
_is_jump, _believe = strict_kernel(prints.is_jump), strict_kernel(prints.believe)


class Ticks(NamedTuple):
    """In the order of their turns. A negative place stands for a record that is not one tick."""

    sources: Integers  # places among the partitions
    places: Integers  # among the symbols
    times: Integers
    prices: Floats


def take_burst(universe: Universe, partitions: list[Partition], ticks: Ticks, now_us: int, elapsed_us: int) -> int:
    """Take in as many of the first `ticks` as are ordinary, and return how many that is."""
    bars, desk, settings = universe.bars, universe.desk, universe.settings
    span = bars.timeline.bar(ticks.times.item(0)) if ticks.places[0] >= 0 else None
    if span is None or span[1] not in bars.open or span[1] <= bars.sealed_us:
        return 0
    (start, end), marking = span, desk.is_marked_by(span[1])
    until = min(end, now_us, bars.calm_until_us(), desk.calm_until_us() if marking else end)
    clocks = np.array([each.clock_us for each in partitions])
    ready = np.array([each.held is None and NEVER < each.clock_us < end + settings.grace_us for each in partitions])
    plain = ready[ticks.sources] & (ticks.places >= 0) & (start <= ticks.times) & (ticks.times < until)
    if (count := len(plain) if plain.all() else int(plain.argmin())) < MIN_TICKS:
        return 0

    # The state of the symbols that tick goes into arrays, and comes back afterwards.
    bar, names, assets = bars.open[end], [each.name for each in partitions], len(settings.symbols)
    marks = desk.marks if marking else None
    heard = np.flatnonzero(np.bincount(ticks.places[:count])).tolist()
    excluded = bars.prints.suspects.keys() | (marks.rates if marks else set())
    known = [place for place in heard if place in bars.prints.usual and place not in excluded]
    if not known:
        return 0
    usual, last = np.full((assets, 3), np.nan), _Last(np.full(assets, NEVER), np.full(assets, -1), np.zeros(assets))
    usual[known] = [bars.prints.usual[place] for place in known]
    if binned := [place for place in known if place in bar.last]:
        last.times[binned], sources, last.prices[binned] = zip(*map(bar.last.__getitem__, binned), strict=True)
        last.sources[binned] = [names.index(name) if name in names else -1 for name in sources]
    watch = marks.watch() if marks else (np.zeros(assets), np.zeros((assets, 0)), np.zeros(0))
    newest = np.zeros(count, np.bool_)
    taken, repeated = _take(*ticks, clocks, bars.leap_us, usual, settings.max_jump, *last, *watch, newest)

    bars.prints.usual.update(zip(known, usual[known].tolist(), strict=True))
    moved = np.flatnonzero(np.bincount(ticks.places[:count][newest]))
    times, sources, prices = (column[moved].tolist() for column in last)
    bar.last.update(zip(moved.tolist(), zip(times, map(names.__getitem__, sources), prices, strict=True), strict=True))
    bar.changed |= bool(len(moved))
    bars.counts.update(+Counter(accepted=taken - repeated, repeated=repeated))
    for source in np.flatnonzero(np.bincount(ticks.sources[:taken])).tolist():
        partitions[source].clock_us = clocks.item(source)
        bars.watermark.touch(partitions[source], elapsed_us)
    if marks and len(moved):
        marks.ticks(moved, max(times), last.prices[moved])
        desk.note_ticks(int(newest.sum()), ticks.times[:count][newest].item(-1))
    return taken


class _Last(NamedTuple):
    """The open bar's entry for each symbol."""

    times: Integers
    sources: Integers
    prices: Floats


@strict_kernel
def _take(
    sources: Integers,
    places: Integers,
    times: Integers,
    prices: Floats,
    clocks: Integers,
    leap_us: int,
    usual: Floats,
    max_jump: float,
    last_times: Integers,
    last_sources: Integers,
    last_prices: Floats,
    marked: Floats,
    exposures: Floats,
    room: Floats,
    newest: Flags,
) -> tuple[int, int]:
    """How many ticks it took, and how many of those were repeats. Sets `newest` where one became its symbol's last."""
    repeated = 0
    for k in range(newest.size):
        source, place, time, price = sources[k], places[k], times[k], prices[k]
        tied = time == last_times[place]
        if math.isnan(price + usual[place, 0]) or _is_jump(usual[place], price, max_jump):
            return k, repeated
        if time > clocks[source] + leap_us or (tied and source != last_sources[place]):
            return k, repeated
        if tied and price == last_prices[place]:
            repeated += 1
        elif time >= last_times[place]:
            for book in range(room.size):
                if exposures[place, book]:
                    room[book] += exposures[place, book] * (price - marked[place])
                    if room[book] < 0.0:
                        return k, repeated
            last_times[place], last_sources[place], last_prices[place] = time, source, price
            marked[place], newest[k] = price, True
        _believe(usual[place], price, max_jump)
        clocks[source] = max(clocks[source], time)
    return newest.size, repeated
