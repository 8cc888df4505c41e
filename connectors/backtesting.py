"""Walk-forward backtests: the engine over files, once for each model."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..config.choices import PROXIES, chosen, parse_model
from ..config.files import FileOptions
from ..config.section import InputError
from ..config.settings import load_universe, universe_table
from ..engine.messages import Model
from ..engine.scores import score
from ..engine.track import Track
from ..engine.universe import Universe
from ..models.names import suggest
from .files.reader import Prices, read_prices
from .history import check_usable, read_history, to_bars, wanted_symbols
from .proxies import proxy_of
from .replay import replay

Reader = Callable[[Sequence[Path], FileOptions, bool], Prices]


class Backtest(NamedTuple):
    """`report` is what the command prints with --json, and `forecasts` a DataFrame of every judged forecast."""

    report: dict[str, Any]
    forecasts: pd.DataFrame


def backtest(
    *sources: str | PathLike | pd.DataFrame,
    models: Sequence[str] = ("default",),
    proxy: str = "squared",
    universe: str | None = None,
    **settings: Any,
) -> Backtest:
    """Judge `models`, such as "garch normal parametric", out of sample. Raises ValueError.

    `sources` are price files, or DataFrames of prices; or a settings file, and then perhaps those. `settings` are a
    universe's, and override the file's.
    """
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            Path(folder, f"{i}.csv") if isinstance(each, pd.DataFrame) else Path(each) for i, each in enumerate(sources)
        ]
        for path, each in zip(paths, sources, strict=True):
            if isinstance(each, pd.DataFrame):
                each.to_csv(path)
        plan = Plan(paths, [models] if isinstance(models, str) else models, proxy, universe, settings, _read)
    for _ in plan.run():
        pass
    return Backtest(plan.report, plan.forecasts)


def _read(paths: Sequence[Path], options: FileOptions, ranges: bool) -> Prices:
    return read_prices(paths, options, ranges=ranges)


class Plan:
    """Some models, and the prices to walk them through. After `run`, it holds their forecasts."""

    def __init__(
        self,
        paths: list[Path],
        models: Sequence[str],
        proxy: str,
        name: str | None,
        given: dict[str, Any],
        read: Reader,
    ) -> None:
        if proxy not in PROXIES:
            raise InputError(f"--proxy: unknown proxy {proxy!r}; {suggest(proxy, PROXIES)}")
        words, table, self._history, self._proxy = [parse_model(each) for each in models], {}, [], proxy
        if paths and paths[0].suffix.lower() == ".toml":
            (name, stated), config, paths = load_universe(paths[0], name), paths[0], paths[1:]
            table = universe_table(config, name) | {"history": []}
            self._history, paths = (read_history(stated, live=False), paths) if paths else ([], stated.history)
        if not paths or not words:
            raise InputError("there is nothing to backtest; give a price file, or settings with a history, and a model")
        given = given | {"files": table.get("files", {}) | given.get("files", {})}
        self._prices = read(paths, chosen({"symbols": ["any"], "files": given["files"]}).files, proxy != "squared")
        self.source = ", ".join(map(str, paths))
        table = table | given if table else self._defaults(given)
        self.universes = [Universe("backtest", chosen(table | each)) for each in words]
        check_usable(self.source, [self.universes[0].settings], self._prices)
        self.tracks, self._refits = [Track(each) for each in self.universes], [0] * len(words)
        self.names = [" ".join(text.split()) or "default" for text in models]

    def _defaults(self, given: dict[str, Any]) -> dict[str, Any]:
        """For bare files: a first fit on a whole window, if that leaves as much to judge; and equal weights."""
        table = given | {"symbols": (symbols := wanted_symbols(self.source, self._prices, given.get("symbols")))}
        settings = chosen(table | {"covariance": "dcc"})
        half = len(to_bars(settings, self._prices)) // 2
        equal = {"equal weights": {"weights": dict.fromkeys(symbols, 1 / len(symbols)), "value": 1e6}}
        return {
            "min_history": max(min(settings.window or 250, half), 1),
            "portfolios": equal if symbols[1:] else {},
        } | table

    def run(self) -> Iterator[float]:
        """Gives the share that is done. Raises InputError if no forecast could be judged."""
        prices, count = self._prices, len(self.universes)
        for i, universe in enumerate(self.universes):
            for messages in replay(universe, self._history, prices):
                self._refits[i] += sum(isinstance(message, Model) for message in messages)
                done = (universe.market.end_us - prices.first_us) / max(prices.last_us - prices.first_us, 1)
                yield (i + min(max(done, 0.0), 1.0)) / count
        if not self.tracks[0].ends or not self.judged("assets").any():
            market, ticks = self.universes[0].market, not all(is_close for _, is_close in prices.kinds)
            raise InputError(
                f"{self.source}: no forecast can be judged, with {max(market.bars, 0)} returns, a first fit after "
                f"{market.settings.min_history} and the verdicts {sorted(set(market.parameters.verdicts))}; "
                f"give more data{', or shorter bars with --bar' * ticks}, or lower --min-history"
            )
        self._proxies = proxy_of(self._proxy, self.universes[0].settings, prices, self.tracks[0].ends)

    def judged(self, kind: str) -> np.ndarray:
        return np.all([track.series(kind).judged for track in self.tracks], axis=0)

    @cached_property
    def times(self) -> list[str]:
        return [self.universes[0].bars.timeline.name(end) for end in self.tracks[0].ends]

    @cached_property
    def report(self) -> dict[str, Any]:
        settings, bars = self.universes[0].settings, np.flatnonzero(self.judged("assets").any(axis=1))
        parts = ("volatility", "distribution", "mean", "covariance", "method")
        models = [
            {"model": name, "settings": {part: getattr(track.settings, part) for part in parts}, "refits": refits}
            | scores
            for name, track, refits, scores in zip(
                self.names, self.tracks, self._refits, score(self.tracks, self._proxies), strict=True
            )
        ]
        return {
            "first": self.times[bars[0] + 1],
            "last": self.times[bars[-1] + 1],
            "window": settings.window or "expanding",
            "min_history": settings.min_history,
            "proxy": self._proxy,
            "models": models,
        }

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each model, series, bar and level. The `outcome` and `proxy` are of the bar after `as_of`."""
        frames, settings = [], self.universes[0].settings
        for kind in ["assets"] + ["portfolios"] * bool(settings.portfolios):
            where = bars, places = np.nonzero(self.judged(kind))
            for name, track in zip(self.names, self.tracks, strict=True):
                series = track.series(kind)
                proxy = series.outcome**2 if self._proxies is None or kind != "assets" else self._proxies
                shared = {"model": name, "type": kind[:-1], "name": np.array(series.names)[places]}
                shared |= {"as_of": np.array(self.times)[bars], "outcome": series.outcome[where]}
                shared |= {"proxy": proxy[where], "variance": series.variance[where]}
                for confidence, (limit, tail) in zip(
                    settings.confidence, series.risk[where].transpose(1, 2, 0), strict=True
                ):
                    figures = {"confidence": confidence, "value_at_risk": limit, "expected_shortfall": tail}
                    frames.append(pd.DataFrame(shared | figures))
        return pd.concat(frames, ignore_index=True)
