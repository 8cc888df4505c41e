"""Bars and returns as a universe would make them, for work on files that needs no universe. It loads no compiler."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Flags, Floats
from ..models.volatility.covariates import Regressors
from ..models.volatility.measures import MEASURES
from .bars.builder import BarBuilder
from .bars.timeline import Timeline
from .events import Bar, Clock, Price
from .market.covariate_window import RegressorSources
from .market.observations import observe
from .market.pace import PERIOD_DAYS, period_of
from .market.returns import ReturnCalculator
from .messages import Period
from .screening import Finding, Hole, RangeFault, Rescaling, Screening, adjusted_bars, screen
from .symbols import SymbolTable

__all__ = [
    "PERIOD_DAYS",
    "BarSeries",
    "Finding",
    "Hole",
    "RangeFault",
    "Rescaling",
    "ReturnSeries",
    "Screening",
    "Timeline",
    "make_bars",
    "make_returns",
    "period_of",
    "screen",
]
_PARTITION = "file"


class BarSeries(NamedTuple):
    """Closed bars, and how many prices had each outcome."""

    bars: list[Bar]
    outcomes: dict[str, int]


class ReturnSeries(NamedTuple):
    """What the models would take in."""

    bar_names: list[str]
    returns: Floats  # bars by symbols; NaN for a gap, and in the first row
    ends_in_gap: Flags  # by symbol
    period: Period | None  # that one bar stands for, if it is more than a day
    measures: Floats | None = None  # measures by bars by symbols; None if the models use none, or no bar has any
    regressors: Regressors | None = None


def make_bars(settings: UniverseSettings, batches: Iterable[tuple[list[Price], Clock]]) -> BarSeries:
    """From prices in time order, in batches of any size, each with the clock's reading when it comes."""
    builder = BarBuilder(settings, SymbolTable(settings))
    clock = Clock(0, 0)
    builder.watch([_PARTITION], clock)
    bars = []
    for prices, clock in batches:
        _run_through(builder.add(_PARTITION, prices, clock))
        while builder.open_bars.has_sealed_bar:
            bars.append(builder.pop_sealed())
    _run_through(builder.finish(clock.now_us))
    while builder.open_bars.has_sealed_bar:
        bars.append(builder.pop_sealed())
    return BarSeries(bars, dict(builder.counts))


def _run_through(ticks: Iterable[object]) -> None:
    """The builder works as its ticks are taken, although no portfolio waits for them here."""
    for _ in ticks:
        pass


def make_returns(settings: UniverseSettings, bars: list[Bar]) -> ReturnSeries:
    symbols = SymbolTable(settings)
    timeline = Timeline(settings)
    calculator = ReturnCalculator(settings, symbols, timeline)
    rows: dict[int, Floats] = {}  # by the bar's end
    has_ranges = settings.uses_measures and any(bar.ranges is not None for bar in bars)
    measures = np.full((MEASURES, len(bars), len(symbols)), np.nan) if has_ranges else None
    fresh_prices: dict[int, Floats] = {}
    sources = RegressorSources(settings)
    for row, bar in enumerate(adjusted_bars(settings, bars)):
        observed = observe(calculator, bar, set_aside=())
        rows[bar.end_us] = observed.returns
        if sources.by_symbol:
            fresh_prices[bar.end_us] = observed.fresh_prices
        if measures is not None and calculator.measures is not None:
            measures[:, row] = calculator.measures
        for symbol, spike in calculator.outcome.undone_spikes.items():
            rows[spike.end_us][symbol] = np.nan
            if sources.by_symbol:
                fresh_prices[spike.end_us][symbol] = np.nan
    bar_names = [timeline.name(bar.end_us) for bar in bars]
    returns = np.array(list(rows.values()))
    if measures is not None:
        measures[:, np.isnan(returns)] = np.nan
    regressors = sources.regressors(np.array(list(fresh_prices.values())))
    return ReturnSeries(bar_names, returns, calculator.state.gap_bars > 0, calculator.period, measures, regressors)
