"""`volstream fit`."""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ..config.section import InputError
from ..config.settings import explain
from ..config.universe import MAX_SYMBOLS, UniverseSettings
from ..connectors.files import read_prices
from ..connectors.history import check_usable, to_bars
from ..engine.market import Market
from ..models import CovarianceFit, FitError, VolatilityFit, fit_covariance, fit_volatility
from ..models.arrays import Floats
from ..models.covariance.names import has_margins, margin_model
from ..models.names import suggest
from .terminal import errors, level, percent, plain, print_json, progress, show, table

log = logging.getLogger(__name__)


def fit_file(path: Path, choices: dict[str, Any], as_json: bool, summary: bool) -> None:
    """`choices` are a universe's settings, from the options."""
    prices = read_prices([path])
    symbols = list(dict.fromkeys(price[0] for price in prices))
    wanted = choices.pop("symbols", symbols)
    for symbol in wanted:
        if symbol not in symbols:
            raise InputError(f"{path}: no symbol {symbol!r}; {suggest(symbol, symbols)}")
    try:
        settings = UniverseSettings.model_validate({"symbols": wanted, "window": "expanding", **choices})
    except ValidationError as error:
        raise InputError(_as_option(explain(error.errors()[0]))) from None
    check_usable(path, [settings], prices)
    symbols = wanted if len(symbols) > MAX_SYMBOLS else symbols  # all of them say which periods are bars
    market = Market(settings.model_copy(update={"symbols": symbols}))
    for bar in (bars := to_bars(market.settings, prices)):
        market.record(bar)
    for bar in bars:
        for i in np.flatnonzero(bar.prices <= 0):
            day = market.tape.timeline.name(bar.end_us)
            log.warning(
                "a price at or below zero counts as a gap",
                extra={"symbol": symbols[i], "as_of": day, "price": bar.prices[i]},
            )
    returns, fits, assets = {symbol: market.returns.rows[:, symbols.index(symbol)] for symbol in wanted}, {}, {}
    with progress() as bar:
        for symbol in bar.track(wanted, description="Fitting (a first run compiles)"):
            volatility, distribution, mean = settings.margin(symbol)
            try:
                fits[symbol] = fit_volatility(returns[symbol], volatility, distribution=distribution, mean=mean)
            except FitError as error:
                assets[symbol] = {"outcome": error.outcome, "converged": False, "reason": str(error), "risk": None}
    if not fits:
        advice = "" if prices[0][3] or "bar" in choices else "; for ticks, choose shorter bars, as with --bar 1m"
        raise InputError(f"{path}: nothing can be fitted; {wanted[0]!r}: {assets[wanted[0]]['reason']}{advice}")
    joint = _fit_joint(path, settings, {each: returns[each] for each in fits}) if "covariance" in choices else None
    margins = has_margins(settings.covariance)
    for symbol, fit in fits.items():
        own = _of_margin(settings, fit) if margins or joint is None else _of_diagonal(settings, joint, symbol)
        assets[symbol] = own | {"returns": int(np.isfinite(returns[symbol]).sum())}
    report = {
        "as_of": market.tape.timeline.name(market.end_us),
        "volatility": margin_model(settings.volatility, settings.covariance),
        "distribution": settings.distribution,
        "mean": settings.mean,
        "method": settings.method,
        "assets": {each: assets[each] | {"stale": bool(market.tape.quiet[symbols.index(each)])} for each in wanted},
        "covariance": joint
        and {"model": settings.covariance, **_estimates(joint)}
        | {"symbols": list(fits), "matrix": joint.state().covariance().tolist()},
    }
    if as_json:
        return print_json(report)
    _print(report, settings.confidence)
    pages = [f"{plain(symbol)}: {fit.summary()}" for symbol, fit in fits.items()] if summary and margins else []
    for page in pages + ([joint.summary()] if joint else []):
        show("\n" + "\n".join(map(plain, page.split("\n"))))


def _as_option(problem: str) -> str:
    return (
        f"--{problem}" if re.match(r"\w+(\[\d+\])?:", problem) else problem.replace("set benchmark", "set --benchmark")
    )


def _fit_joint(path: Path, settings: UniverseSettings, returns: dict[str, Floats]) -> CovarianceFit:
    model = settings.model_dump(include={"volatility", "distribution", "mean"})
    try:
        with errors.status(f"Fitting {settings.covariance}"):
            return fit_covariance(pd.DataFrame(returns), settings.covariance, market=settings.market, **model)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _estimates(fit: VolatilityFit | CovarianceFit) -> dict[str, Any]:
    names = ("outcome", "converged", "params", "on_bound", "loglik", "aic", "bic", "hqic", "persistence", "half_life")
    return {name: getattr(fit, name) for name in names} | {"std_errors": fit.std_errors(), "p_values": fit.p_values()}


def _forecast(
    settings: UniverseSettings, fit: VolatilityFit | CovarianceFit, variance: float, pick: Callable[[Any], float]
) -> dict[str, Any]:
    risk = [
        {
            "confidence": confidence,
            "value_at_risk": pick(fit.value_at_risk(confidence, settings.method)),
            "expected_shortfall": pick(fit.expected_shortfall(confidence, settings.method)),
        }
        for confidence in settings.confidence
    ]
    return {"variance": variance, "volatility": variance**0.5, "risk": risk if fit.converged else None}


def _of_margin(settings: UniverseSettings, fit: VolatilityFit) -> dict[str, Any]:
    forecast = _forecast(settings, fit, fit.state().variance, float)
    return _estimates(fit) | {"long_run_variance": fit.long_run_variance} | forecast


def _of_diagonal(settings: UniverseSettings, joint: CovarianceFit, symbol: str) -> dict[str, Any]:
    variance = float(joint.forecast(1).covariance.loc[(1, symbol), symbol])
    forecast = _forecast(settings, joint, variance, lambda by_symbol: float(by_symbol[symbol]))
    return {"outcome": joint.outcome, "converged": joint.converged} | forecast


def _print(report: dict[str, Any], confidences: list[float]) -> None:
    fitted = {symbol: asset for symbol, asset in report["assets"].items() if "variance" in asset}
    show(f"The bar after {report['as_of']}, as a loss on a long holding ({report['method']} method):\n")
    headers = [f"{name} {level(confidence)}" for confidence in confidences for name in ("VaR", "ES")]
    rows = [
        [symbol + " (stale)" * asset["stale"], percent(asset["volatility"])]
        + [percent(each[name]) for each in asset["risk"] for name in ("value_at_risk", "expected_shortfall")]
        for symbol, asset in fitted.items()
        if asset["risk"]
    ]
    show(table(["symbol", "volatility", *headers], rows))
    rows = [
        [symbol, *(f"{value:.4g}" for value in each["params"].values()), f"{each['loglik']:.1f}", each["outcome"]]
        for symbol, each in fitted.items()
        if "params" in each
    ]
    if rows:
        model = f"{report['volatility']}, {report['distribution']} distribution, {report['mean']} mean"
        show(f"\n{model}, on log returns:\n")
        show(table(["symbol", *next(iter(fitted.values()))["params"], "loglik", "outcome"], rows))
    for symbol in [symbol for symbol in report["assets"] if symbol not in fitted]:
        show(plain(f"{symbol} was not fitted: {report['assets'][symbol]['reason']}"))
