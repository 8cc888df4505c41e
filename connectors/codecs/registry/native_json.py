"""From the tree of an Avro or Protobuf record to the native JSON that means the same.

A schema gives every record all of its fields, so null and default values must be told from what a producer meant.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any

import msgspec

from ....engine.ranges import BarRange
from ..native_positions import PositionRecord
from ..native_prices import PriceRecord
from .trees import DEFAULT

_Item = dict[str, Any]
_PRICE_FIELDS = frozenset(PriceRecord.__struct_fields__)
_FIELDS_WITHOUT_RANGE = _PRICE_FIELDS.difference(BarRange._fields)
_POSITION_FIELDS = frozenset(PositionRecord.__struct_fields__)
_AMOUNTS = ("price", "close", "dividend", "roll", "payout")
_OTHER_FORMS = ("symbol", "currency", "weights")  # than a whole book of positions
_CHANGES_OF_MEANING = ("side", "direction", "short", "delta", "deleted")  # of a quantity
_QUANTITIES = ("quantity", "qty")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_encode = msgspec.json.Encoder(enc_hook=lambda _: None).encode  # the hook is for a nested DEFAULT


def price_json(tree: Any) -> bytes:
    return _encode(_each_item(_unwrapped(tree, _FIELDS_WITHOUT_RANGE), _price_item))


def position_json(tree: Any) -> bytes:
    return _encode(_each_item(_unwrapped(tree, _POSITION_FIELDS), _position_item))


def position_json_of_json(text: bytes) -> bytes:
    """JSON has no defaults to undo, but its schema may gain fields as the others' do."""
    try:
        tree = msgspec.json.decode(text)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return text
    return _encode(_each_item(tree, _without_added_fields))


def note_on_defaults(tree: Any) -> str:
    """To follow the reason for rejecting a record of prices, in case its producer meant a zero."""
    items = _unwrapped(tree, _FIELDS_WITHOUT_RANGE)
    tables = [item for item in (items if type(items) is list else [items]) if type(item) is dict]
    names = [name for name in _AMOUNTS if any(table.get(name) is DEFAULT for table in tables)]
    if not names:
        return ""
    return f". A default of 0 counts as not set ({', '.join(names)}); make such a field optional, or null by default"


def _each_item(tree: Any, translate: Callable[[_Item], _Item]) -> Any:
    if type(tree) is list:
        return [translate(item) if type(item) is dict else item for item in tree]
    return translate(tree) if type(tree) is dict else tree


def _unwrapped(tree: Any, known: Collection[str]) -> Any:
    """Protobuf has no bare array, so a record with one list and none of our fields stands for that list."""
    if type(tree) is not dict or "symbol" in tree or "portfolio" in tree:
        return tree
    lists = [value for value in tree.values() if type(value) is list]
    has_own_fields = any(name in known and type(value) is not list for name, value in tree.items())
    return lists[0] if len(lists) == 1 and not has_own_fields else tree


def _set_fields(item: _Item, known: Collection[str]) -> _Item:
    """JSON would write a number that is not finite as null, which has a meaning. As text, it is rejected."""
    fields = {}
    for name, value in item.items():
        if value is not None and value is not DEFAULT and name in known:
            fields[name] = str(value) if type(value) is float and not math.isfinite(value) else value
    return fields


def _price_item(item: _Item) -> _Item:
    fields = _set_fields(item, _PRICE_FIELDS)
    if "price" in fields:
        return fields
    if type(fields.get("terms")) is dict:
        fields["terms"] = _set_fields(fields["terms"], known=fields["terms"])
    if ("bid" in fields or "ask" in fields) and DEFAULT in (item.get("bid"), item.get("ask")):
        fields = {"bid": 0, "ask": 0} | fields  # a quote with one side, which is counted and gives no price
    if fields.get("delisted") and item.get("payout") is DEFAULT:
        fields["payout"] = "either nothing or the last price"  # so it is rejected
    if _withdraws_close(item):
        fields["close"] = None
    return fields


def _withdraws_close(item: _Item) -> bool:
    """Not if it could as well take back a delisting, or a dividend or roll by a size of zero; nor if a field that is
    not ours has a fraction, which may be the close under a new name.
    """
    if any(type(value) is float for name, value in item.items() if name not in _FIELDS_WITHOUT_RANGE):
        return False
    has_null_close = "close" in item and item["close"] is None
    may_cancel_action = item.get("delisted") is False or DEFAULT in (item.get("dividend"), item.get("roll"))
    return item.get("correction") is True and has_null_close and not may_cancel_action


def _position_item(item: _Item) -> _Item:
    fields = _without_added_fields(_set_fields(item, known=item))
    names_holding = "symbol" in fields or "currency" in fields
    if names_holding and item.get("quantity") is DEFAULT:
        fields["quantity"] = 0
    if item.get("positions") is DEFAULT and not any(name in item for name in _OTHER_FORMS):
        fields["positions"] = {}  # the only thing that this schema can mean
    return fields


def _without_added_fields(item: _Item) -> _Item:
    """A field that we do not know is left in, to be rejected, only if the holdings could be wrong without it."""
    return {name: value for name, value in item.items() if name in _POSITION_FIELDS or _may_matter(name, value, item)}


def _may_matter(name: str, value: Any, item: _Item) -> bool:
    if not value or value == "false":
        return False
    meant = _field_meant_by(name)
    is_misspelt = meant is not None and item.get(meant) is None
    return is_misspelt or not _words_of(name).isdisjoint(_CHANGES_OF_MEANING) or _may_be_holdings(value)


@lru_cache(maxsize=256)
def _field_meant_by(name: str) -> str | None:
    if name.lower().startswith(_QUANTITIES) or not _words_of(name).isdisjoint(_QUANTITIES):
        return "quantity"
    name = name[:100].lower()
    return next(iter(difflib.get_close_matches(name, sorted(_POSITION_FIELDS), n=1, cutoff=0.85)), None)


def _words_of(name: str) -> set[str]:
    """Of a name such as is_short or positionSide, in lower case."""
    return {word.lower() for word in _WORD.findall(name[:100])}


def _may_be_holdings(value: Any) -> bool:
    """A table of numbers, or a list of tables with a number."""
    if type(value) is dict:
        return all(type(each) in (int, float) for each in value.values())
    tables = [each for each in value if type(each) is dict] if type(value) is list else []
    return any(type(each) in (int, float) for table in tables for each in table.values())
