"""Where a price file differs from the closed bars that a universe holds."""

from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from ...config.durations import DAY_US
from ...config.section import InputError
from ...config.universe import UniverseSettings
from ...engine.events import Bar, Correction
from ...engine.ranges import RANGE_FIELDS, BarRange
from ...engine.series import Timeline
from ...engine.universe import Universe
from ...models.arrays import Flags, Floats, Integers
from .history import to_bars
from .reader import Prices
from .rounding import differ

_LONG_RUN = 10  # of closes that differ by one ratio, which is how an adjusted file differs
_SAME_RATIO = 2e-3  # the most by which rounding makes two such ratios differ, as a share of them
DifferenceKind = Literal["changed", "missing", "extra", "doubted", "range"]


class Difference(NamedTuple):
    """One symbol's price in one bar. NaN stands for none.

    It is `changed`, `missing` in the engine, or `extra` there; or it is `doubted` by the engine, and the file agrees;
    or it is the same, and the file has another `range` with it.
    """

    kind: DifferenceKind
    symbol: str  # as the universe knows it
    end_us: int
    held: float
    in_file: float
    range: BarRange | None = None  # the file's, if the models use ranges


class Comparison(NamedTuple):
    """Of the file's symbols that the universe has or awaits."""

    differences: list[Difference]  # oldest first
    compared_count: int  # these three count the file's closes
    too_old_count: int
    too_new_count: int  # of bars that have not closed
    adjusted: dict[str, str]  # by symbol: why its differences look like a vendor's adjustments


class _Column(NamedTuple):
    """One symbol's prices in the bars that can be put right, whether the engine or the file has them."""

    symbol: str
    ends_us: Integers
    held: Floats
    in_file: Floats
    held_ranges: Floats  # both have a row for each bar, and a column for each field of BarRange
    ranges_in_file: Floats


def known_names(universe: Universe, prices: Prices) -> list[str]:
    """The file's symbols whose corrections the universe would take."""
    taken = {*universe.settings.symbols, *universe.awaited_names()}
    return [name for name in prices.symbols if name in taken]


def compare(universe: Universe, prices: Prices) -> Comparison:
    """The universe must have closed a bar. Raises InputError."""
    forecast = universe.view(0).forecast
    assert forecast is not None
    names = known_names(universe, prices)
    file_bars = to_bars(universe.settings.model_copy(update={"symbols": names}), prices)
    file_ends_us = np.array([bar.end_us for bar in file_bars], np.int64)
    file_table = np.array([bar.prices for bar in file_bars]).reshape(-1, len(names))
    held_bars = universe.prices_held()
    held_ends_us = np.array([bar.end_us for bar in held_bars], np.int64)
    ends_us = np.union1d(file_ends_us, held_ends_us)
    in_file = _on_rows(ends_us, file_ends_us, file_table)
    held_table = np.array([bar.prices for bar in held_bars]).reshape(-1, len(forecast.symbols))
    held = _on_rows(ends_us, held_ends_us, held_table)

    is_too_old = ends_us <= universe.reach_us
    is_too_new = ends_us > forecast.end_us
    is_in_reach = ~is_too_old & ~is_too_new
    columns_by_symbol: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns_by_symbol.setdefault(forecast.symbols.present_name(name), []).append(column)

    differences: list[Difference] = []
    adjusted = {}
    counts = np.zeros(len(ends_us), np.int64)  # of the file's closes in each bar
    for symbol, columns in columns_by_symbol.items():
        own_names = [names[column] for column in columns]
        given = _under_any_name(universe.settings, own_names, ends_us, in_file[:, columns])
        counts += ~np.isnan(given)
        index = forecast.symbols.index.get(symbol)
        own_held = np.full(len(ends_us), np.nan) if index is None else held[:, index]
        rows = is_in_reach & _is_in_span(given)
        held_ranges = _given_ranges(ends_us[rows], held_bars, [] if index is None else [index])
        ranges_in_file = _given_ranges(ends_us[rows], file_bars, columns)
        column = _Column(symbol, ends_us[rows], own_held[rows], given[rows], held_ranges, ranges_in_file)
        doubt = None if index is None else forecast.doubts.get(index)
        doubted_since_us = forecast.end_us + 1 if doubt is None else doubt.since_us
        own = _differences(column, doubted_since_us)
        differences += own

        has_adjusted_column = any(name in prices.adjusted_spans for name in own_names)
        if has_adjusted_column and any(each.kind in ("changed", "missing") for each in own):
            adjusted[symbol] = "they are from a column of adjusted closes"
        elif reason := _constant_ratio(column, doubted_since_us):
            adjusted[symbol] = reason
    differences.sort(key=lambda each: (each.end_us, each.symbol))
    compared_count, too_old_count, too_new_count = (
        int(counts[rows].sum()) for rows in (is_in_reach, is_too_old, is_too_new)
    )
    return Comparison(differences, compared_count, too_old_count, too_new_count, adjusted)


def correction_of(difference: Difference, settings: UniverseSettings, timeline: Timeline) -> Correction:
    """One that repeats the engine's own price confirms it."""
    price = difference.held if difference.kind in ("doubted", "range") else difference.in_file
    bar_range = None if difference.kind == "doubted" else difference.range
    time_us = (timeline.day(difference.end_us) + 1) * DAY_US - 1 if settings.daily else difference.end_us - 1
    return Correction(difference.symbol, time_us, settings.daily, price, bar_range)


def _on_rows(ends_us: Integers, own_ends_us: Integers, table: Floats) -> Floats:
    """With a row for each of `ends_us`, of which `own_ends_us` are some."""
    spread = np.full((len(ends_us), table.shape[1]), np.nan)
    spread[np.searchsorted(ends_us, own_ends_us)] = table
    return spread


def _given_ranges(ends_us: Integers, bars: list[Bar], columns: list[int]) -> Floats:
    """One symbol's, with a row for each of `ends_us`. The bars have a column for each of its names."""
    given = {bar.end_us: bar.ranges.given for bar in bars if bar.ranges is not None and bar.ranges.given is not None}
    ranges = np.full((len(ends_us), RANGE_FIELDS), np.nan)
    rows = np.isin(ends_us, list(given))
    for column in columns if rows.any() else ():
        ranges[rows] = np.fmax(ranges[rows], [given[end_us][:, column] for end_us in ends_us[rows].tolist()])
    return ranges


def _under_any_name(settings: UniverseSettings, names: list[str], ends_us: Integers, table: Floats) -> Floats:
    """One symbol's prices, from a column for each of its names. Raises InputError where two of them disagree."""
    highest = np.fmax.reduce(table, axis=1)
    disagreeing = np.flatnonzero(highest > np.fmin.reduce(table, axis=1))
    if len(disagreeing):
        bar_name = Timeline(settings).name(ends_us.item(disagreeing[0]))
        raise InputError(f"{names} are names of one symbol, and have different prices for {bar_name}; remove one")
    return highest


def _is_in_span(prices: Floats) -> np.ndarray:
    """From the first price to the last."""
    has_price = ~np.isnan(prices)
    return np.logical_or.accumulate(has_price) & np.logical_or.accumulate(has_price[::-1])[::-1]


def _differences(column: _Column, doubted_since_us: int) -> list[Difference]:
    """Of a run of closes in doubt only the first needs confirming, since the others are then judged by it."""
    is_held = ~np.isnan(column.held)
    is_given = ~np.isnan(column.in_file)
    is_changed = differ(column.held, column.in_file)
    is_doubted = is_held & is_given & ~is_changed & (column.ends_us >= doubted_since_us)
    rows_by_kind: dict[DifferenceKind, Integers] = {
        "changed": np.flatnonzero(is_changed),
        "missing": np.flatnonzero(is_given & ~is_held),
        "extra": np.flatnonzero(is_held & ~is_given),
        "doubted": np.flatnonzero(is_doubted)[:1],
        "range": np.flatnonzero(is_held & is_given & ~is_changed & _has_other_range(column)),
    }
    return [
        Difference(
            kind,
            column.symbol,
            column.ends_us.item(row),
            column.held.item(row),
            column.in_file.item(row),
            BarRange._make(column.ranges_in_file[row].tolist()).or_none(),
        )
        for kind, rows in rows_by_kind.items()
        for row in rows.tolist()
    ]


def _has_other_range(column: _Column) -> Flags:
    """By bar. What the file lacks, or has no number for, is no difference."""
    held = np.where(np.isfinite(column.held_ranges), column.held_ranges, np.nan)
    in_file = np.where(np.isfinite(column.ranges_in_file), column.ranges_in_file, np.nan)
    is_other = np.isnan(held) & ~np.isnan(in_file)
    for field in range(RANGE_FIELDS):
        is_other[:, field] |= differ(held[:, field], in_file[:, field])
    return is_other.sum(axis=1) > 0


def _constant_ratio(column: _Column, doubted_since_us: int) -> str | None:
    """In words, if a long run of closes differ by one ratio. Those that the engine doubts may well do so."""
    is_comparable = (column.held * column.in_file > 0) & (column.ends_us < doubted_since_us)
    is_changed = differ(column.held, column.in_file)[is_comparable]
    ratios = column.in_file[is_comparable] / column.held[is_comparable]
    is_steady = is_changed[1:] & is_changed[:-1] & (np.abs(ratios[1:] / ratios[:-1] - 1) < _SAME_RATIO)
    start = 0
    for is_run, steps in groupby(is_steady.tolist()):
        length = len(list(steps))
        if is_run and length + 1 >= _LONG_RUN:
            return f"{length + 1} closes in a row are {ratios[start]:.4g} times the engine's"
        start += length
    return None
