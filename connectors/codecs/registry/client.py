"""Fetching a schema, and all that it refers to, through Confluent's API."""

from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec

from ....config.registry import RegistrySettings
from ...failures import RegistryFailed, RegistryUnavailable
from ...http_client import Answer
from .connection import Connection
from .trees import BadSchema

MAX_SCHEMA_BYTES = 1 << 20  # with all that it refers to
MAX_REFERENCES = 100
_MAX_ANSWER_BYTES = 4 * MAX_SCHEMA_BYTES  # a schema grows when it is quoted in JSON
_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403  # the registry's own codes
_TOO_LARGE = f"it is larger than {MAX_SCHEMA_BYTES} bytes, with all that it refers to"


class UnknownSchema(ValueError):
    """The registry itself says that it does not have a schema. It may have it later."""


class Referenced(NamedTuple):
    """A schema that another needs, under the name by which that one knows it."""

    name: str
    text: str


class Schema(NamedTuple):
    """All that is needed to read the records of one id."""

    format: str  # AVRO, PROTOBUF or JSON
    text: str
    references: tuple[Referenced, ...] = ()  # direct or not, each after those that it needs

    @property
    def size(self) -> int:
        return len(self.text) + sum(len(each.text) for each in self.references)


class _Reference(msgspec.Struct):
    """As the API has it."""

    name: str
    subject: str
    version: int


class _Registered(msgspec.Struct, rename="camel"):
    """The API's answer with a schema."""

    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    """The API's answer without one."""

    error_code: int


class RegistryClient:
    """Owns a Connection to each node of the registry, for one thread. The node that last answered is asked first.

    Its calls raise RegistryUnavailable or RegistryFailed if no node gives a registry's answer.
    """

    def __init__(self, settings: RegistrySettings) -> None:
        self._nodes = [Connection(settings, url) for url in settings.urls]

    def close(self) -> None:
        for node in self._nodes:
            node.close()

    def probe(self) -> None:
        """Find out whether there is a registry that takes the login."""
        try:
            self._get("/schemas/types", list[str], absent_codes=())
        except RegistryFailed:  # a gateway may pass on nothing but schemas
            with suppress(BadSchema):
                self._get("/schemas/ids/1", _Registered, (_NO_SCHEMA,))

    def fetch(self, schema_id: int) -> Schema:
        """Raises UnknownSchema or BadSchema too."""
        registered = self._get(f"/schemas/ids/{schema_id}", _Registered, (_NO_SCHEMA,))
        if registered is None:
            raise UnknownSchema(f"the registry has no schema {schema_id}")
        schema = Schema(registered.schema_type or "AVRO", registered.schema)
        if schema.format == "JSON":  # which is read without its schema
            return Schema("JSON", "")
        if schema.size > MAX_SCHEMA_BYTES:
            raise BadSchema(_TOO_LARGE)
        return self._with_references(schema, registered, schema_id, seen=set())

    def _with_references(self, schema: Schema, referrer: _Registered, schema_id: int, seen: set[object]) -> Schema:
        for reference in referrer.references or []:
            # Protobuf imports a file by its name. Avro may name several types of one version.
            identity = reference.name if schema.format == "PROTOBUF" else (reference.subject, reference.version)
            if identity in seen:
                continue
            seen.add(identity)
            if len(seen) > MAX_REFERENCES:
                raise BadSchema(f"it refers to more than {MAX_REFERENCES} others")
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}?deleted=true"
            registered = self._get(path, _Registered, (_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA))
            if registered is None:
                missing = f"version {reference.version} of {reference.subject[:100]!r}"
                raise UnknownSchema(f"the registry has no {missing}, to which schema {schema_id} refers")
            schema = self._with_references(schema, registered, schema_id, seen)
            schema = schema._replace(references=(*schema.references, Referenced(reference.name, registered.schema)))
            if schema.size > MAX_SCHEMA_BYTES:
                raise BadSchema(_TOO_LARGE)
        return schema

    def _get(self, path: str, form: Any, absent_codes: tuple[int, ...]) -> Any:
        """None if the registry answers with one of those codes."""
        errors: list[Exception] = []
        for node in self._nodes:
            try:
                content = _content(node, node.get(path, _MAX_ANSWER_BYTES), form, absent_codes)
            except (RegistryUnavailable, RegistryFailed) as error:
                errors.append(error)
            else:
                self._nodes = [node, *(other for other in self._nodes if other is not node)]
                return content
        raise next((error for error in errors if isinstance(error, RegistryFailed)), errors[0])


def _content(node: Connection, answer: Answer, form: Any, absent_codes: tuple[int, ...]) -> Any:
    is_cut_off = len(answer.body) > _MAX_ANSWER_BYTES
    if is_cut_off and answer.status == 200 and answer.body.startswith(b"{") and b'"schema"' in answer.body:
        raise BadSchema(_TOO_LARGE)
    try:
        if answer.status == 200:
            return msgspec.json.decode(answer.body, type=form)
        if msgspec.json.decode(answer.body, type=_Refusal).error_code in absent_codes:
            return None
    except (ValueError, msgspec.DecodeError, RecursionError):
        pass
    raise node.not_a_registry(f"answered {answer.status} with some other content")
