"""Reading a vendor's frames as prices, by the mapping in the settings. A frame is a record as lists and tables."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import msgspec

from ...config.feeds import UNITS_US, FeedSettings
from ...engine.events import DecodedRecord, Price
from .items import BAD_INPUT, MAX_ITEMS_IN_RECORD, TOO_MANY_ITEMS, BadItem, reason_of, summary
from .values import checked_price, checked_time, close_time_us, event_time_us, mid

_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)
_LIST_INDEX = re.compile(r"-?[0-9]{1,6}")


class _Scope(msgspec.Struct, gc=False):
    """All that a path can reach."""

    item: Any
    frame: Any
    key: bytes | None
    timestamp_ms: int  # negative if the record has none


_Getter = Callable[[_Scope], Any]  # gives None where its path leads nowhere


class FrameMapping:
    """A feed's mapping, ready to use. A preset may have several shapes of frame, and each is tried."""

    def __init__(self, settings: FeedSettings) -> None:
        self._shapes = [_Shape(shape) for shape in settings.shapes()]

    def read(self, frame: Any, key: bytes | None = None, timestamp_ms: int = -1) -> DecodedRecord:
        """A frame that the mapping ignores gives neither events nor a reason."""
        decoded = DecodedRecord([])
        try:
            decoded.reason = self._read_shapes(_Scope(frame, frame, key, timestamp_ms), decoded)
        except (ValueError, RecursionError) as error:
            decoded.reason = reason_of(error)
        return decoded

    def _read_shapes(self, whole: _Scope, decoded: DecodedRecord) -> str | None:
        """Appends to the events of `decoded`. Returns why any part of the frame is rejected."""
        bad_items = []
        wanted_count = 0
        for shape in self._shapes:
            items = shape.items(whole.frame)
            if len(items) > MAX_ITEMS_IN_RECORD:
                return TOO_MANY_ITEMS
            if not items and shape.lacks_items(whole):
                return f"there is no {shape.settings.items}; map it, or ignore such frames"
            for position, item in enumerate(items):
                scope = _Scope(item, whole.frame, whole.key, whole.timestamp_ms)
                try:
                    if shape.wants(scope):
                        wanted_count += 1
                        decoded.events.append(shape.price(scope))
                except BAD_INPUT as error:
                    bad_items.append(BadItem(position, reason_of(error)))
        return summary(bad_items, wanted_count)


class _Shape:
    """One layout of frame: where its items are, which of them count, and where each has its fields."""

    def __init__(self, settings: FeedSettings) -> None:
        self.settings = settings
        self._items_path = settings.items.removeprefix("$.").split(".") if settings.items else []
        self._only = [(_getter(path), values) for path, values in settings.only.items()]
        self._ignore = [(_getter(path), values) for path, values in settings.ignore.items()]
        amount_paths = [settings.bid, settings.ask] if settings.bid and settings.ask else [settings.price]
        self._field_paths = [settings.symbol, settings.date or settings.time, *amount_paths]
        self._field_getters = [_getter(path) for path in self._field_paths]
        unit = "ms" if settings.time == "@timestamp" else settings.time_unit
        self._unit_us = UNITS_US[unit] if unit else None

    def items(self, frame: Any) -> list[Any]:
        return _items(frame, self._items_path)

    def lacks_items(self, whole: _Scope) -> bool:
        """Whether a frame that should have items has not even their container. With `only`, none is expected to."""
        if self.settings.only or not self._items_path:
            return False
        return _child(whole.frame, self._items_path[0]) is None and self.wants(whole)

    def wants(self, scope: _Scope) -> bool:
        is_chosen = all(get(scope) in values for get, values in self._only)
        return is_chosen and not any(get(scope) in values for get, values in self._ignore)

    def price(self, scope: _Scope) -> Price:
        """Raises ValueError."""
        fields = [get(scope) for get in self._field_getters]
        if None in fields:
            raise ValueError(f"there is no {self._field_paths[fields.index(None)]}; map it, or ignore such frames")
        symbol, time, *amounts = fields
        if type(symbol) not in (str, int):
            raise ValueError(f"the symbol {symbol!r} is not text")
        symbol = self.settings.aliases.get(str(symbol), str(symbol))
        numbers = [_number(amount) for amount in amounts]
        value = mid(*numbers) if len(numbers) == 2 else checked_price(float(numbers[0]))
        if self.settings.date:
            return Price(symbol, close_time_us(msgspec.convert(time, datetime.date)), value, True)
        return Price(symbol, self._time_us(time), value, False)

    def _time_us(self, time: Any) -> int:
        if type(time) is str and not _NUMBER.fullmatch(time):
            return event_time_us(msgspec.convert(time, datetime.datetime))
        count = _number(time)
        if self._unit_us is None:
            return event_time_us(count)
        is_in_nanoseconds = self._unit_us < 1
        return checked_time(int(count // 1000) if is_in_nanoseconds else round(count * self._unit_us))


def _getter(path: str) -> _Getter:
    if path == "@key":
        return lambda scope: scope.key and scope.key.decode()
    if path == "@timestamp":
        return lambda scope: scope.timestamp_ms if scope.timestamp_ms >= 0 else None
    starts_at_frame = path.startswith("$.")
    names = path.removeprefix("$.").split(".")

    def get(scope: _Scope) -> Any:
        node = scope.frame if starts_at_frame else scope.item
        for name in names:
            node = node.get(name) if type(node) is dict else _child(node, name)
        return node

    return get


def _child(node: Any, name: str) -> Any:
    """A table's entry, or a list's member by its index; None if there is none."""
    if type(node) is dict:
        return node.get(name)
    if type(node) is list and _LIST_INDEX.fullmatch(name) and -len(node) <= int(name) < len(node):
        return node[int(name)]
    return None


def _items(node: Any, path: list[str]) -> list[Any]:
    """What the path leads to. A list on the way stands for each of its members, unless the path picks one."""
    if not path:
        is_list_of_items = type(node) is list and all(type(each) in (dict, list) for each in node)
        return node if is_list_of_items else [node]
    child = _child(node, path[0])
    if child is not None:
        return _items(child, path[1:])
    if type(node) is list:
        return [item for member in node for item in _items(member, path)]
    return []


def _number(value: Any) -> float:
    """Vendors often write numbers as text. Raises ValueError."""
    if type(value) is str and _NUMBER.fullmatch(value):
        return int(value) if value.isdigit() else float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{value!r} is not a number")
    return value
