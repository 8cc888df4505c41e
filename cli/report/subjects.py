"""Which charts a fit and a backtest get."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ...connectors.backtesting import Plan
from ...engine.track import Series
from ...models import FitError, VolatilityFit, fit_volatility, judging
from ...models.distributions import lower_tail
from ...models.judging.diagnostics import shocks_of
from ..sample import Sample
from ..terminal import Grid, level
from . import figures
from .figures import Figure
from .page import write_page

MAX_CHARTED, MAX_CORRELATED = 30, 100


def _news(fits: dict[str, VolatilityFit]) -> list[Figure]:
    reach = max((4 * float(np.nanstd(fit.residuals)) for fit in fits.values()), default=0.0)
    residuals = np.linspace(-reach, reach, 81)
    curves = {name: judging.news_impact(fit, residuals) for name, fit in fits.items()}
    return [figures.news_impact(residuals, curves)] if fits else []


def _about(source: str, count: int) -> str:
    return f"{source}. Returns are log returns." + f" The first {MAX_CHARTED} of a kind have charts." * (
        count > MAX_CHARTED
    )


def report_fits(path: Path, title: str, sample: Sample, fits: dict[str, VolatilityFit], grids: list[Grid]) -> None:
    series = []
    for symbol, fit in list(fits.items())[:MAX_CHARTED]:
        returns, volatility, model = sample.returns[symbol], np.sqrt(fit.conditional_variance), fit._margin.model
        limit = fit.residuals - returns - volatility * lower_tail(np.array([0.01]), fit._margin.shape)[0]
        charts = [
            figures.exceptions(sample.times, returns, {model.label: limit}, "Parametric 99% VaR, in sample", "return"),
            figures.over_time(sample.times, {model.label: volatility}, "Volatility, per bar"),
            figures.qq(*judging.qq_points(fit), model.distribution),
            figures.autocorrelations(returns[~np.isnan(returns)], shocks_of(fit)),
        ]
        series.append((symbol, charts + _news({model.volatility: fit})))
    names = list(fits)[:MAX_CORRELATED]
    matrix = pd.DataFrame({name: sample.returns[name] for name in names}).corr().to_numpy()
    joint = [figures.correlations(names, matrix, "Correlations of the sample")] * (len(names) > 1)
    write_page(path, title, _about(sample.source, len(fits)), grids, series, joint)


def report_backtest(path: Path, plan: Plan, grids: list[Grid]) -> None:
    tracks, series, count = dict(zip(plan.names, plan.tracks, strict=True)), [], 0
    for kind in ["assets"] + ["portfolios"] * bool(plan.tracks[0].settings.portfolios):
        judged, models = plan.judged(kind), {name: track.series(kind) for name, track in tracks.items()}
        for rank, i in enumerate(np.flatnonzero(judged.any(axis=0)).tolist()):
            count = max(count, rank + 1)
            if rank < MAX_CHARTED:
                name = next(iter(models.values())).names[i] + " (portfolio)" * (kind == "portfolios")
                series.append((name, _charts(plan, kind, models, i, np.flatnonzero(judged[:, i]))))
    joint, (first, *_) = [], plan.universes
    if plan.report["models"][0]["covariance"]:
        means = {name: track.joint("correlation") for name, track in tracks.items()}
        places = np.flatnonzero(first.market.joint.margins.variance > 0)[:MAX_CORRELATED]
        matrix = first.market.joint.correlations().matrix()[np.ix_(places, places)]
        joint = [
            figures.over_time(plan.times, means, "Mean correlation"),
            figures.correlations([first.settings.symbols[i] for i in places], matrix, "Last correlations, first model"),
        ]
    write_page(path, "Backtest", _about(plan.source, count), grids, series, joint)


def _charts(plan: Plan, kind: str, models: dict[str, Series], i: int, bars: np.ndarray) -> list[Figure]:
    """The shocks are the first model's, out of sample. The news impact is of fits to the last window."""
    first, times, fits = next(iter(models.values())), [plan.times[bar + 1] for bar in bars], {}
    for name, universe in zip(plan.names, plan.universes, strict=True) if kind == "assets" else ():
        (volatility, distribution, mean), returns = universe.settings.margin(first.names[i]), universe.market.returns
        with suppress(FitError):
            window = returns.last(universe.settings.window)[:, i]
            fits[name] = fit_volatility(window, volatility, distribution=distribution, mean=mean)
    outcomes, margin = first.outcome[bars, i], next((fit._margin for fit in fits.values()), None)
    shocks, limits = outcomes / np.sqrt(first.variance[bars, i]), {k: v.risk[bars, i, -1, 0] for k, v in models.items()}
    quantiles = lower_tail((np.arange(len(bars)) + 0.5) / len(bars), margin.shape if margin else (0.0, 0.0, 0.0))[0]
    title = f"{level(plan.universes[0].settings.confidence[-1])} VaR, out of sample"
    return [
        figures.exceptions(times, outcomes, limits, title, "return" if kind == "assets" else "P&L"),
        figures.over_time(times, {k: np.sqrt(v.variance[bars, i]) for k, v in models.items()}, "Volatility, per bar"),
        figures.qq(quantiles, np.sort(shocks), margin.model.distribution if margin else "normal"),
        figures.autocorrelations(outcomes, shocks),
        *_news(fits),
    ]
