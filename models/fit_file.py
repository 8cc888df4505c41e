"""The JSON file that holds a saved fit, whatever its kind.

A change that older files would not open under needs a new VERSION, and a migration.
"""

import os
from collections.abc import Collection
from pathlib import Path

import msgspec

VERSION = 1


class FitFile(msgspec.Struct):
    """What every saved fit is wrapped in. `format` says which class can decode `fit`."""

    format: str
    version: int
    fit: msgspec.Raw


def format_of(kind: str) -> str:
    """The `format` of a file that holds a `volatility` or a `covariance` fit."""
    return f"volstream.{kind}"


def write_fit(path: str | os.PathLike, kind: str, stored: msgspec.Struct) -> None:
    """Write the file whole or not at all: one that is already there stays until its successor is complete."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    file = FitFile(format_of(kind), VERSION, msgspec.Raw(msgspec.json.encode(stored)))
    try:
        partial.write_bytes(msgspec.json.encode(file) + b"\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_fit(path: str | os.PathLike, formats: Collection[str]) -> FitFile:
    """Read a file, and leave its fit undecoded.

    Raises ValueError unless it has one of `formats` and this VERSION, and msgspec.DecodeError if it is damaged.
    """
    file = msgspec.json.decode(Path(path).read_text("utf-8-sig"), type=FitFile)
    if file.format not in formats:
        raise ValueError(f"its format is {file.format!r}")
    if file.version != VERSION:
        raise ValueError(f"it has version {file.version}, and this release reads {VERSION}; upgrade volstream")
    return file
