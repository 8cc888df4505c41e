"""Compiles the kernels that a universe will use, by running it on made-up prices."""

import numpy as np

from ..config.instruments import InstrumentSettings
from ..config.portfolios import PortfolioSettings
from ..config.universe import UniverseSettings
from ..models.covariance.names import MATRICES, MAX_FULL_ASSETS
from .bars import Bar
from .burst import MIN_TICKS, Ticks, take_burst
from .universe import Universe


def rehearse(settings: UniverseSettings) -> None:
    """Seconds the first time on a machine, and a fraction of one from the cache."""
    one_of_each_model = {settings.margin(symbol): symbol for symbol in settings.symbols}.values()
    count = 2 if any(family in settings.covariance for family in MATRICES) else MAX_FULL_ASSETS + 2
    symbols = list(dict.fromkeys([*filter(None, [settings.market]), *settings.symbols[:count], *one_of_each_model]))
    models = {
        symbol: InstrumentSettings(**own.model_dump(include={"volatility", "distribution", "mean"}))
        for symbol, own in settings.instruments.items()
    }
    book = PortfolioSettings(positions=dict.fromkeys(symbols, 1.0))
    plain = {
        "instruments": models,
        "scenarios": {},
        "benchmark": settings.market,
        "calendar": None,
        "given_seasonality": False,
    }
    small = settings.model_copy(update={"symbols": symbols, "portfolios": {"book": book}, "min_history": 30, **plain})
    prices = np.exp(0.01 * np.random.default_rng(0).standard_normal((90, len(symbols))).cumsum(axis=0))
    prices[40, 0] = np.nan
    universe = Universe("rehearsal", small)
    universe.warm_start(Bar((t + 1) * settings.bar_us, row) for t, row in enumerate(prices))
    if settings.portfolios and universe.desk.forecast is not None:
        universe.desk.forecast.provisional(np.zeros(len(symbols))).times(np.ones(len(symbols)))
    _rehearse_burst(small)


def _rehearse_burst(settings: UniverseSettings) -> None:
    universe, zeros = Universe("rehearsal", settings), np.zeros(MIN_TICKS, np.int64)
    universe.bars.watermark.watch([""], 0)
    universe.bars.add("", [(settings.symbols[0], 0, 1.0, False)], 1, 0)
    take_burst(universe, [universe.bars.watermark.partitions[""]], Ticks(zeros, zeros, zeros, zeros + 1.0), 1, 0)
