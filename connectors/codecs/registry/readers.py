"""The reader of each schema id: fetched when its first record comes, and then kept."""

import math
import time
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from ....config.registry import RegistrySettings
from ...failures import RegistryFailed, RegistryUnavailable
from .client import RegistryClient, Schema, UnknownSchema
from .trees import BadSchema, Defaults, PayloadReader

_MOST_SCHEMAS = 1000
_MOST_SCHEMA_BYTES = 8 << 20
_LAST_ID = 2**31 - 1
_LONGEST_WAIT_SECONDS = 300  # after which an outage is reported as a failure
_PAUSE_SECONDS = 0.5  # before an unknown id is asked for again
_SECONDS_BETWEEN_PAUSES = 30

# Registries count their ids up from a small number, while nearly all ids that come of garbage are far above it.
_FIRST_FAR_ID = 2**24
_FAR_MISSES_AT_ONCE = 100
_FAR_MISSES_PER_SECOND = 2


class _Format(NamedTuple):
    """A binary format. Its extra, and its module here, have the same name."""

    extra: str
    reader_class: str
    libraries: tuple[str, ...]


_FORMATS = {
    "AVRO": _Format("avro", "AvroReader", ("fastavro",)),
    "PROTOBUF": _Format("protobuf", "ProtobufReader", ("google.protobuf", "google.type", "grpc_tools")),
}


class _Entry(NamedTuple):
    """What a schema came to. JSON has neither a reader nor a fault."""

    reader: PayloadReader | None
    fault: str | None = None
    size_bytes: int = 0


_Key = tuple[int, Defaults]


def missing_extras() -> list[str]:
    return [each.extra for each in _FORMATS.values() if not all(map(_is_installed, each.libraries))]


def _is_installed(library: str) -> bool:
    try:
        return find_spec(library) is not None
    except ModuleNotFoundError:  # of its parent
        return False


def reader_of(schema: Schema, defaults: Defaults) -> PayloadReader | None:
    """None for JSON. Raises BadSchema or RegistryFailed."""
    if schema.format == "JSON":
        return None
    if schema.format not in _FORMATS:
        raise BadSchema(f"its format, {schema.format[:20]!r}, is not Avro, Protobuf or JSON")
    extra, reader_class, _ = _FORMATS[schema.format]
    if extra in missing_extras():
        raise RegistryFailed(f"a record is in {extra.title()}; install volstream with its extra, volstream[{extra}]")
    return getattr(import_module(f".{extra}", __package__), reader_class)(schema, defaults).read


class SchemaReaders:
    """Owns one universe's client of the registry, and the readers of the schemas that it has fetched. Close it.

    A schema never changes under its id, so the registry is needed only for an id that is new here. That it has no such
    id holds only for the records that were read before it was asked, since a producer registers before it sends.
    """

    def __init__(self, settings: RegistrySettings) -> None:
        self._client = RegistryClient(settings)
        self._entries: dict[_Key, _Entry] = {}  # the oldest first
        self._unknown: dict[int, str] = {}  # by id, the reason
        self._awaited: _Key | None = None
        self._awaited_since = 0.0  # these are by `time.monotonic`
        self._next_pause_at = -math.inf
        self._counted_to = time.monotonic()
        self._far_misses_left = float(_FAR_MISSES_AT_ONCE)
        self._has_far_ids = False

    def close(self) -> None:
        self._client.close()

    def forget_unknown_ids(self) -> None:
        """Call it when more records have been read."""
        self._unknown.clear()

    def retry(self) -> None:
        """If the last fetch raised RegistryUnavailable or RegistryFailed, make it again. It may raise either again."""
        if self._awaited is not None:
            self._fetch(self._awaited)

    def reader(self, schema_id: int, defaults: Defaults) -> PayloadReader | None:
        """None for JSON. Raises ValueError to reject the record; RegistryUnavailable or RegistryFailed to keep it."""
        key = (schema_id, defaults)
        entry = self._entries.get(key)
        if entry is None and schema_id not in self._unknown:
            self._refuse_garbage(schema_id)
            entry = self._fetch(key)
        if entry is None:
            raise ValueError(self._unknown[schema_id])
        if entry.fault is not None:
            raise ValueError(entry.fault)
        return entry.reader

    def _refuse_garbage(self, schema_id: int) -> None:
        """Asking about each record of a flood would stall the stream. Raises ValueError."""
        if schema_id > _LAST_ID:
            raise ValueError(f"no registry has an id as large as {schema_id}")
        if schema_id < _FIRST_FAR_ID or self._has_far_ids:
            return
        now = time.monotonic()
        earned = (now - self._counted_to) * _FAR_MISSES_PER_SECOND
        self._far_misses_left = min(self._far_misses_left + earned, _FAR_MISSES_AT_ONCE)
        self._counted_to = now
        if self._far_misses_left < 1:
            raise ValueError(f"the schema id {schema_id} is one of a flood that are far above any of the registry's")

    def _fetch(self, key: _Key) -> _Entry | None:
        if self._awaited is None:
            self._awaited_since = time.monotonic()
        self._awaited = key
        try:
            entry = self._make_entry(*key)
        except RegistryUnavailable as error:
            if time.monotonic() - self._awaited_since < _LONGEST_WAIT_SECONDS:
                raise
            remedy = "restore it, or check schema_registry.url"
            raise RegistryFailed(f"for over {_LONGEST_WAIT_SECONDS} s, {error}; {remedy}") from None
        self._awaited = None
        if entry is not None:
            self._keep(key, entry)
        return entry

    def _make_entry(self, schema_id: int, defaults: Defaults) -> _Entry | None:
        try:
            schema = self._fetch_twice_if_unknown(schema_id)
            return _Entry(reader_of(schema, defaults), size_bytes=schema.size)
        except UnknownSchema as error:
            self._unknown[schema_id] = str(error)
            if schema_id >= _FIRST_FAR_ID:
                self._far_misses_left -= 1
            return None
        except ValueError as error:  # BadSchema, or a library's own
            return _Entry(None, f"schema {schema_id} cannot be used: {str(error)[:300]}")

    def _fetch_twice_if_unknown(self, schema_id: int) -> Schema:
        """A node may be a moment behind the one that took a new schema. Pauses are few, or garbage would stall."""
        try:
            return self._client.fetch(schema_id)
        except UnknownSchema:
            if time.monotonic() < self._next_pause_at:
                raise
        self._next_pause_at = time.monotonic() + _SECONDS_BETWEEN_PAUSES
        time.sleep(_PAUSE_SECONDS)
        return self._client.fetch(schema_id)

    def _keep(self, key: _Key, entry: _Entry) -> None:
        schema_id, _ = key
        self._has_far_ids = self._has_far_ids or schema_id >= _FIRST_FAR_ID
        self._entries[key] = entry
        size_bytes = sum(each.size_bytes for each in self._entries.values())
        while len(self._entries) > _MOST_SCHEMAS or size_bytes > _MOST_SCHEMA_BYTES:
            size_bytes -= self._entries.pop(next(iter(self._entries))).size_bytes
