"""The documents behind the page's screens: what is open, the firm, one book and one asset."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...config.durations import SECOND_US
from ...config.instruments import NO_CURRENCY
from ...engine.messages import STATUSES, Portfolio, rfc3339
from ...engine.view import Position, UniverseView
from ..runtime.status import LiveUniverse
from ..runtime.trails import KEPT_CLOSES, PathPoint
from .incidents import exception_alerts, incidents
from .prices import feed, oldest_price, time_or_none

_NO_HOLDINGS: dict[str, Any] = {"components": {}, "marginal": None, "incremental": None, "movers": None}
_ROW_FIELDS = (
    *("portfolio", "as_of", "time", "final", "revision", "status", "currency", "children"),
    *("value", "pnl", "limits", "notes"),
)


def watch(live: LiveUniverse) -> dict[str, Any]:
    """The worker's clock, the feed's state, and the open incidents."""
    state = feed(live)
    now = rfc3339(live.view.now_us // SECOND_US * SECOND_US)
    return {"now": now, "feed": state, "incidents": incidents(live, state["state"])}


def firm(live: LiveUniverse) -> list[dict[str, Any]]:
    """Each portfolio's latest message, without what grows with its holdings, and with its oldest price."""
    view = live.view
    behind = {} if view.portfolios is None else view.portfolios.positions.symbols_behind
    rows = []
    for result in live.portfolios:
        symbols = np.flatnonzero(behind.get(result.portfolio, [])).tolist()
        row = {name: getattr(result, name) for name in _ROW_FIELDS}
        row["reasons"] = result.reasons[:1]
        row["unpriced"] = result.unpriced[:5]
        row["risk"] = result.risk and [replace(level, **_NO_HOLDINGS) for level in result.risk]
        row["provisional"] = result.provisional and {"risk": result.provisional.risk}
        row["oldest_price"] = oldest_price(view, symbols)
        rows.append(row)
    return rows


def book(live: LiveUniverse, name: str) -> dict[str, Any] | None:
    """What moves between closes. None if the portfolio has no figures."""
    result = _result_of(live, name)
    view = live.view
    if result is None or view.portfolios is None:
        return None
    positions = view.portfolios.positions
    troubles = _troubles(live, positions.concerns)
    rows = [_position(view, each, result, troubles) for each in positions.of(name)]
    doubt = positions.doubt_of(name)
    if doubt is not None:  # any quantity may be wrong
        rows = [row | {"status": "stale", "reason": doubt} for row in rows]
    path = live.paths.get(name)
    return {
        "result": result,
        "positions": rows,
        "pnl_of_open_bar": positions.is_of_open_bar,
        "path": [] if path is None else [_timed(point, view) for point in path.points],
        "exceptions": exception_alerts(live, name),
    }


def book_close(live: LiveUniverse, name: str) -> dict[str, Any] | None:
    """What only a close changes."""
    if _result_of(live, name) is None:
        return None
    statuses = live.close_statuses.get(name, {})
    history = [bar | {"status": statuses.get(bar["as_of"])} for bar in history_of(live, name)]
    return {"close": live.closes.get(name), "history": history}


def history_of(live: LiveUniverse, portfolio: str) -> list[dict[str, Any]]:
    """Each bar's P&L, beside the VaR that the close before it gave."""
    history = []
    for before, close in pairwise(live.view.recent.closes.get(portfolio, ())):
        bar = {"as_of": close.as_of, "pnl": close.pnl, "risk": _levels(before.value_at_risk)}
        if before.judged_against is not None:
            bar["judged_against"] = _levels(before.judged_against)
        history.append(bar)
    return history


def _levels(value_at_risk: list[tuple[float, float]]) -> list[dict[str, float]]:
    return [{"confidence": level, "value_at_risk": figure} for level, figure in value_at_risk]


def _result_of(live: LiveUniverse, name: str) -> Portfolio | None:
    return next((each for each in live.portfolios if each.portfolio == name), None)


def _timed(point: PathPoint, view: UniverseView) -> PathPoint:
    """A daily path has a close only at its end, and so that is the last one."""
    if point.time is not None:
        return point
    is_dated = view.settings.daily and view.last_bar_us is not None
    return replace(point, time=rfc3339(view.last_bar_us or 0) if is_dated else point.as_of)


def _troubles(live: LiveUniverse, concerns: Mapping[int, str]) -> dict[str, tuple[str, str]]:
    """By symbol, for those that are not `ok`: the status and its first reason."""
    view = live.view
    troubles: dict[str, tuple[str, str]] = {}
    troubles |= dict.fromkeys(view.doubtful_prices, ("stale", "its latest price is held in doubt"))
    troubles |= {view.settings.symbols[symbol]: ("stale", reason) for symbol, reason in concerns.items()}
    for asset in live.assets:
        is_worse = asset.symbol not in troubles or asset.status == "nonpositive"
        if asset.status != "ok" and is_worse:
            troubles[asset.symbol] = (asset.status, next(iter(asset.reasons), ""))
    return troubles


def _position(
    view: UniverseView, position: Position, result: Portfolio, troubles: dict[str, tuple[str, str]]
) -> dict[str, Any]:
    """A symbol's price is its quote. That of anything else is the value of one unit."""
    assert view.market is not None
    assert view.forecast is not None
    names = view.settings.symbols
    index = view.forecast.symbols.index.get(position.holding)
    is_quoted = index is not None and not view.settings.is_quote(position.holding)
    behind = [(names[symbol], *troubles[names[symbol]]) for symbol in position.symbols if names[symbol] in troubles]
    status = "ok"
    reason = None
    if behind:
        symbol, status, reason = max(behind, key=lambda each: STATUSES.index(each[1]))
        reason = f"{symbol}: {reason}"
    elif position.holding in result.unpriced or position.value is None:
        status = "warming"
        reason = "it is left out of the risk"
    return {
        "holding": position.holding,
        "is_asset": is_quoted,
        "quantity": position.quantity,
        "price": view.market.prices.prices.item(index) if is_quoted and index is not None else position.unit_value,
        "currency": None if position.currency == NO_CURRENCY else position.currency,
        "oldest_price": oldest_price(view, position.symbols),
        "value": position.value,
        "pnl": position.pnl,
        "status": status,
        "reason": reason,
    }


def asset(live: LiveUniverse, symbol: str) -> dict[str, Any] | None:
    """None if it has no figures."""
    view = live.view
    result = next((each for each in live.assets if each.symbol == symbol), None)
    index = None if view.forecast is None else view.forecast.symbols.index.get(symbol)
    if result is None or index is None or view.market is None:
        return None
    in_use = view.market.prices
    model = view.market.model
    return {
        "result": result,
        "price": in_use.prices.item(index),
        "time": time_or_none(in_use.times_us[index]),
        "in_doubt": symbol in view.doubtful_prices,
        "estimate": model and model.assets.get(symbol),
        "history": _asset_history(live, symbol, view.market.closes(symbol, KEPT_CLOSES)),
        "holders": _holders(live, index, symbol),
    }


def _asset_history(live: LiveUniverse, symbol: str, closes: dict[str, float]) -> list[dict[str, Any]]:
    """A close from before this process began has only its price."""
    history = {
        as_of: {"as_of": as_of, "price": price, "volatility": None, "status": None} for as_of, price in closes.items()
    }
    for row in live.volatilities:
        if row.as_of in history and symbol in row.symbols:
            index = row.symbols.index(symbol)
            history[row.as_of] |= {"volatility": row.volatilities.item(index), "status": row.statuses[index]}
    return list(history.values())


def _holders(live: LiveUniverse, index: int, symbol: str) -> list[dict[str, Any]]:
    if live.view.portfolios is None:
        return []
    quantities = live.view.portfolios.positions.holders(index, symbol)
    holders = []
    for result in live.portfolios:
        if result.portfolio in quantities:
            risk = [
                {"confidence": level.confidence, "component": level.components.get(symbol)}
                for level in result.risk or []
            ]
            holder = {name: getattr(result, name) for name in ("portfolio", "as_of", "time", "status", "currency")}
            holders.append(holder | {"quantity": quantities[result.portfolio], "risk": risk})
    return holders
