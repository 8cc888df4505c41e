"""The parts of a universe's view that are read from several owners together."""

from collections.abc import Callable

from ..models.arrays import Floats
from .market.statuses import old_price_in_words
from .portfolio.live_bar import LiveBar
from .storage.owners import Owners
from .view import MarketSnapshot, PortfolioSnapshot


def market_snapshot(
    owners: Owners, price_times_us: Floats, portfolios: PortfolioSnapshot | None
) -> MarketSnapshot | None:
    market = owners.market
    if market.forecast is None:
        return None
    open_bars = owners.bars.open_bars
    in_open_bar_us = price_times_us
    if open_bars.oldest is not None and len(open_bars) > 1:
        in_open_bar_us = owners.bars.freshness.times_in_bar_us(open_bars.oldest)
    return MarketSnapshot(
        _stamp=market.stamp,
        _forecast=market.forecast,
        _bars=tuple(market.history.bars),
        _parameters=market.models.parameters,
        _fitted_to_us=market.fitted_to_us,
        _latest_us=price_times_us,
        _in_open_bar_us=in_open_bar_us,
        _marks=None if portfolios is None else portfolios.positions.marks,
    )


def stale_prices(owners: Owners) -> dict[str, str]:
    names = owners.symbols.names
    return {names[symbol]: old_price_in_words(time_us) for symbol, time_us in owners.bars.freshness.stale.items()}


def doubtful_prices(owners: Owners, live_bar: Callable[[], LiveBar]) -> frozenset[str]:
    symbols = set() if owners.market.forecast is None else set(owners.market.forecast.doubtful_symbols)
    if owners.desk.is_live:
        symbols |= owners.desk.doubtful_marks(live_bar())
    return frozenset(owners.symbols.names[symbol] for symbol in symbols)


def is_overdue(owners: Owners, now_us: int) -> bool:
    if not owners.market.has_bars:
        return False
    due_us = owners.bars.timeline.next_end_us(owners.market.end_us) + owners.settings.grace_us
    return now_us - due_us > owners.settings.silence_us
