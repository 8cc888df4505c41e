"""The table inside a JSON document, as web services and pandas write them.

It may be a list of records or of rows, an object keyed by date, or lists that are its columns; at any depth, and
perhaps one for each symbol.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .problems import Problem
from .table import NO_LINE, Row, Table, to_cell
from .time_cells import is_time
from .vocabulary import TIME_ROLES, role_of

_DEEPEST = 6
_KEYS_TO_JUDGE = 5
_COLUMN_NAMES = ("columns", "column_names", "fields")
_VALUE = "value"  # the name of a number that has none
_LINE = 1  # of every row: a document's lines mean nothing

_Record = dict[str, Any]


class _Found(NamedTuple):
    """Records, and the keys that lead to them."""

    path: tuple[str, ...]
    records: list[_Record]
    is_named: bool = True  # or else the fields are just numbered


def document_table(document: Any) -> Table | None:
    """None for a plain record or a list of them. Raises Problem if it holds several tables that do not go together."""
    if _is_list_of(document, dict):
        return None
    tables = [found for found in _find(document, ()) if _has_times(found.records)]
    if not tables:
        return None
    found = tables[0] if len(tables) == 1 else _joined(tables)
    names = list({name: None for record in found.records for name in record})

    def rows() -> Iterator[Row]:
        if found.is_named:
            yield NO_LINE, list(names)
        for record in found.records:
            yield _LINE, [to_cell(record.get(name)) for name in names]

    table = Table(rows)
    return table.noting(f"read the table at {'.'.join(found.path)!r}") if found.path else table


def _is_list_of(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(member, kind) for member in node)


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 1 and not any(isinstance(each, dict | list) for each in node)


def _is_keyed_by_time(node: Any) -> bool:
    if not isinstance(node, dict) or not node:
        return False
    keys = [key for key, _ in zip(node, range(_KEYS_TO_JUDGE), strict=False)]
    return all(is_time(key, allow_numbers=len(key) > len("20240131")) for key in keys)


def _has_times(records: list[_Record]) -> bool:
    """Whether there is a time in the first record, and something beside it."""
    first = records[0]
    times = [value for value in first.values() if is_time(value, allow_numbers=len(str(value)) > len("20240131"))]
    return bool(times) and len(first) > 1


def _find(node: Any, path: tuple[str, ...]) -> Iterator[_Found]:
    if len(path) > _DEEPEST:
        return
    if _is_keyed_by_time(node):
        yield _Found(path, [{"date": key} | _flattened(value) for key, value in node.items()])
    elif _is_list_of(node, list):
        yield _Found(path, [{str(index): value for index, value in enumerate(row)} for row in node], is_named=False)
    elif _is_list_of(node, dict) and len(node) == 1 and _columns_within(node[0], depth=0):
        yield from _find(node[0], path)
    elif _is_list_of(node, dict):
        yield _Found(path, list(map(_flattened, node)))
    elif isinstance(node, dict):
        yield from _find_in_object(node, path)


def _find_in_object(node: _Record, path: tuple[str, ...]) -> Iterator[_Found]:
    names = next((node[key] for key in _COLUMN_NAMES if _is_list_of(node.get(key), str)), None)
    if names is not None and _is_list_of(node.get("data"), list):
        index = node.get("index") if _is_column(node.get("index")) else []
        records = [dict(zip(names, row, strict=False)) for row in node["data"]]
        for record, time in zip(records, index, strict=False):  # pyright: ignore[reportArgumentType]
            if _has_times([{"date": time, _VALUE: 0}]):
                record["date"] = time
        yield _Found((*path, "data"), records)
        return

    own_columns = [key for key, value in node.items() if _is_column(value) and _has_times([{key: value[0], "": 0}])]
    if own_columns:
        length = len(node[own_columns[0]])
        columns = {name: values for name, values in _columns_within(node, depth=0).items() if len(values) == length}
        yield _Found(path, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
        return
    for key, value in node.items():
        yield from _find(value, (*path, key))


def _columns_within(node: Any, depth: int) -> dict[str, list[Any]]:
    """By name: the lists of plain values in an object, or in those inside it."""
    columns = {}
    if isinstance(node, list) and len(node) == 1:
        return _columns_within(node[0], depth + 1) if depth < _DEEPEST else {}
    if isinstance(node, dict) and depth < _DEEPEST:
        for key, value in node.items():
            columns |= {key: value} if _is_column(value) else _columns_within(value, depth + 1)
    return columns


def _flattened(record: Any) -> _Record:
    """With the fields of an object inside it, as in {"time": ..., "mid": {"o": ...}}. Of several, each has its key."""
    if not isinstance(record, dict):
        return {_VALUE: record}
    inner = {key: value for key, value in record.items() if isinstance(value, dict)}
    flat = {key: value for key, value in record.items() if key not in inner}
    for key, fields in inner.items():
        flat |= {
            name if len(inner) == 1 and name not in flat else f"{key}.{name}": each for name, each in fields.items()
        }
    return flat


def _joined(tables: list[_Found]) -> _Found:
    """Tables under the keys of one object: each is a column if it has one value for each time, and else a symbol's."""
    parents = {found.path[:-1] for found in tables}
    shapes = {(found.is_named, frozenset(found.records[0])) for found in tables}
    if len(parents) > 1 or len(shapes) > 1:
        return _by_far_the_longest(tables)
    parent = tables[0].path[:-1]

    if not any(len(record) != 2 for found in tables for record in found.records):
        time_name, value_name = _time_and_value(tables[0].records[0])
        by_time: dict[str, _Record] = {}
        for found in tables:
            for record in found.records:
                time = record.get(time_name)
                by_time.setdefault(str(time), {"date": time})[found.path[-1]] = record.get(value_name)
        return _Found(parent, list(by_time.values()))
    symbol_name = "symbol" if tables[0].is_named else "-1"
    records = [{symbol_name: found.path[-1]} | record for found in tables for record in found.records]
    return _Found(parent, records, tables[0].is_named)


def _time_and_value(record: _Record) -> tuple[str, str]:
    first, second = record
    return (second, first) if role_of(second) in TIME_ROLES else (first, second)


def _by_far_the_longest(tables: list[_Found]) -> _Found:
    """Beside the prices, there may be a few dividends or splits. Raises Problem."""
    longest, runner_up, *_ = sorted(tables, key=lambda found: -len(found.records))
    if len(longest.records) < 2 * len(runner_up.records):
        paths = [".".join(found.path) for found in (longest, runner_up)]
        raise Problem(f"the document has tables at {paths}; keep just the one with the prices")
    return longest
