"""What the models are told of the window's bars besides their returns."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ...models.volatility.covariates import Covariates, Regressors
from ...models.volatility.measures import MEASURES
from ..saving import require_size
from ..symbols import Reindexing
from .window import Window

_DAYS_IN_YEAR = 252
_NO_SOURCE = -1


class RegressorSources:
    """Which symbols' prices are each symbol's regressors. Each is an annual volatility in percent. It never changes."""

    def __init__(self, settings: UniverseSettings) -> None:
        index = {name: symbol for symbol, name in enumerate(settings.symbols)}
        self._names = settings.symbols
        own_sources = [[index[name] for name in settings.regressors_of(symbol)] for symbol in settings.symbols]
        self.by_symbol = {symbol: sources for symbol, sources in enumerate(own_sources) if sources}
        self._counts = np.array([len(sources) for sources in own_sources], dtype=np.int64)
        self._table = np.full((self._counts.max(), len(own_sources)), _NO_SOURCE)  # regressors by symbols
        for symbol, sources in self.by_symbol.items():
            self._table[: len(sources), symbol] = sources
        self._bars_in_year = _DAYS_IN_YEAR * DAY_US / settings.bar_us

    @property
    def is_source(self) -> Flags:
        """The symbols that are some symbol's regressor."""
        return np.isin(np.arange(len(self._names)), self._table)

    def leaning_on(self, symbols: Flags) -> Flags:
        """The symbols that have one of those among their regressors."""
        return np.isin(self._table, np.flatnonzero(symbols)).sum(axis=0) > 0

    def passed_on(self, concerns: Mapping[int, str]) -> dict[int, str]:
        """From what is wrong with some symbols' prices, what is wrong with the symbols that lean on them."""
        passed_on = {}
        for symbol, sources in self.by_symbol.items() if concerns else ():
            reasons = [f"its regressor {self._names[each]}: {concerns[each]}" for each in sources if each in concerns]
            if reasons:
                passed_on[symbol] = "; ".join(reasons)
        return passed_on

    def regressors(self, prices: Floats) -> Regressors | None:
        """From `prices` that are bars by symbols. One that is not positive is a gap."""
        if not self.by_symbol:
            return None
        percents = prices[:, self._table].transpose(1, 0, 2)
        is_usable = (self._table != _NO_SOURCE)[:, None] & (percents > 0)
        variances = np.where(is_usable, (percents / 100) ** 2 / self._bars_in_year, np.nan)
        return Regressors(variances, self._counts, are_variances=True)


class SavedCovariateWindow(Struct, frozen=True, omit_defaults=True):
    """Each array has a row for each bar of the window, and a column for each symbol."""

    measures: list[bytes] = []
    prices: bytes | None = None


class CovariateWindow:
    """Owns the measures of each bar of the window, and the fresh prices that regressors are made from.

    It keeps either only if a model uses it, and then has as many rows as the window of returns.
    """

    def __init__(self, settings: UniverseSettings, bars: int = 0) -> None:
        """It starts with so many `bars`, of which nothing is known."""
        self.sources = RegressorSources(settings)
        self._symbol_count = len(settings.symbols)
        self._measures = [self._unknown(bars) for _ in range(MEASURES if settings.uses_measures else 0)]
        self._prices = self._unknown(bars) if self.sources.by_symbol else None

    def _unknown(self, bars: int) -> Window:
        return Window(np.full((bars, self._symbol_count), np.nan))

    @property
    def keeps_measures(self) -> bool:
        return bool(self._measures)

    @property
    def keeps_prices(self) -> bool:
        return self._prices is not None

    def append(self, measures: Floats | None, prices: Floats, keep: int) -> None:
        """Add a bar's `measures` (MEASURES by symbols) and fresh `prices`, and forget all but the last `keep` bars."""
        for measure, window in enumerate(self._measures):
            window.append(np.full(self._symbol_count, np.nan) if measures is None else measures[measure], keep)
        if self._prices is not None:
            self._prices.append(prices, keep)

    def of(self, bars: slice) -> Covariates | None:
        """Those of some rows of the window. Later bars do not change them."""
        if not self._measures and self._prices is None:
            return None
        measures = np.array([window.rows[bars] for window in self._measures]) if self._measures else None
        regressors = None if self._prices is None else self.sources.regressors(self._prices.rows[bars])
        return Covariates(measures, regressors)

    def reindex(self, reindexing: Reindexing, newcomers: "CovariateWindow") -> None:
        """`newcomers` has recorded the new symbols' history up to the same bar. `apply_settings` must follow."""
        self._symbol_count = len(reindexing.symbols)
        self.sources = newcomers.sources
        theirs = newcomers._measures or [self._unknown(0)] * MEASURES
        self._measures = [own.reindexed(reindexing, other) for own, other in zip(self._measures, theirs, strict=False)]
        if self._prices is not None:
            self._prices = self._prices.reindexed(reindexing, newcomers._prices or self._unknown(0))

    def apply_settings(self, settings: UniverseSettings) -> None:
        """Those of the same symbols. It forgets what they do not use, and may lack what they newly do."""
        self.sources = RegressorSources(settings)
        if not settings.uses_measures:
            self._measures = []
        if not self.sources.by_symbol:
            self._prices = None

    def serves(self, settings: UniverseSettings) -> bool:
        """Whether it has all that the settings use, once they have been applied."""
        return self.keeps_measures == settings.uses_measures and self.keeps_prices == bool(self.sources.by_symbol)

    def save(self) -> SavedCovariateWindow:
        prices = None if self._prices is None else self._prices.save()
        return SavedCovariateWindow([window.save() for window in self._measures], prices)

    def restore(self, saved: SavedCovariateWindow, bars: int) -> None:
        """Raises ValueError unless it has so many `bars`, of all that the settings use."""
        has_measures = len(saved.measures) == len(self._measures)
        require_size(has_measures and (saved.prices is not None) == self.keeps_prices, "the window of covariates")
        self._measures = [Window.restored(each, self._symbol_count, bars) for each in saved.measures]
        self._prices = None if saved.prices is None else Window.restored(saved.prices, self._symbol_count, bars)
