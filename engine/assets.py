"""A close's messages about assets: their forecasts, their covariance, and the alerts on them."""

import math
from collections.abc import Iterator

import numpy as np

from ..models.arrays import Flags, Floats
from ..models.risk.outlook import VALUE_AT_RISK
from .forecast import Forecast, over_horizon
from .messages import STATUSES, Alert, AlertKind, Asset, Covariance, Horizon, Risk, Stamp
from .stored import AssetsInForce
from .tape import Tape

_PART_VALUES = {"json": 20_000, "binary": 50_000}  # in the rows of one message: at most some 500 kB
_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])


def nullable(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def levels(confidence: list[float], pairs: list[list[float]]) -> list[Risk]:
    return [Risk(level, *pair) for level, pair in zip(confidence, pairs, strict=True)]


def asset_results(stamp: Stamp, forecast: Forecast, moves: Floats) -> Iterator[Asset]:
    settings, outlook, known = forecast.settings, forecast.outlook, forecast.known
    betas = np.full(len(known), np.nan)
    if settings.benchmark is not None:
        market = settings.symbols.index(settings.benchmark)
        betas = forecast.times(1.0 * (np.arange(len(known)) == market)) / forecast.variance[market]
    forecasts = (np.where(known, each, np.nan) for each in (outlook.mean, forecast.variance, outlook.volatility, betas))
    rows = zip(*map(nullable, [forecast.prices, moves, *forecasts]), strict=True)
    risks, longer = forecast.risk.transpose(2, 0, 1).tolist(), []
    for bars in settings.horizons:
        drift, volatility = forecast.horizon(bars)
        total = np.sum(volatility**2, axis=0)
        risk = over_horizon(forecast.risk, outlook.mean, total / forecast.variance, drift)
        longer.append((bars, np.sqrt(total).tolist(), risk.transpose(2, 0, 1).tolist()))
    for i, (price, move, mean, variance, volatility, beta) in enumerate(rows):
        horizons = [Horizon(bars, sizes[i], levels(settings.confidence, risk[i])) for bars, sizes, risk in longer]
        yield Asset(
            *stamp.header("asset", settings.symbols[i]),
            symbol=settings.symbols[i],
            status=STATUSES[forecast.statuses[i]],
            price=price,
            move=move,
            mean=mean,
            variance=variance,
            volatility=volatility,
            risk=levels(settings.confidence, risks[i]) if known[i] else None,
            horizons=horizons if known[i] else None,
            beta=beta,
            model_version=forecast.version,
        )


def covariance_parts(stamp: Stamp, forecast: Forecast) -> Iterator[Covariance]:
    """H for the assets whose variance is known, in parts of whole rows."""
    places, form = np.flatnonzero(forecast.known), forecast.settings.covariance_format
    if not len(places):
        return
    matrix = forecast.covariance() if forecast.known.all() else forecast.covariance()[np.ix_(places, places)]
    symbols = [forecast.settings.symbols[place] for place in places]
    status = STATUSES[max(forecast.covariance_status, forecast.statuses[places].max())]
    starts = range(0, len(places), max(1, _PART_VALUES[form] // len(places)))
    for part, start in enumerate(starts):
        rows = matrix[start : start + starts.step]
        yield Covariance(
            *stamp.header("covariance", part),
            status=status,
            symbols=symbols,
            part=part,
            parts=len(starts),
            first_row=start,
            model_version=forecast.version,
            matrix=rows.tolist() if form == "json" else None,
            packed=None
            if form == "json"
            else rows[np.tri(len(rows), len(places), start, bool)].astype("<f8").tobytes(),
        )


def in_force(forecast: Forecast) -> AssetsInForce:
    value_at_risk = forecast.risk[:, VALUE_AT_RISK].astype("<f8").tobytes()
    return AssetsInForce(forecast.settings.confidence, value_at_risk, [STATUSES[each] for each in forecast.statuses])


def asset_exceptions(stamp: Stamp, symbols: list[str], published: AssetsInForce, moves: Floats) -> Iterator[Alert]:
    """An alert for each asset and level at which a bar's `moves` lost more than the VaR published for it."""
    value_at_risk = np.frombuffer(published.value_at_risk, "<f8").reshape(-1, len(symbols))
    for i, level in np.argwhere((-moves > value_at_risk).T).tolist():
        yield Alert(
            *stamp.header("alert", "exception", published.confidence[level], "symbol", symbols[i]),
            kind="exception",
            state="breach",
            symbol=symbols[i],
            status=published.statuses[i],
            confidence=published.confidence[level],
            value_at_risk=float(value_at_risk[level, i]),
            loss=-float(moves[i]),
        )


def price_alerts(stamp: Stamp, before: Forecast, was_quiet: Floats, tape: Tape) -> Iterator[Alert]:
    """For prices that went stale or to zero and below, or came back; and for jumps that look like splits."""
    limit, symbols = before.settings.stale_bars, before.settings.symbols
    was_positive, positive = ~(before.prices <= 0) | tape.differences, ~tape.nonpositive()
    was_stale = (was_quiet >= limit) & was_positive & ~np.isnan(before.prices)
    stale = (tape.quiet >= limit) & positive & ~np.isnan(tape.prices)
    states: dict[AlertKind, tuple[Flags, Flags]] = {
        "stale": (was_stale, stale),
        "nonpositive": (~was_positive, ~positive),
    }
    for kind, (was, now) in states.items():
        for i in np.flatnonzero(was != now).tolist():
            header, state = stamp.header("alert", kind, "symbol", symbols[i]), "breach" if now[i] else "cleared"
            yield Alert(*header, kind, state, symbol=symbols[i], price=float(tape.prices[i]))
    sizes = np.where(tape.differences, 0.0, np.abs(tape.moves))
    for i in np.flatnonzero(sizes > 0.35).tolist():
        misses, usual = np.abs(sizes[i] - _SPLITS), np.nan_to_num(before.outlook.volatility[i])
        if misses.min() < max(0.02, min(3 * usual, 0.1)) and sizes[i] > 6 * usual:
            ratio = f"{math.exp(_SPLITS[misses.argmin()]):.3g}"
            shape = f"{ratio}-for-1" if tape.moves[i] < 0 else f"1-for-{ratio}"
            header, reason = stamp.header("alert", "split", "symbol", symbols[i]), f"it looks like a {shape} split"
            yield Alert(*header, "split", "warning", symbol=symbols[i], price=float(tape.prices[i]), reason=reason)
