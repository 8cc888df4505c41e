"""One daily bar for markets that open and close at different times."""

from collections.abc import Collection

from ...config.calendars import Session
from .hours import LONGEST_HOLIDAY_DAYS, TradingHours


def shared_day(markets: Collection[TradingHours], day: int) -> Session | None:
    """From the end of the bar before to the end of this date's, so that each moment has a bar. None if all are shut."""
    end_us = _end_us(markets, day)
    if end_us is None:
        return None
    earlier_ends_us = (_end_us(markets, earlier) for earlier in range(day - 1, day - LONGEST_HOLIDAY_DAYS, -1))
    start_us = next((each for each in earlier_ends_us if each is not None), None)
    if start_us is None:
        start_us = min(session.opens_us for market in markets for session in market.sessions_on(day))
    return Session(start_us, end_us, day)


def _end_us(markets: Collection[TradingHours], day: int) -> int | None:
    """When the last exchange closes. What trades round the clock is cut there, and so never holds shares' results up.

    If no exchange is open, or a market has no calendar, it is the last close of any; but before the next date opens.
    """
    closes_us = {market: sessions[-1].closes_us for market in markets if (sessions := market.sessions_on(day))}
    if not closes_us:
        return None
    exchange_closes_us = [close_us for market, close_us in closes_us.items() if market.is_exchange]
    without_calendar_us = [close_us for market, close_us in closes_us.items() if market.calendar is None]
    if exchange_closes_us and not without_calendar_us:
        return max(exchange_closes_us)

    reopening = [market for market in markets if market.is_exchange or market not in closes_us]
    next_opens_us = [session.opens_us for market in reopening for session in market.sessions_on(day + 1)]
    last_close_us = max(without_calendar_us or closes_us.values())
    return max([min([last_close_us, *next_opens_us]), *exchange_closes_us])
