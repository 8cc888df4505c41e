"""Each partition's decoded records, waiting for their turn in event time."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ...config.feeds import FeedSettings
from ...engine.events import Action, Event
from ...engine.watermark import NEVER
from ..feeds import Mapping
from ..records import decode
from .client import TopicPartition, place

# The time that orders it, the Kafka record, its events, whether those are all prices, and why it is rejected if it is.
Waiting = tuple[int, Any, list[Event], bool, str | None]


class Lane:
    def __init__(self, partition: TopicPartition, carries_prices: bool, feed: FeedSettings | None) -> None:
        self.partition, self.name, self.carries_prices = partition, place(partition), carries_prices
        self.records: deque[Waiting] = deque()
        self.bytes = 0  # of those, roughly
        self._last_us, self._mapping = NEVER, feed and Mapping(feed)

    def take_prices(self, records: list[Any], symbols: set[str], leap_us: int) -> int:
        """Returns how many events were for other symbols, or frames held none. Those are dropped at once."""
        ignored, last_us, append = 0, self._last_us, self.records.append
        for record in records:
            events: list[Any] = []
            if self._mapping is None:
                reason = decode(record.value, events)
            else:
                reason = self._mapping.decode(record.value, events, record.key, record.timestamp)
                ignored += not (events or reason)
            if len(events) != 1 or events[0][0] not in symbols:
                count, events = len(events), [event for event in events if event[0] in symbols]
                ignored += count - len(events)
            prices = (
                [event for event in events if type(event) is not Action]
                if len(events) != 1 or type(events[0]) is Action
                else events
            )
            turn_us = last_us
            if prices:
                # A price from far ahead goes at once, or it would hold up all behind it. The engine judges it.
                turn_us = prices[0][1] if prices[0][1] - last_us <= leap_us or last_us == NEVER else last_us
                last_us = prices[-1][1]
            if events or reason:
                append((turn_us, record, events, len(prices) == len(events), reason))
                self.bytes += record.serialized_value_size + 100
        self._last_us = last_us
        return ignored

    def take_positions(
        self, records: list[Any], read: Callable[[Any], Any], is_ours: Callable[..., bool], now_us: int
    ) -> None:
        """A change without a time, or with one still to come, has its turn at once."""
        for record in records:
            found: list[Any] = []
            reason = decode(record.value, found, read)
            events = [update for universe, update in found if is_ours(universe, update.portfolio)]
            turn_us = events[0].time_us if events else None
            if events or reason:
                self.records.append(
                    (NEVER if turn_us is None or turn_us > now_us else turn_us - 1, record, events, False, reason)
                )
                self.bytes += record.serialized_value_size + 100
