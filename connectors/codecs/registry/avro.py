"""Avro payloads, read by fastavro under their writer's schema.

The library has no limits of its own: six bytes can ask it for a billion nulls, and a recursive schema can overflow its
stack. So it is given a copy of the schema in which a logical type of ours has it call back, both to convert values and
to count them against a Budget. The copy is the same on the wire.
"""

import io
import uuid
from collections.abc import Callable
from typing import Any

import fastavro
import fastavro.read
import msgspec
from fastavro.schema import SchemaParseException, UnknownType

from . import logical_types
from .client import Schema
from .trees import MAX_DEPTH, TOO_MANY_VALUES, BadSchema, Budget, Defaults, checked_name

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_OUR_TYPE = "volstream"
_MARKER = "volstream marker"  # a field of no bytes, at the start of a record; no real one can have this name
_Convert = Callable[[Any], Any]

_OF_WHOLE_NUMBERS: dict[str, _Convert] = {
    "date": logical_types.date_of_epoch_day,
    "time-millis": lambda count: logical_types.time_of_day(count * 1000),
    "time-micros": logical_types.time_of_day,
    "time-nanos": lambda count: logical_types.time_of_day(count // 1000),
    "timestamp-millis": lambda count: logical_types.instant(count * 1000),
    "timestamp-micros": logical_types.instant,
    "timestamp-nanos": lambda count: logical_types.instant(count // 1000),
    "local-timestamp-millis": lambda count: logical_types.instant(count * 1000, has_zone=False),
    "local-timestamp-micros": lambda count: logical_types.instant(count, has_zone=False),
    "local-timestamp-nanos": lambda count: logical_types.instant(count // 1000, has_zone=False),
}
# Kafka Connect and Debezium name a type in `connect.name`. Debezium's timestamps are of columns that have no zone.
_CONNECT_TYPES = {
    "org.apache.kafka.connect.data.Date": "date",
    "org.apache.kafka.connect.data.Decimal": "decimal",
    "org.apache.kafka.connect.data.Time": "time-millis",
    "org.apache.kafka.connect.data.Timestamp": "timestamp-millis",
    "io.debezium.data.VariableScaleDecimal": "variable-decimal",
    "io.debezium.time.Date": "date",
    "io.debezium.time.Time": "time-millis",
    "io.debezium.time.MicroTime": "time-micros",
    "io.debezium.time.NanoTime": "time-nanos",
    "io.debezium.time.Timestamp": "local-timestamp-millis",
    "io.debezium.time.MicroTimestamp": "local-timestamp-micros",
    "io.debezium.time.NanoTimestamp": "local-timestamp-nanos",
}
_EMPTY_DEFAULTS = (0, "", {}, "\0")  # false equals the first, and the last is a decimal's zero
_ZERO_TIMES = (logical_types.ZERO_TIME, logical_types.ZERO_DATE)


def _call_back(value: Any, writer_type: Any, _reader_type: Any) -> Any:
    return writer_type["convert"](value)


for _kind in (*_PRIMITIVES, "record", "array", "map", "fixed"):
    fastavro.read.LOGICAL_READERS[f"{_kind}-{_OUR_TYPE}"] = _call_back


class AvroReader:
    """Reads the payloads of one schema. It owns a Budget, so only one thread may use it."""

    def __init__(self, schema: Schema, defaults: Defaults) -> None:
        """Raises BadSchema."""
        self._budget = Budget()
        try:
            self._parsed = _parse(schema, _Instrumenter(self._budget, defaults))
        except UnknownType as error:
            raise BadSchema(f"it does not define the type {error}") from None
        except (SchemaParseException, msgspec.DecodeError, RecursionError) as error:
            raise BadSchema(f"it is not valid Avro: {error}") from None
        except (LookupError, TypeError, AttributeError) as error:
            raise BadSchema(f"it is not valid Avro: a part is missing or of the wrong kind ({error})") from None

    def read(self, payload: bytes) -> Any:
        """Raises ValueError."""
        self._budget.start(len(payload))
        stream = io.BytesIO(payload)
        try:
            whole: Any = fastavro.schemaless_reader(stream, self._parsed)
        except EOFError:
            raise ValueError("it ends before its schema does") from None
        except (IndexError, OverflowError, UnicodeDecodeError):
            raise ValueError("it does not follow its schema") from None
        except ValueError as error:
            if "FASTAVRO_MAX_" in str(error):  # it advises raising a limit of its own, and the budget is lower still
                raise ValueError(TOO_MANY_VALUES) from None
            raise
        if stream.tell() < len(payload):
            raise ValueError(f"{len(payload) - stream.tell()} bytes follow where its schema ends")
        return whole["payload"]


def _parse(schema: Schema, instrumenter: "_Instrumenter") -> Any:
    referenced = [instrumenter.copy(msgspec.json.decode(each.text)) for each in schema.references]
    own = instrumenter.copy(msgspec.json.decode(schema.text))
    instrumenter.mark_records()
    named_types: dict[str, Any] = {}
    for each in referenced:
        fastavro.parse_schema(each, named_types)
    # The library would parse any schema but a record's again for each payload.
    whole = {"type": "record", "name": "_volstream_payload", "fields": [{"name": "payload", "type": own}]}
    return fastavro.parse_schema(whole, named_types)


class _Instrumenter:
    """Copies types, keeping only what decides their bytes, and adding the calls back."""

    def __init__(self, budget: Budget, defaults: Defaults) -> None:
        self._budget = budget
        self._defaults = defaults
        self._records: list[dict[str, Any]] = []
        self._reuses_types = False

    def copy(self, original: Any, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise BadSchema("it is nested too deeply")
        if isinstance(original, list):
            return [self.copy(branch, depth + 1) for branch in original]
        if isinstance(original, str):
            original = {"type": original}
        kind = original["type"]
        if not isinstance(kind, str):
            return self.copy(kind, depth + 1)
        if kind in _PRIMITIVES:
            return _calling({"type": kind}, _conversion(original)) or kind
        if kind in ("array", "map"):
            return self._collection(original, depth)
        if kind in ("record", "error"):
            return self._record(original, depth)
        if kind == "enum":
            return _named(original) | {"symbols": [checked_name(symbol) for symbol in original["symbols"]]}
        if kind == "fixed":
            return self._fixed(original)
        self._reuses_types = True
        return kind

    def mark_records(self) -> None:
        """Only by naming a type can data nest deeper than its schema. Then each record says when it starts and ends."""
        if not self._reuses_types:
            return
        for record in self._records:
            record["fields"].insert(0, {"name": _MARKER, "type": _calling({"type": "null"}, self._enter)})
            record["convert"] = self._leaving(record["convert"])

    def _enter(self, _: None) -> None:
        self._budget.enter(0)

    def _leaving(self, convert: _Convert) -> _Convert:
        def leave(record: dict[str, Any]) -> Any:
            self._budget.leave()
            del record[_MARKER]
            return convert(record)

        return leave

    def _counted(self, value: Any) -> Any:
        self._budget.spend(1)
        return value

    def _collection(self, original: dict[str, Any], depth: int) -> Any:
        key = "items" if original["type"] == "array" else "values"
        members = self.copy(original[key], depth + 1)
        if members == "null":  # these take no bytes, so they cannot be counted afterwards
            members = _calling({"type": "null"}, self._counted)

        def count(collection: Any) -> Any:
            self._budget.spend(len(collection) + 1)
            return collection

        return _calling({"type": original["type"], key: members}, count)

    def _fixed(self, original: dict[str, Any]) -> Any:
        size = original["size"]
        if type(size) is not int or size < 1:  # only some versions of the library would take a size of 0
            raise BadSchema("the size of a fixed is not a positive count of bytes")
        convert = _conversion(original) or logical_types.text_of_bytes
        return _calling(_named(original) | {"size": size}, lambda raw: self._counted(convert(raw)))

    def _record(self, original: dict[str, Any], depth: int) -> Any:
        originals = original["fields"]
        names = [checked_name(field["name"]) for field in originals]
        if len({*names, _MARKER}) <= len(names):
            raise BadSchema("a record has two fields of one name")
        if _is_variable_decimal(original):
            fields = [{"name": field["name"], "type": field["type"]} for field in originals]
            convert = self._variable_decimal
        else:
            fields = [{"name": field["name"], "type": self.copy(field["type"], depth + 1)} for field in originals]
            convert = self._finishing(originals)
        record = _calling(_named(original) | {"type": "record", "fields": fields}, convert)
        self._records.append(record)
        return record

    def _variable_decimal(self, record: dict[str, Any]) -> Any:
        return self._counted(logical_types.decimal_of_bytes(record["value"], record["scale"]))

    def _finishing(self, fields: list[dict[str, Any]]) -> _Convert:
        """What counts a record, and puts stand-ins for its defaults. A boolean that cannot be null has one of false."""
        stand_ins = {}
        for field in fields:
            default = field.get("default", False if field["type"] == "boolean" else None)
            if default in _EMPTY_DEFAULTS:
                stand_ins[field["name"]] = self._defaults.value_of(field["name"], default)
        value_count = len(fields) + 1
        spend = self._budget.spend

        def finish(record: dict[str, Any]) -> dict[str, Any]:
            spend(value_count)
            for name, stand_in in stand_ins.items():
                value = record[name]
                if value is not None and (not value or value in _ZERO_TIMES):
                    record[name] = stand_in
            return record

        return finish


def _calling(avro_type: dict[str, Any], convert: _Convert | None) -> Any:
    """The type, made to call `convert` on each of its values; None if there is nothing to call."""
    return None if convert is None else avro_type | {"logicalType": _OUR_TYPE, "convert": convert}


def _named(original: dict[str, Any]) -> dict[str, Any]:
    return {key: original[key] for key in ("type", "name", "namespace") if key in original}


def _logical_type(original: dict[str, Any]) -> str | None:
    return original.get("logicalType") or _CONNECT_TYPES.get(original.get("connect.name", ""))


def _is_variable_decimal(record: dict[str, Any]) -> bool:
    layout = [(field["name"], field["type"]) for field in record["fields"]]
    return _logical_type(record) == "variable-decimal" and layout == [("scale", "int"), ("value", "bytes")]


def _conversion(original: dict[str, Any]) -> _Convert | None:
    """For a primitive or a fixed. A logical type that is not known, or does not suit, is ignored, as Avro asks."""
    kind = original["type"]
    logical_type = _logical_type(original)
    if kind in ("int", "long"):
        return _OF_WHOLE_NUMBERS.get(logical_type or "")
    if kind == "float":
        return logical_types.float32
    if kind in ("bytes", "fixed") and logical_type == "decimal":
        scale = _scale(original)
        return lambda raw: logical_types.decimal_of_bytes(raw, scale)
    if kind == "fixed" and logical_type == "uuid" and original["size"] == 16:
        return lambda raw: str(uuid.UUID(bytes=raw))
    return logical_types.text_of_bytes if kind == "bytes" else None


def _scale(decimal: dict[str, Any]) -> int:
    scale = decimal.get("scale", decimal.get("connect.parameters", {}).get("scale", 0))
    try:
        return int(str(scale))
    except ValueError:
        raise BadSchema("the scale of a decimal is not a whole number") from None
