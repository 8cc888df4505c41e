"""From a registry's Protobuf schema, and those that it imports, to descriptors. Text is compiled by protoc."""

import base64
import re
import subprocess
import sys
import tempfile
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message import DecodeError

from ...failures import RegistryFailed
from .client import Schema
from .trees import BadSchema

_File = Any  # a FileDescriptorProto
_descriptors: Any = descriptor_pb2  # its classes are made as it loads
_COMPILE_SECONDS = 30
_OWN_NAME = "volstream-schema.proto"
_GOOGLES_FILE = re.compile(r"google/(protobuf|type)/[a-z_]+\.proto")
_QUOTED_FILE = re.compile(r"""["']((?:google|confluent)/[a-z_/]+\.proto)["']""")

# Producers do not register Confluent's own files, nor Google's. These declare the same fields on the wire.
_DECIMAL = """
    syntax = "proto3";
    package confluent.type;
    message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
"""
_META = """
    syntax = "proto3";
    package confluent;
    import "google/protobuf/descriptor.proto";
    message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
    message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; repeated Rule rules = 4; }
    extend google.protobuf.FileOptions { Meta file_meta = 1088; }
    extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
    extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
    extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
    extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
"""
_CONFLUENTS_FILES = {
    "confluent/meta.proto": _META,
    "confluent/type/decimal.proto": _DECIMAL,
    "confluent/types/decimal.proto": _DECIMAL,
}


def load(schema: Schema) -> tuple[_File, Any]:
    """The schema's own file as it was declared, and a pool that has it. Raises BadSchema or RegistryFailed."""
    files: dict[str, _File] = {}  # by name, each after those that it imports
    for reference in schema.references:
        _add(reference.name, reference.text, files)
    _add(_OWN_NAME, schema.text, files)
    pool = descriptor_pool.DescriptorPool()
    try:
        for file in files.values():
            pool.Add(file)
        pool.FindFileByName(_OWN_NAME)
    except (TypeError, KeyError, ValueError) as error:
        raise BadSchema(f"it is not valid Protobuf: {error}") from None
    return files[_OWN_NAME], pool


def _add(name: str, text: str, files: dict[str, _File]) -> None:
    file = _from_base64(text)
    imports = _QUOTED_FILE.findall(text) if file is None else file.dependency
    for imported in imports:
        _add_standard(str(imported), files)
    if file is None:
        file = _compile(text, files)
    file.name = name
    files[name] = file


def _from_base64(text: str) -> _File | None:
    """Some registries give back the descriptor that a producer sent them, and not text."""
    try:
        descriptor = base64.b64decode(text, validate=True)
    except ValueError:
        return None
    try:
        return _descriptors.FileDescriptorProto.FromString(descriptor)
    except DecodeError:
        raise BadSchema("it is neither the text of a Protobuf file nor a descriptor of one") from None


def _add_standard(name: str, files: dict[str, _File]) -> None:
    file = None if name in files else _standard_file(name)
    if file is not None:
        for imported in file.dependency:
            _add_standard(imported, files)
        files[name] = file


def _standard_file(name: str) -> _File | None:
    if name in _CONFLUENTS_FILES:
        return _confluents_file(name)
    module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
    if not _GOOGLES_FILE.fullmatch(name) or find_spec(module) is None:
        return None
    return _descriptors.FileDescriptorProto.FromString(import_module(module).DESCRIPTOR.serialized_pb)


@cache
def _confluents_file(name: str) -> _File:
    files: dict[str, _File] = {}
    _add(name, _CONFLUENTS_FILES[name], files)
    return files[name]


def _compile(text: str, imports: dict[str, _File]) -> _File:
    """In a process of its own, which can fail alone, and in a folder with nothing else to import."""
    known = _descriptors.FileDescriptorSet(file=imports.values())
    command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--proto_path=.", "--descriptor_set_in=imports"]
    command += ["--descriptor_set_out=compiled", _OWN_NAME]
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _OWN_NAME).write_bytes(text.encode())
            Path(folder, "imports").write_bytes(known.SerializeToString())
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS)
            if done.returncode == 0:
                return _descriptors.FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _cannot_compile(str(error)) from None

    # Only a complaint about the text is the schema's fault. Anything else is this machine's, and must lose no record.
    lines = done.stderr.decode(errors="replace").splitlines()
    complaints = [line for line in lines if line.startswith(f"{_OWN_NAME}:") and "warning:" not in line]
    if not complaints:
        raise _cannot_compile(lines[-1][:200] if lines else f"status {done.returncode}")
    raise BadSchema(f"it is not valid Protobuf: {complaints[0].removeprefix(f'{_OWN_NAME}:').strip()}")


def _cannot_compile(cause: str) -> RegistryFailed:
    remedy = "it needs volstream[protobuf], and a temporary folder that it can write in"
    return RegistryFailed(f"the compiler of its Protobuf schemas did not run ({cause}); {remedy}")
