"""The prices that the figures rest on, how old they are, and what that says of the feed."""

import math
from typing import Any

import numpy as np

from ...config.durations import SECOND_US
from ...engine.messages import nullable, rfc3339
from ...engine.view import UniverseView
from ..runtime.status import LiveUniverse

BEHIND_RECORDS = 10_000
QUIET_US = 600 * SECOND_US  # without `max_price_age`: after so long with no tick at all, prices are not called live


def time_or_none(time_us: float) -> str | None:
    return rfc3339(int(time_us)) if math.isfinite(time_us) else None


def oldest_price(view: UniverseView, symbols: list[int]) -> dict[str, str | None] | None:
    """Among those symbols. One that has had no price is the oldest, and has no time."""
    if view.market is None or not symbols:
        return None
    times_us = view.market.prices.times_us[symbols]
    oldest = int(times_us.argmin())
    return {"symbol": view.settings.symbols[symbols[oldest]], "time": time_or_none(times_us[oldest])}


def prices(live: LiveUniverse) -> list[dict[str, Any]]:
    """By asset: the price in use, its model, and how many books depend on it."""
    view = live.view
    if view.market is None:
        return []
    in_use = view.market.prices
    estimates = {} if view.market.model is None else view.market.model.assets
    book_counts = count_books(view)
    rows = []
    for index, (symbol, price) in enumerate(zip(view.settings.symbols, nullable(in_use.prices), strict=True)):
        estimate = estimates.get(symbol)
        row = {
            "symbol": symbol,
            "price": price,
            "time": time_or_none(in_use.times_us[index]),
            "in_doubt": symbol in view.doubtful_prices,
            "model": estimate and estimate.model,
            "verdict": estimate and estimate.verdict,
            "books": book_counts[index],
        }
        rows.append(row)
    return rows


def count_books(view: UniverseView) -> list[int]:
    """By symbol: how many books depend on its price."""
    counts = np.zeros(len(view.settings.symbols), np.int64)
    if view.portfolios is not None:
        for name, is_behind in view.portfolios.positions.symbols_behind.items():
            if not view.settings.portfolios[name].children:
                counts += is_behind
    return counts.tolist()


def feed(live: LiveUniverse) -> dict[str, Any]:
    """Its `state`, the time of the newest price in use, and the oldest price that a book depends on."""
    view = live.view
    newest_us = -math.inf if view.market is None else float(view.market.prices.times_us.max())
    is_open = None if view.market is None else view.market.is_open(view.now_us)
    return {
        "state": _state(live, newest_us, is_open),
        "newest_price": time_or_none(newest_us),
        "oldest_price": oldest_price(view, np.flatnonzero(count_books(view)).tolist()),
        "market_open": is_open,
        "last_close": live.assets[0].as_of if live.assets else None,
        "period": live.assets[0].period if live.assets else None,
    }


def _state(live: LiveUniverse, newest_us: float, is_open: bool | None) -> str:
    view = live.view
    if view.is_silent:
        return "silent"
    if (live.lag_records or 0) > BEHIND_RECORDS:
        return "behind"
    if view.market is None:
        return "waiting"
    if view.stale_prices and len(view.stale_prices) >= len(live.assets):
        return "too_old"
    if view.is_overdue:
        return "overdue"
    if is_open is False:
        return "closed"
    if view.settings.daily and not view.market.prices.is_of_open_bar.any():
        return "at_close"
    quiet_us = view.settings.max_price_age_us or QUIET_US
    if not view.market.prices.is_of_open_bar.any():
        quiet_us += view.settings.bar_us
    return "live" if view.now_us - newest_us <= quiet_us else "quiet"
