"""Reading a vendor's frames as prices, by the mapping in the settings."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import msgspec

from ..config.feeds import UNITS_US, FeedSettings
from ..engine.events import Price
from .records import MAX_ITEMS_IN_RECORD, checked, close_time_us, event_time_us, in_range, mid, refusal, summary

Getter = Callable[[Any, Any, bytes | None, int], Any]  # of the item, the frame, and the record's key and timestamp
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)


def _step(node: Any, name: str) -> Any:
    if type(node) is dict:
        return node.get(name)
    if type(node) is list and re.fullmatch(r"-?[0-9]{1,6}", name) and -len(node) <= int(name) < len(node):
        return node[int(name)]
    return None


def _getter(path: str) -> Getter:
    """It gives None where the path leads nowhere."""
    if path == "@key":
        return lambda item, frame, key, timestamp: key and key.decode()
    if path == "@timestamp":
        return lambda item, frame, key, timestamp: timestamp if timestamp >= 0 else None
    from_frame, names = path.startswith("$."), path.removeprefix("$.").split(".")

    def get(item: Any, frame: Any, key: bytes | None, timestamp: int) -> Any:
        node = frame if from_frame else item
        for name in names:
            node = node.get(name) if type(node) is dict else _step(node, name)
        return node

    return get


def _items(node: Any, names: list[str]) -> list[Any]:
    """What the path leads to. A list on the way stands for each of its members, unless the path picks one."""
    if names and (found := _step(node, names[0])) is not None:
        return _items(found, names[1:])
    if type(node) is list and names:
        return [item for member in node for item in _items(member, names)]
    if names:
        return []
    return node if type(node) is list and all(type(each) in (dict, list) for each in node) else [node]


class _Shape:
    def __init__(self, settings: FeedSettings) -> None:
        self.settings, self.path = settings, settings.items.removeprefix("$.").split(".") if settings.items else []
        self._only = [(_getter(path), values) for path, values in settings.only.items()]
        self._ignore = [(_getter(path), values) for path, values in settings.ignore.items()]
        amounts = [settings.bid, settings.ask] if settings.bid and settings.ask else [settings.price]
        self._fields = [(path, _getter(path)) for path in (settings.symbol, settings.date or settings.time, *amounts)]
        self._unit_us = UNITS_US.get("ms" if settings.time == "@timestamp" else settings.time_unit or "")

    def wants(self, *where: Any) -> bool:
        return all(get(*where) in values for get, values in self._only) and not any(
            get(*where) in values for get, values in self._ignore
        )

    def price(self, *where: Any) -> Price:
        """Raises ValueError."""
        symbol, time, *amounts = values = [get(*where) for _, get in self._fields]
        if None in values:
            raise ValueError(f"there is no {self._fields[values.index(None)][0]}; map it, or ignore such frames")
        if type(symbol) not in (str, int):
            raise ValueError(f"the symbol {symbol!r} is not text")
        symbol, numbers = self.settings.aliases.get(str(symbol), str(symbol)), [_number(each) for each in amounts]
        value = mid(*numbers) if len(numbers) == 2 else checked(float(numbers[0]))
        if self.settings.date:
            return symbol, close_time_us(msgspec.convert(time, datetime.date)), value, True
        if type(time) is str and not _NUMBER.fullmatch(time):
            return symbol, event_time_us(msgspec.convert(time, datetime.datetime)), value, False
        count, unit = _number(time), self._unit_us
        if unit is None:
            return symbol, event_time_us(count), value, False
        return symbol, in_range(round(count * unit) if unit >= 1 else int(count // 1000)), value, False


def _number(value: Any) -> float:
    if type(value) is str and _NUMBER.fullmatch(value):
        return int(value) if value.isdigit() else float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{value!r} is not a number")
    return value


class Mapping:
    def __init__(self, settings: FeedSettings) -> None:
        self._shapes = [_Shape(shape) for shape in settings.shapes()]

    def decode(
        self, value: bytes | None, events: list[Any], key: bytes | None = None, timestamp: int = -1
    ) -> str | None:
        """As `records.decode`. A frame that the mapping ignores gives neither events nor a reason."""
        if reason := refusal(value):
            return reason
        try:
            return self.take(msgspec.json.decode(value or b""), events, key, timestamp)
        except (ValueError, msgspec.DecodeError) as error:
            return str(error)[:200]
        except RecursionError:
            return "the record is nested too deeply"

    def take(self, frame: Any, events: list[Any], key: bytes | None = None, timestamp: int = -1) -> str | None:
        reasons, count = [], 0
        for shape in self._shapes:
            items, own = _items(frame, shape.path), shape.settings
            if len(items) > MAX_ITEMS_IN_RECORD:
                return f"the record holds more than {MAX_ITEMS_IN_RECORD} items"
            bare = not items and not own.only and shape.path and _step(frame, shape.path[0]) is None
            if bare and shape.wants(frame, frame, key, timestamp):
                return f"there is no {own.items}; map it, or ignore such frames"
            for place, item in enumerate(items):
                try:
                    if shape.wants(item, frame, key, timestamp):
                        count += 1
                        events.append(shape.price(item, frame, key, timestamp))
                except (ValueError, OverflowError, msgspec.DecodeError) as error:
                    reasons.append((place, str(error)[:200]))
        return summary(reasons, count)
