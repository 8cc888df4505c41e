"""Protobuf payloads: the indexes that choose a message in the schema's file, and then that message."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from google.protobuf import empty_pb2, message_factory, unknown_fields
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from . import logical_types, proto_files
from .client import Schema
from .trees import MAX_DEPTH, MAX_VALUES, Budget, Defaults, checked_name

_Convert = Callable[[Any], Any]
_Empty: Any = vars(empty_pb2)["Empty"]
_unknown_fields_of: Any = unknown_fields.UnknownFieldSet
_LENGTH_DELIMITED, _GROUP = 2, 3  # wire types
_MAP_VALUE = 2  # the number of that field, in an entry of a map
_UNCHECKED_FIELDS = 8 * MAX_VALUES  # so many take the parser some 30 MB
_BAD_INDEXES = "its message indexes name no message of its schema"


def _timestamp(message: Any) -> str:
    if not 0 <= message.nanos < 10**9:
        return "a time whose nanos are out of range"
    return logical_types.instant(message.seconds * 1_000_000 + message.nanos // 1000)


_WRAPPERS = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String")
_OF_MESSAGES: dict[str, _Convert] = {
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPERS},
    "google.protobuf.FloatValue": lambda message: logical_types.float32(message.value),
    "google.protobuf.BytesValue": lambda message: logical_types.text_of_bytes(message.value),
    "google.protobuf.Timestamp": _timestamp,
    "google.type.Date": lambda message: f"{message.year:04}-{message.month:02}-{message.day:02}",
    "google.type.Decimal": lambda message: logical_types.decimal_of_text(message.value),
    "google.type.Money": lambda message: logical_types.scaled(message.units * 10**9 + message.nanos, 9),
    "confluent.type.Decimal": lambda message: logical_types.decimal_of_bytes(message.value, message.scale),
}


class _Layout(NamedTuple):
    """How one type of message becomes a table."""

    blank: dict[str, Any]  # what each field is when it is not on the wire
    fields: dict[Any, tuple[str, _Convert | None]]  # by descriptor: its name, and any conversion


class ProtobufReader:
    """Reads the payloads of one schema. It owns a Budget, so only one thread may use it.

    Fields have the names that the schema gives them. One that can tell that it is not set is then null.
    """

    def __init__(self, schema: Schema, defaults: Defaults) -> None:
        """Raises BadSchema or RegistryFailed."""
        self._file, self._pool = proto_files.load(schema)
        self._defaults = defaults
        self._budget = Budget()
        self._classes: dict[tuple[int, ...], Any] = {}  # by message indexes
        self._layouts: dict[Any, _Layout] = {}  # by descriptor, for all that those classes can hold
        self._most_fields = 0  # of any of those

    def read(self, payload: bytes) -> Any:
        """Raises ValueError."""
        indexes, body = _split_indexes(payload)
        message_class = self._classes.get(indexes) or self._load_class(indexes)
        try:
            # The parser makes room for every field of a message, and a message can be two bytes.
            if len(body) // 2 * self._most_fields > _UNCHECKED_FIELDS:
                self._budget.start(len(body))
                self._count_unparsed(_wire_fields(body), message_class.DESCRIPTOR)
            message = message_class.FromString(body)
        except DecodeError:
            raise ValueError("it does not follow its schema, or is nested too deeply") from None
        self._budget.start(len(body))
        try:
            return self._message_conversion(message_class.DESCRIPTOR)(message)
        except (AttributeError, TypeError):
            raise ValueError("its schema gives a standard type's name to another") from None

    def _load_class(self, indexes: tuple[int, ...]) -> Any:
        """An index counts the messages in the order in which they are declared."""
        names = [self._file.package] if self._file.package else []
        declared = self._file.message_type
        for index in indexes:
            if index >= len(declared):
                raise ValueError(_BAD_INDEXES)
            names.append(declared[index].name)
            declared = declared[index].nested_type
        try:
            descriptor = self._pool.FindMessageTypeByName(".".join(names))
            self._lay_out_all(descriptor)
            self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        except (LookupError, TypeError):  # a pool takes some descriptors that protoc would never have made
            raise ValueError("its schema is not valid Protobuf") from None
        return self._classes[indexes]

    def _lay_out_all(self, outermost: Any) -> None:
        layouts = {}
        waiting = [outermost]
        while waiting:
            descriptor = waiting.pop()
            if descriptor not in layouts and descriptor not in self._layouts:
                layouts[descriptor] = self._layout(descriptor)
                waiting += [field.message_type for field in descriptor.fields if field.message_type is not None]
        self._layouts |= layouts
        self._most_fields = max(len(layout.blank) for layout in self._layouts.values())

    def _layout(self, descriptor: Any) -> _Layout:
        blank = {checked_name(field.name): self._when_absent(field) for field in descriptor.fields}
        return _Layout(blank, {field: (field.name, self._field_conversion(field)) for field in descriptor.fields})

    def _when_absent(self, field: Any) -> Any:
        if _is_map(field):
            return self._defaults.value_of(field.name, {})
        if field.is_repeated:
            return []
        if field.has_presence:
            return None
        if field.enum_type is not None:
            return field.enum_type.values[0].name
        return self._defaults.value_of(field.name, field.default_value)

    def _field_conversion(self, field: Any) -> _Convert | None:
        if _is_map(field):
            return self._map_conversion(self._value_conversion(field.message_type.fields_by_number[_MAP_VALUE]))
        convert = self._value_conversion(field)
        return self._list_conversion(convert) if field.is_repeated else convert

    def _map_conversion(self, convert: _Convert | None) -> _Convert:
        def table(entries: Any) -> dict[str, Any]:
            self._budget.spend(len(entries))
            return {str(key): convert(value) if convert else value for key, value in sorted(entries.items())}

        return table

    def _list_conversion(self, convert: _Convert | None) -> _Convert:
        def members(values: Any) -> list[Any]:
            self._budget.spend(len(values))
            return list(map(convert, values) if convert else values)

        return members

    def _value_conversion(self, field: Any) -> _Convert | None:
        if field.message_type is not None:
            return self._message_conversion(field.message_type)
        if field.enum_type is not None:
            names = {value.number: checked_name(value.name) for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        if field.type == FieldDescriptor.TYPE_FLOAT:
            return logical_types.float32
        return logical_types.text_of_bytes if field.type == FieldDescriptor.TYPE_BYTES else None

    def _message_conversion(self, descriptor: Any) -> _Convert:
        convert = _OF_MESSAGES.get(descriptor.full_name)
        if convert is None:
            return self._table

        def standard(message: Any) -> Any:
            _check_wire_types(message)
            return convert(message)

        return standard

    def _table(self, message: Any) -> dict[str, Any]:
        blank, fields = self._layouts[message.DESCRIPTOR]
        self._budget.enter(len(blank))
        _check_wire_types(message)
        table = blank.copy()
        for field, value in message.ListFields():
            if field in fields:  # or it is an extension
                name, convert = fields[field]
                table[name] = convert(value) if convert else value
        self._budget.leave()
        return table

    def _count_unparsed(self, wire_fields: Any, descriptor: Any) -> None:
        """Spend the budget on the messages that parsing would make."""
        self._budget.enter(len(descriptor.fields))
        by_number = {field.number: field for field in self._pool.FindAllExtensions(descriptor)}
        by_number |= descriptor.fields_by_number
        for wire_field in wire_fields:
            field = by_number.get(wire_field.field_number)
            if field is not None and field.message_type is not None:
                if wire_field.wire_type == _LENGTH_DELIMITED:
                    self._count_unparsed(_wire_fields(wire_field.data), field.message_type)
                elif wire_field.wire_type == _GROUP:
                    self._count_unparsed(wire_field.data, field.message_type)
        self._budget.leave()


def _is_map(field: Any) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def _wire_fields(body: bytes) -> Any:
    return _unknown_fields_of(_Empty.FromString(body))


def _check_wire_types(message: Any) -> None:
    """The parser sets a field of the wrong type aside, and its default would be read in its place."""
    set_aside = _unknown_fields_of(message)
    if len(set_aside):
        for wire_field in set_aside:
            field = message.DESCRIPTOR.fields_by_number.get(wire_field.field_number)
            if field is not None:
                raise ValueError(f"its {field.name} is not of the type that its schema says")


def _split_indexes(payload: bytes) -> tuple[tuple[int, ...], bytes]:
    """The indexes follow their count. A count of zero stands for the first message. Raises ValueError."""
    if payload.startswith(b"\0"):
        return (0,), payload[1:]
    count, position = _read_index(payload, 0)
    if not 0 < count <= MAX_DEPTH:
        raise ValueError(_BAD_INDEXES)
    indexes = []
    for _ in range(count):
        index, position = _read_index(payload, position)
        indexes.append(index)
    return tuple(indexes), payload[position:]


def _read_index(payload: bytes, start: int) -> tuple[int, int]:
    """A zigzag varint, which is odd if it is negative, and the position after it."""
    zigzag = 0
    for place, byte in enumerate(payload[start : start + 5]):
        zigzag |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            if zigzag % 2:
                break
            return zigzag // 2, start + place + 1
    raise ValueError(_BAD_INDEXES)
