"""Doing to a file's bars, or to its prices, what the option `doubtful` asks."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...config.universe import UniverseSettings
from ...engine.events import Bar, Price
from ...engine.series import Finding, Rescaling, Screening, Timeline
from .findings import Warn
from .reader import Prices
from .recorded_splits import RecordedSplit

_RESCALED_KINDS = {"auto": ("unit",), "drop": ("unit", "split"), "keep": ()}
_HELD_BACK_KINDS = ("doubt", "spike")
_SMALLEST_DOUBTED_MOVE = 0.15  # as a share of the last price; the engine looks at nothing so small
_DIGITS = 15  # of a rescaled price, so that it shows no trace of the multiplication


class Mending:
    """What is to be done about a screening's findings. It never changes, and alters nothing that it is given.

    Prices from before a change of unit are brought to the last unit; with `drop`, those before a likely split are too.
    """

    def __init__(self, settings: UniverseSettings, screening: Screening) -> None:
        self._settings = settings
        self._screening = screening
        self._timeline = Timeline(settings)
        self._columns = {symbol: column for column, symbol in enumerate(settings.symbols)}
        self._keeps_all = settings.files.doubtful == "keep"
        rescaled_kinds = _RESCALED_KINDS[settings.files.doubtful or "auto"]
        self.breaks: dict[str, list[Finding]] = defaultdict(list)  # by symbol: where its earlier prices are rescaled
        self._held_back: dict[tuple[str, int], Finding] = {}  # by the symbol and the bar's end
        for finding in screening.findings:
            if finding.kind in rescaled_kinds:
                self.breaks[finding.symbol].append(finding)
            elif finding.kind in _HELD_BACK_KINDS and not self._keeps_all:
                self._held_back[finding.symbol, finding.end_us] = finding

    def factor_before(self, symbol: str, end_us: int) -> float:
        """What brings the close of that bar to the last unit."""
        return math.prod(each.factor for each in self.breaks.get(symbol, ()) if end_us < each.end_us)

    # Bars. Doubts and spikes stay in them, since the engine leaves those out itself, and can be told that they are real

    def bars(self, bars: Sequence[Bar]) -> list[Bar]:
        if not bars or not self._screening.findings:
            return list(bars)
        return self._confirmed(bars) if self._keeps_all else self._rescaled(bars)

    def _rescaled(self, bars: Sequence[Bar]) -> list[Bar]:
        """A dividend is in the unit of its day. So a rescaled symbol that paid any is adjusted, as by a vendor."""
        last = bars[-1]
        payers = [symbol for symbol in self.breaks if self._pays_dividends(symbol)]
        rescalings = [Rescaling(each.symbol, each.end_us, each.factor) for run in self.breaks.values() for each in run]
        rescalings += [each for each in self._screening.actions if each.symbol in payers and each.end_us <= last.end_us]
        if not rescalings:
            return list(bars)
        ends_us = np.array([bar.end_us for bar in bars])
        table = np.array([bar.prices for bar in bars])
        factors = np.ones_like(table)
        for symbol, end_us, factor in rescalings:
            table[ends_us < end_us, self._columns[symbol]] *= factor
            factors[ends_us < end_us, self._columns[symbol]] *= factor
        in_differences = np.array([self._settings.instrument(symbol).differences for symbol in self._columns])
        rescaled = [
            bar._replace(prices=prices, ranges=bar.ranges and bar.ranges.rescaled(own_factors, in_differences))
            for bar, prices, own_factors in zip(bars, table, factors, strict=True)
        ]
        if payers:
            is_adjusted = np.zeros(len(self._columns), bool) if last.is_adjusted is None else last.is_adjusted.copy()
            is_adjusted[[self._columns[symbol] for symbol in payers]] = True
            rescaled[-1] = rescaled[-1]._replace(is_adjusted=is_adjusted)
        return rescaled

    def _pays_dividends(self, symbol: str) -> bool:
        instrument = self._settings.instrument(symbol)
        return not instrument.differences and any(action.dividend for action in instrument.actions)

    def _confirmed(self, bars: Sequence[Bar]) -> list[Bar]:
        """Each great move of a symbol with a finding is vouched for, since the way back would be doubted in turn."""
        has_finding = np.zeros(len(self._columns), bool)
        has_finding[[self._columns[finding.symbol] for finding in self._screening.findings]] = True
        last_prices = bars[0].prices
        confirmed = []
        for bar in bars:
            is_great = has_finding & (np.abs(bar.prices - last_prices) > _SMALLEST_DOUBTED_MOVE * np.abs(last_prices))
            confirmed.append(bar._replace(is_confirmed=is_great) if is_great.any() else bar)
            last_prices = np.where(np.isnan(bar.prices), last_prices, bar.prices)
        return confirmed

    # Prices

    def prices(self, prices: Prices) -> Prices:
        """Rescaled, and without those that the engine would hold back or set aside."""
        if not self.breaks and not self._held_back:
            return prices
        return prices.through(self._mended)

    def _mended(self, prices: Iterable[Price]) -> Iterator[Price]:
        symbols = {symbol for symbol, _ in self._held_back} | self.breaks.keys()
        for price in prices:
            if price.symbol not in symbols:
                yield price
                continue
            finding = self._held_back.get((price.symbol, self._end_us_of(price)))
            if finding is None or not finding.is_like(price.value):
                yield _rescaled_by(price, self._factor_of(price), self._settings)

    def _factor_of(self, price: Price) -> float:
        """In the bar of a break, the ticks that are still at the old level are rescaled."""
        end_us = self._end_us_of(price)
        factor = self.factor_before(price.symbol, end_us)
        for finding in self.breaks.get(price.symbol, ()):
            if finding.end_us == end_us and not finding.is_like(price.value):
                factor *= finding.factor
        return factor

    def _end_us_of(self, price: Price) -> int:
        calendar = self._settings.calendar_of(price.symbol)
        return self._timeline.end_of_price_us(price.time_us, price.is_close, calendar) or price.time_us


def adjusted_for_recorded_splits(prices: Prices, settings: UniverseSettings, warn: Warn) -> Prices:
    """With the earlier closes in the last one's terms. A symbol with `actions` in the settings is left to those."""
    splits: dict[str, list[RecordedSplit]] = defaultdict(list)
    for split in prices.recorded_splits if settings.files.doubtful != "keep" else ():
        known = splits[split.symbol]
        is_repeat = any(each.time_us == split.time_us for each in known)  # in files that overlap
        if not is_repeat and not settings.instrument(split.symbol).actions:
            known.append(split)
    symbols = sorted(symbol for symbol, own in splits.items() if own)
    if not symbols:
        return prices
    warn(f"the earlier closes of {symbols[:20]} are adjusted for what the file shows, unless --doubtful is keep")

    def factor_of(symbol: str, time_us: int) -> float:
        return math.prod(split.factor for split in splits.get(symbol, ()) if time_us < split.time_us)

    def adjust(quoted: Iterable[Price]) -> Iterator[Price]:
        return (_rescaled_by(price, factor_of(price.symbol, price.time_us), settings) for price in quoted)

    return prices.through(adjust)


def _rescaled_by(price: Price, factor: float, settings: UniverseSettings) -> Price:
    if factor == 1:
        return price
    bar_range = price.range and price.range.rescaled(factor, settings.instrument(price.symbol).differences)
    return price._replace(value=float(f"{price.value * factor:.{_DIGITS}g}"), range=bar_range)
