"""`volstream fit`."""

import logging
import sys
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from pydantic import ValidationError

from ..config.section import InputError
from ..config.settings import explain
from ..config.universe import MAX_SYMBOLS, UniverseSettings
from ..connectors.files import read_prices
from ..connectors.history import check_usable, to_bars
from ..engine.market import Market
from ..models import FitError, fit_covariance, fit_volatility
from ..models.arrays import Floats
from ..models.names import margin_model, suggest
from .terminal import level, percent, plain, progress, show, table

log = logging.getLogger(__name__)


def fit_file(path: Path, choices: dict[str, Any], as_json: bool) -> None:
    """`choices` are a universe's settings, from the options."""
    prices = read_prices([path])
    symbols = list(dict.fromkeys(price[0] for price in prices))
    wanted = choices.pop("symbols", symbols)
    for symbol in wanted:
        if symbol not in symbols:
            raise InputError(f"{path}: no symbol {symbol!r}; {suggest(symbol, symbols)}")
    if len(symbols) > MAX_SYMBOLS:  # otherwise all of them say which periods are bars
        symbols = wanted
    try:
        settings = UniverseSettings.model_validate({"symbols": symbols, "window": "expanding", **choices})
    except ValidationError as error:
        raise InputError(f"--{explain(error.errors()[0])}") from None
    check_usable(path, [settings], prices)
    market = Market(settings)
    for bar in (bars := to_bars(settings, prices)):
        market.record(bar)
    for bar in bars:
        for i in np.flatnonzero(bar.prices <= 0):
            day = market.tape.timeline.name(bar.end_us)
            log.warning(
                "a price at or below zero counts as a gap",
                extra={"symbol": symbols[i], "as_of": day, "price": bar.prices[i]},
            )
    returns, assets = market.returns.rows, {}
    with progress() as bar:
        for symbol in bar.track(wanted, description="Fitting (a first run compiles)"):
            i = symbols.index(symbol)
            assets[symbol] = {**_fit_asset(settings, returns[:, i]), "stale": bool(market.tape.quiet[i])}
    fitted = [symbols.index(symbol) for symbol, asset in assets.items() if "params" in asset]
    if not fitted:
        advice = "" if prices[0][3] or "bar" in choices else "; for ticks, choose shorter bars, as with --bar 1m"
        raise InputError(f"{path}: nothing can be fitted; {wanted[0]!r}: {assets[wanted[0]]['reason']}{advice}")
    report = {
        "as_of": market.tape.timeline.name(market.end_us),
        "volatility": margin_model(settings.volatility, settings.covariance),
        "distribution": settings.distribution,
        "mean": settings.mean,
        "method": settings.method,
        "assets": assets,
        "covariance": _fit_joint(settings, returns, fitted) if "covariance" in choices else None,
    }
    if as_json:
        sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(report)) + b"\n")
    else:
        _print(report, settings.confidence)


def _fit_asset(settings: UniverseSettings, returns: Floats) -> dict[str, Any]:
    volatility = margin_model(settings.volatility, settings.covariance)
    try:
        fit = fit_volatility(returns, volatility, distribution=settings.distribution, mean=settings.mean)
    except FitError as error:
        return {"outcome": error.outcome, "converged": False, "reason": str(error), "risk": None}
    risk = [
        {
            "confidence": confidence,
            "value_at_risk": fit.value_at_risk(confidence, settings.method),
            "expected_shortfall": fit.expected_shortfall(confidence, settings.method),
        }
        for confidence in settings.confidence
    ]
    return {
        "outcome": fit.outcome,
        "converged": fit.converged,
        "returns": int(np.isfinite(returns).sum()),
        "params": fit.params,
        "std_errors": fit.std_errors(),
        "loglik": fit.loglik,
        "variance": fit.state().variance,
        "volatility": fit.state().volatility,
        "risk": risk if fit.converged else None,
    }


def _fit_joint(settings: UniverseSettings, returns: Floats, fitted: list[int]) -> dict[str, Any]:
    model = settings.model_dump(include={"volatility", "distribution", "mean"})
    joint = fit_covariance(returns[:, fitted], settings.covariance, **model)
    return {
        "model": settings.covariance,
        "outcome": joint.outcome,
        "converged": joint.converged,
        "params": joint.params,
        "loglik": joint.loglik,
        "symbols": [settings.symbols[i] for i in fitted],
        "matrix": joint.state().covariance().tolist(),
    }


def _print(report: dict[str, Any], confidences: list[float]) -> None:
    fitted = {symbol: asset for symbol, asset in report["assets"].items() if "params" in asset}
    show(f"The bar after {report['as_of']}, as a loss on a long holding ({report['method']} method):\n")
    headers = [f"{name} {level(confidence)}" for confidence in confidences for name in ("VaR", "ES")]
    rows = [
        [symbol + " (stale)" * asset["stale"], percent(asset["volatility"])]
        + [percent(each[name]) for each in asset["risk"] for name in ("value_at_risk", "expected_shortfall")]
        for symbol, asset in fitted.items()
        if asset["risk"]
    ]
    show(table(["symbol", "volatility", *headers], rows))
    show(f"\n{report['volatility']}, {report['distribution']} distribution, {report['mean']} mean, on log returns:\n")
    rows = [
        [symbol, *(f"{value:.4g}" for value in each["params"].values()), f"{each['loglik']:.1f}", each["outcome"]]
        for symbol, each in fitted.items()
    ]
    show(table(["symbol", *next(iter(fitted.values()))["params"], "loglik", "outcome"], rows))
    for symbol in [symbol for symbol in report["assets"] if symbol not in fitted]:
        show(plain(f"{symbol} was not fitted: {report['assets'][symbol]['reason']}"))
    if joint := report["covariance"]:
        params = "".join(f"{name} {value:.4g}, " for name, value in joint["params"].items())
        show(f"\n{joint['model']}: {params}loglik {joint['loglik']:.1f}, {joint['outcome']}")
