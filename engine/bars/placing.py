"""Which bar a price belongs in, or why it can be in none."""

from collections import defaultdict
from math import isnan
from typing import Literal

from ...config.durations import DAY_US, HOUR_US
from ...config.universe import UniverseSettings
from ..events import Price
from ..symbols import SymbolTable
from .timeline import Place, Span, Timeline

DATE_LEAD_US = DAY_US + 14 * HOUR_US  # a date begins this long before its end in UTC, in the earliest time zone

NoPlace = Literal["ignored", "future", "off_session", "bad_quote"]


class PricePlacer:
    """Judges each price by itself, whatever came before it. It keeps only where the last ticks fell, to save time."""

    def __init__(self, settings: UniverseSettings, timeline: Timeline) -> None:
        self._takes_closes = settings.daily
        self.takes_ranges = settings.uses_measures
        self._max_future_us = settings.max_future_us
        self._timeline = timeline
        # By calendar. The next tick is most likely in the same bar.
        self._last_places: defaultdict[str | None, Place] = defaultdict(lambda: Place(0, 0, Span(0, 0)))

    def place(self, price: Price, symbols: SymbolTable, now_us: int) -> tuple[Price, int] | NoPlace:
        """The price at the time that it counts as having, and its bar's end; or the outcome to count it under."""
        time_us = price.time_us
        is_close = price.is_close
        symbol = symbols.index.get(price.symbol)
        if symbol is None or (is_close and not self._takes_closes):
            return "ignored"
        lead_us = DATE_LEAD_US if is_close else 0
        if time_us - lead_us > now_us + self._max_future_us:
            return "future"
        calendar = symbols.calendars[symbol]
        place = self._last_places[calendar]
        if is_close or not place.ordinary.start_us <= time_us < place.ordinary.end_us:
            place = self._timeline.place(time_us, is_close, calendar)
            if place is None:
                return "off_session"
            if not is_close:
                self._last_places[calendar] = place
            bar_range = price.range if is_close and self.takes_ranges else None
            price = Price(price.symbol, place.time_us, price.value, is_close, bar_range)
        if isnan(price.value):
            return "bad_quote"
        return price, place.end_us

    def keeps_its_time(self, tick: Price, symbols: SymbolTable) -> bool:
        """Whether it is in a session, and counts at its own time."""
        place = self._timeline.place(tick.time_us, False, symbols.calendar_of(tick.symbol))
        return place is not None and place.time_us == tick.time_us
