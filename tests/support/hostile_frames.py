"""Schemas that are handed straight to the decoders, since a registry would refuse many of them.

Run as a script, it decodes the frames that aim at each limit under a cap on memory, and prints why each is rejected.
"""

import base64
import io
import json
import resource
import threading
from decimal import Decimal
from functools import cache

import fastavro
import psutil
from google.protobuf import descriptor_pb2, json_format

from tests.support import frames
from tests.support.frames import logical, nullable, record
from volstream.config.registry import RegistrySettings
from volstream.config.settings import Settings
from volstream.connectors.codecs.choice import codec_for
from volstream.connectors.codecs.codec import Record
from volstream.connectors.codecs.registry import avro, protobuf  # noqa: F401 (loaded before they are fuzzed or capped)
from volstream.connectors.codecs.registry.client import Schema, UnknownSchema
from volstream.connectors.codecs.registry.readers import SchemaReaders

CAP_BYTES = 160 << 20  # on top of what the process has once it has loaded
_MEGABYTE = (1 << 20) - 100
_FEEDS = {"mapped": {"items": "items"}, "keyed": {"symbol": "@key", "only": {"correction": False}}}
_UNIVERSE = {"symbols": ["A"], "topics": ["prices", *_FEEDS], "feeds": _FEEDS, "portfolios": {"desk": {}}}
_SETTINGS = Settings.model_validate({"universes": {"u": _UNIVERSE}})
_UNUSED = RegistrySettings.model_validate({"url": "http://127.0.0.1"})


class _OneSchema:
    def __init__(self, schema):
        self.schema = schema

    def fetch(self, schema_id):
        if schema_id != 1:
            raise UnknownSchema("the registry has no such schema")
        return self.schema


@cache
def given_schemas(schema):
    """In which it has the id 1."""
    schemas = SchemaReaders(_UNUSED)
    schemas._fetch_twice_if_unknown = _OneSchema(schema).fetch
    return schemas


def codecs(schemas):
    return [codec_for(_SETTINGS, "u", topic, schemas) for topic in ("prices", "risk.positions", *_FEEDS)]


def _avro(schema):
    return Schema("AVRO", json.dumps(schema))


def _proto(text):
    return Schema("PROTOBUF", text if text.lstrip().startswith("syntax") else f'syntax = "proto3"; {text}')


def _array(items):
    return {"type": "array", "items": items}


def _avro_sample(schema, value):
    payload = io.BytesIO()
    fastavro.schemaless_writer(payload, schema, value)
    return _avro(schema), payload.getvalue()


def _proto_sample(text, name, indexes, fields):
    message = json_format.ParseDict(fields, frames.proto_class(text, name)())
    descriptor = base64.b64encode(message.DESCRIPTOR.file.serialized_pb).decode()
    return Schema("PROTOBUF", descriptor), indexes + message.SerializeToString(deterministic=True)


_VARIED_PROTO = """
syntax = "proto2";
import "google/protobuf/wrappers.proto"; import "google/protobuf/struct.proto";
import "google/type/decimal.proto"; import "google/type/money.proto";
message Node {
  enum Side { BUY = 0; SELL = 1; }
  required string symbol = 1; optional sint64 time = 2; optional float price = 3; repeated Node items = 4;
  oneof amount { google.type.Decimal close = 5; google.type.Money bid = 6; google.protobuf.FloatValue ask = 7; }
  map<int32, Node> terms = 8; repeated Side sides = 9 [packed = true]; optional bytes raw = 10;
  optional google.protobuf.Struct extra = 11; optional group Part = 12 { optional Node node = 1; }
  extensions 100 to 200;
}
extend Node { optional Node more = 100; }
"""


@cache
def samples():
    """Sound schemas, each with a sound payload."""
    tick = {"symbol": "A", "time": "2024-01-02T14:30:00Z", "price": 2.5}
    prices = [
        tick,
        {"symbol": "B", "date": "2024-01-02", "correction": True},
        {"symbol": "C", "terms": {"kind": "cash"}},
    ]
    book = {"portfolio": "desk", "time": 1704205800250, "positions": {"A": 1, "B": -2}, "cash": {"EUR": 5}}
    varied = record(
        "Node",
        symbol={"type": "enum", "name": "Symbol", "symbols": ["A", "B"]},
        time=logical("long", "timestamp-nanos"),
        price=["float", frames.DECIMAL],
        close=["null", logical("fixed", "decimal", name="F", size=4, precision=9, scale=2)],
        items=_array("Node"),
        terms=({"type": "map", "values": ["null", "Node", "bytes", frames.DATE]}, {}),
        nothing=_array("null"),
    )
    leaf = {"symbol": "A", "time": 1704205800 * 10**9, "price": 1.5, "close": None, "items": [], "nothing": [None]}
    node = leaf | {"price": Decimal("1.25"), "items": [leaf], "terms": {"a": b"b", "c": 7, "d": leaf}}
    twig = {"symbol": "A", "time": 1704205800, "price": 1.5, "close": {"value": "1.5"}, "sides": ["SELL"]}
    branch = twig | {"items": [twig], "terms": {"1": twig}, "extra": {"a": [1, None]}, "part": {"node": twig}}
    return [
        _avro_sample(frames.AVRO_PRICE, frames.as_avro(tick)),
        _avro_sample(_array(frames.AVRO_PRICE), frames.as_avro(prices)),
        _avro_sample(frames.AVRO_POSITION, frames.as_avro(book)),
        _avro_sample(varied, node),
        _proto_sample(frames.PROTO, "desk.Price", b"\0", frames.as_proto(tick)),
        _proto_sample(frames.PROTO, "desk.Prices", b"\2\2", {"items": list(map(frames.as_proto, prices))}),
        _proto_sample(frames.PROTO, "desk.Book.Position", b"\4\4\0", frames.as_proto(book)),
        _proto_sample(_VARIED_PROTO, "Node", b"\0", branch),
        (Schema("JSON", ""), json.dumps(prices).encode()),
        (Schema("JSON", ""), json.dumps(book | {"trader": [{"desk": "a"}]}).encode()),
    ]


def _varint(number):
    low_bytes = bytearray()
    while number >= 0x80:
        low_bytes.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*low_bytes, number])


def _long(number):
    return _varint(2 * number)


def _nested_message(depth):
    body = b""
    for _ in range(depth):
        body = b"\n" + _varint(len(body)) + body
    return body


def _attacks():
    """Each has a name, words of the reason that it must get, a schema and a payload."""
    many, deep, short = "values, or too many", "nested too deeply", "ends before"
    billions = _long(2**40) + b"\0" * _MEGABYTE
    yield "nulls", many, _avro(_array("null")), billions
    yield "annotated nulls", many, _avro(_array({"type": {"type": "null"}})), billions
    yield "empty records", many, _avro(_array(record("E"))), billions
    yield "empty fixeds", "positive count of bytes", _avro(_array({"type": "fixed", "name": "F", "size": 0})), billions
    yield "empty arrays", many, _avro(_array(_array("int"))), billions
    yield "wide records", many, _avro(_array(record("W", **{f"f{k}": "null" for k in range(999)}))), billions
    yield "booleans", short, _avro(_array("boolean")), billions
    yield "empty bytes", short, _avro(_array("bytes")), billions
    yield "a map", many, _avro({"type": "map", "values": "null"}), billions
    yield "a long string", short, _avro("string"), billions
    yield "long bytes", short, _avro("bytes"), _long(2**62)
    yield "a huge fixed", short, _avro({"type": "fixed", "name": "F", "size": 2**40}), b""
    doubling = record("R0", a="null")
    for level in range(1, 40):
        doubling = record(f"R{level}", a=doubling, b=f"R{level - 1}")
    yield "doubling types", many, _avro(doubling), b""
    yield "an endless type", deep, _avro(record("R", a="R")), b""
    yield "a linked list", deep, _avro(record("R", **nullable(a="R"))), b"\2" * _MEGABYTE
    arrays = "R"
    for _ in range(60):
        arrays = _array(arrays)
    yield "arrays in a recursive type", deep, _avro(record("R", a=arrays)), b"\2" * _MEGABYTE
    yield "a deep schema", "cannot be used", Schema("AVRO", "[" * 100_000 + "]" * 100_000), b""
    yield "long names", "longer than", _avro(_array(record("R", **{"x" * 100_000: "null"}))), _long(100_000) + b"\0"
    repeated = record("T", symbol="string", terms=_array(record("R", **{"x" * 200: "boolean"})))
    yield "repeated names", "", _avro(repeated), b"\2A" + _long(80_000) + b"\1" * 80_000 + b"\0"
    decimal = record("T", symbol="string", time="long", price=frames.DECIMAL)
    yield "a huge decimal", "$.price", _avro(decimal), b"\2A\2" + _long(_MEGABYTE) + b"\x7f" * _MEGABYTE
    yield "trailing bytes", "3 bytes follow", samples()[0][0], samples()[0][1] + b"abc"
    yield "a large record", "larger than", _avro("string"), b"\0" * (1 << 20)

    fields = " ".join(f"double f{k} = {k};" for k in range(2, 3000))
    wide = _proto(f"message M {{ repeated M items = 1; {fields} }}")
    yield "wide messages", many, wide, b"\0" + b"\n\0" * (_MEGABYTE // 2)
    narrow = _proto("message M { repeated M items = 1; repeated int32 numbers = 2; string symbol = 3; }")
    yield "empty messages", many, narrow, b"\0" + b"\n\0" * (_MEGABYTE // 2)
    yield "packed numbers", many, narrow, b"\0\x12" + _varint(_MEGABYTE) + b"\1" * _MEGABYTE
    yield "nested messages", deep, narrow, b"\0" + _nested_message(80)
    yield "very nested messages", deep, narrow, b"\0" + _nested_message(20_000)
    yield "very nested wide messages", deep, wide, b"\0" + _nested_message(20_000)
    yield "nested groups", deep, narrow, b"\0" + b"\x7b" * _MEGABYTE
    yield "a long field", "does not follow", narrow, b"\0\x1a" + _varint(2**31 - 1)
    yield "many indexes", "message indexes", narrow, _long(2**30) + b"\0" * _MEGABYTE
    unnamed = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(samples()[6][0].text))
    unnamed.message_type[2].nested_type[0].nested_type[0].field[1].name = "other"
    odd_map = Schema("PROTOBUF", base64.b64encode(unnamed.SerializeToString()).decode())
    yield "a map whose value has another name", "", odd_map, b"\4\4\0"
    yield "deep text", "cannot be used", _proto("message M { " * 50_000), b"\0"
    yield "an import from outside", "cannot be used", _proto('import "../outside.proto"; message M {}'), b"\0"
    yield "deep JSON", deep, Schema("JSON", ""), b'{"a":' * 100_000


def _decode_all(attacks, results):
    for name, words, schema, payload in attacks:
        each = Record("topic", 0, 0, 0, b"A", frames.framed(1, payload))
        prices, positions, mapped, _ = codecs(given_schemas(schema))
        reasons = [prices.decode(each).reason]
        if not reasons[0].startswith("schema 1"):  # it became a tree, which each codec treats in its own way
            reasons += [positions.decode(each).reason, mapped.decode(each).reason]
        results[name] = {"expected": words, "reasons": reasons}


if __name__ == "__main__":
    attacks, results, capped = list(_attacks()), {}, threading.Event()
    thread = threading.Thread(target=lambda: capped.wait() and _decode_all(attacks, results))  # as in the service
    thread.start()
    cap = psutil.Process().memory_info().vms + CAP_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    capped.set()
    thread.join()
    print(json.dumps({"attacks": len(attacks), "results": results}))
