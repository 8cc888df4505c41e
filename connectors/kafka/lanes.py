"""Each partition's decoded records, waiting for their turn in event time."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...engine.events import Action, Event
from ...engine.watermark import NEVER
from ...models.arrays import Floats, Integers
from ..feeds import Mapping
from ..positions import read_update
from ..records import decode
from ..ticks import FOREIGN, NOT_A_TICK, decode_ticks
from .client import Fetched, Record, TopicPartition, place

_ROW_BYTES, _PARCEL_BYTES = 40, 300


class Parcel(NamedTuple):
    """What one record holds."""

    events: list[Event]
    all_prices: bool
    record: Record | None = None  # if it could come to be rejected
    reason: str | None = None  # why it is


class Rows(NamedTuple):
    """A row for each record. One tick is all in the columns; any other record has NOT_A_TICK and a parcel."""

    turns: Integers  # the times that order them
    places: Integers
    times: Integers
    prices: Floats
    offsets: Integers


class Lane:
    def __init__(self, partition: TopicPartition, settings: UniverseSettings) -> None:
        self.partition, self.name, self.carries_prices = partition, place(partition), partition.topic in settings.topics
        self._symbols, self._places = settings.symbols, {symbol: i for i, symbol in enumerate(settings.symbols)}
        self._mapping = Mapping(feed) if (feed := settings.feeds.get(partition.topic)) else None
        self._fetches: deque[tuple[Rows, dict[int, Parcel], int]] = deque()  # with parcels by offset, and the bytes
        self._at, self._last_us = 0, NEVER
        self.waiting = self.bytes = 0

    @property
    def turn_us(self) -> int:
        return self._fetches[0][0].turns.item(self._at)

    @property
    def offset(self) -> int:
        return self._fetches[0][0].offsets.item(self._at)

    @property
    def head(self) -> Parcel:
        (rows, parcels, _), at = self._fetches[0], self._at
        if (symbol := rows.places.item(at)) == NOT_A_TICK:
            return parcels[rows.offsets.item(at)]
        return Parcel([(self._symbols[symbol], rows.times.item(at), rows.prices.item(at), False)], True)

    def ahead(self, most: int) -> Rows:
        """Some of the next rows: at least one."""
        return Rows._make(column[self._at : self._at + most] for column in self._fetches[0][0])

    def drop(self, count: int) -> None:
        """Pass rows that `ahead` or `head` gave."""
        self._at, self.waiting = self._at + count, self.waiting - count
        if self._at == len(self._fetches[0][0].turns):
            self._at, self.bytes = 0, self.bytes - self._fetches.popleft()[2]

    def take_prices(self, fetched: Fetched, leap_us: int) -> int:
        """Returns how many events were for other symbols, or frames held none. Those are dropped at once."""
        places, times, prices = _blank(fetched) if self._mapping else decode_ticks(fetched.values, self._places)
        ignored, parcels = int(np.count_nonzero(places == FOREIGN)), {}
        lasts = np.where(places < 0, NEVER, times)  # the time of each record's last price
        for i in np.flatnonzero(places == NOT_A_TICK).tolist():
            found: list[Any] = []
            if self._mapping is None:
                reason = decode(fetched.values[i], found)
            else:
                record = fetched.record(i)
                reason = self._mapping.decode(record.value, found, record.key, record.timestamp)
                ignored += not (found or reason)
            events = [event for event in found if event[0] in self._places]
            priced = [event for event in events if type(event) is not Action]
            ignored += len(found) - len(events)
            if priced:
                times[i], lasts[i] = priced[0][1], priced[-1][1]
            if len(priced) == len(events) == 1 and not (reason or priced[0][3]):
                places[i], prices[i] = self._places[priced[0][0]], priced[0][2]
            elif events or reason:
                parcels[i] = Parcel(events, len(priced) == len(events), fetched.record(i), reason)
            else:
                places[i] = FOREIGN
        self._append(fetched, self._turns(times, lasts, leap_us), places, times, prices, parcels)
        return ignored

    def _turns(self, firsts: Integers, lasts: Integers, leap_us: int) -> Integers:
        """A record without a price, or with one from far ahead, goes at once, or it would hold up all behind it."""
        priced = lasts != NEVER
        seen = np.concatenate([[self._last_us], lasts[priced]])
        before, self._last_us = seen[np.cumsum(priced) - priced], seen.item(-1)
        return np.where(priced & ((before == NEVER) | (firsts - before <= leap_us)), firsts, before)

    def take_positions(self, fetched: Fetched, is_ours: Callable[[str | None, str], bool], now_us: int) -> None:
        """A change without a time, or with one still to come, has its turn at once."""
        (places, turns, prices), parcels = _blank(fetched), {}
        for i, value in enumerate(fetched.values):
            found: list[Any] = []
            reason = decode(value, found, read_update)
            events = [update for universe, update in found if is_ours(universe, update.portfolio)]
            time_us = events[0].time_us if events else None
            turns[i] = NEVER if time_us is None or time_us > now_us else time_us - 1
            if events or reason:
                parcels[i] = Parcel(events, False, fetched.record(i), reason)
            else:
                places[i] = FOREIGN
        self._append(fetched, turns, places, turns, prices, parcels)

    def _append(
        self, fetched: Fetched, turns: Integers, places: Integers, times: Integers, prices: Floats, parcels: dict
    ) -> None:
        rows, kept = Rows(turns, places, times, prices, fetched.offsets), places != FOREIGN
        if count := int(np.count_nonzero(kept)):
            size = _ROW_BYTES * count + sum(_PARCEL_BYTES + len(fetched.values[i] or b"") for i in parcels)
            by_offset = {fetched.offsets.item(i): parcel for i, parcel in parcels.items()}
            self._fetches.append((Rows._make(column[kept] for column in rows), by_offset, size))
            self.waiting, self.bytes = self.waiting + count, self.bytes + size


def _blank(fetched: Fetched) -> tuple[Integers, Integers, Floats]:
    count = len(fetched.values)
    return np.full(count, NOT_A_TICK), np.zeros(count, np.int64), np.zeros(count)
