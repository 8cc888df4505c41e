"""Native records as users' producers write them: with confluent-kafka's serializers, in each format."""

import datetime
import json
import tempfile
import uuid
from decimal import Decimal
from functools import cache
from pathlib import Path

import grpc_tools
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.type import date_pb2
from grpc_tools import protoc

JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Record"}


def record(name, /, **types):
    """An Avro record. A field that is given as a tuple has a type and a default."""
    fields = [
        {"name": key, "type": each[0], "default": each[1]} if isinstance(each, tuple) else {"name": key, "type": each}
        for key, each in types.items()
    ]
    return {"type": "record", "name": name, "fields": fields}


def nullable(**types):
    return {key: (["null", each], None) for key, each in types.items()}


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


MICROS = logical("long", "timestamp-micros")
DATE = logical("int", "date")
DECIMAL = logical("bytes", "decimal", precision=38, scale=20)
AMOUNTS = {"type": "map", "values": "double"}
_DATES = {"date", "expiry", "maturity"}
_TERMS = record(
    "Terms",
    **nullable(kind="string", currency="string", multiplier="double"),
    **nullable(underlying="string", right="string", strike="double", expiry=DATE),
    **nullable(coupon="double", maturity=DATE, curve="string"),
)
_NUMBERS = dict.fromkeys(["price", "close", "bid", "ask", "split", "dividend", "roll", "payout"], "double")
_NUMBERS |= dict.fromkeys(["open", "high", "low", "realised_variance"], "double")
AVRO_PRICE = record(
    "Price",
    symbol="string",
    correction=("boolean", False),
    **nullable(time=MICROS, date=DATE, delisted="boolean", renamed="string", terms=_TERMS, **_NUMBERS),
)
AVRO_POSITION = record(
    "Position",
    portfolio="string",
    **nullable(universe="string", time=MICROS, symbol="string", currency="string", quantity="double"),
    **nullable(positions=AMOUNTS, cash=AMOUNTS, weights=AMOUNTS, value="double"),
)
PROTO = """
syntax = "proto3";
package desk;
import "google/protobuf/timestamp.proto";
import "google/type/date.proto";
message Price {
  message Terms {
    string kind = 1; string currency = 2; double multiplier = 3; string underlying = 4; string right = 5;
    double strike = 6; google.type.Date expiry = 7; double coupon = 8; google.type.Date maturity = 9; string curve = 10;
  }
  string symbol = 1; google.protobuf.Timestamp time = 2; google.type.Date date = 3;
  optional double price = 4; optional double close = 5; double bid = 6; double ask = 7; double split = 8;
  optional double dividend = 9; optional double roll = 10; optional double payout = 11;
  bool correction = 12; optional bool delisted = 13; string renamed = 14; Terms terms = 15;
  double open = 16; double high = 17; double low = 18; double realised_variance = 19;
}
message Prices { repeated Price items = 1; }
message Book {
  message Position {
    string portfolio = 1; string universe = 2; google.protobuf.Timestamp time = 3; string symbol = 4;
    string currency = 5; double quantity = 6; map<string, double> positions = 7; map<string, double> cash = 8;
    map<string, double> weights = 9; double value = 10;
  }
  repeated Position positions = 1;
}
"""


@cache
def proto_pool(text, *imports):
    """`imports` are pairs of a file's name and its text."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in (("own.proto", text), *imports):
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(content)
        paths = [folder, Path(grpc_tools.__file__).with_name("_proto"), Path(date_pb2.__file__).parents[2]]
        options = [*(f"-I{path}" for path in paths), "--include_imports", f"--descriptor_set_out={folder}/out"]
        assert protoc.main(["protoc", *options, "own.proto"]) == 0
        files = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.AddSerializedFile(file.SerializeToString())
    return pool


def proto_class(text, name, *imports):
    return message_factory.GetMessageClass(proto_pool(text, *imports).FindMessageTypeByName(name))


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def _datetime(time):
    if isinstance(time, str):
        return datetime.datetime.fromisoformat(time)
    return datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(milliseconds=time)


def as_avro(native, decimals=()):
    """A native record, or a list of them, with Python's own types. A number for a time is in milliseconds."""
    if isinstance(native, list):
        return [as_avro(each, decimals) for each in native]
    forms = {"time": _datetime, "terms": as_avro} | dict.fromkeys(_DATES, datetime.date.fromisoformat)
    forms |= dict.fromkeys(decimals, lambda number: Decimal(repr(number)))
    return {key: forms[key](value) if key in forms else value for key, value in native.items()}


def as_proto(native):
    """The same, in the JSON form of Protobuf."""
    fields = dict(native)
    if "time" in fields:
        fields["time"] = _datetime(fields["time"]).isoformat()
    for key in fields.keys() & _DATES:
        fields[key] = dict(zip(("year", "month", "day"), map(int, fields[key].split("-")), strict=True))
    if "terms" in fields:
        fields["terms"] = as_proto(fields["terms"])
    return fields


class Producers:
    """Makes functions from a record to its frame. Each registers its schema, under a subject of its own or `topic`."""

    def __init__(self, url):
        self.client = SchemaRegistryClient({"url": url})

    def _writer(self, serializer, topic):
        context = SerializationContext(topic or uuid.uuid4().hex, MessageField.VALUE)
        return lambda value: serializer(value, context)

    def avro(self, schema, references=(), topic=None):
        return self._writer(AvroSerializer(self.client, Schema(json.dumps(schema), "AVRO", list(references))), topic)

    def json(self, topic=None, **schema):
        return self._writer(JSONSerializer(json.dumps(JSON_SCHEMA | schema), self.client), topic)

    def protobuf(self, text, name, *imports, topic=None):
        message_class = proto_class(text, name, *imports)
        write = self._writer(ProtobufSerializer(message_class, self.client, {"use.deprecated.format": False}), topic)
        return lambda fields: write(json_format.ParseDict(fields, message_class()))

    def register(self, text, kind, references=()):
        """As text, which is how Java's serializers do it. Returns its id, and a reference to it by some name."""
        subject = f"shared/{uuid.uuid4().hex}"
        schema_id = self.client.register_schema(subject, Schema(text, kind, list(references)))
        return schema_id, lambda name: SchemaReference(name, subject, 1)
