"""The JSON file that holds a saved fit, whatever its kind.

A change that older files would not open under needs a new version, and a migration. So does a file that an older
release would misread. A fit is written in the oldest version that can hold it, so that such a release still opens it.
"""

import os
from collections.abc import Collection
from pathlib import Path

import msgspec

FIRST_VERSION = 1
VERSION = 2  # which adds covariates, and the models that take them


class FitFile(msgspec.Struct):
    """What every saved fit is wrapped in. `format` says which class can decode `fit`."""

    format: str
    version: int
    fit: msgspec.Raw


def format_of(kind: str) -> str:
    """The `format` of a file that holds a `volatility` or a `covariance` fit."""
    return f"volstream.{kind}"


def write_fit(path: str | os.PathLike, kind: str, stored: msgspec.Struct, version: int) -> None:
    """Write the file whole or not at all: one that is already there stays until its successor is complete."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    file = FitFile(format_of(kind), version, msgspec.Raw(msgspec.json.encode(stored)))
    try:
        partial.write_bytes(msgspec.json.encode(file) + b"\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_fit(path: str | os.PathLike, formats: Collection[str]) -> FitFile:
    """Read a file, and leave its fit undecoded.

    Raises ValueError unless it has one of `formats` and a known version, and msgspec.DecodeError if it is damaged.
    """
    file = msgspec.json.decode(Path(path).read_text("utf-8-sig"), type=FitFile)
    if file.format not in formats:
        raise ValueError(f"its format is {file.format!r}")
    if not FIRST_VERSION <= file.version <= VERSION:
        raise ValueError(f"it has version {file.version}, and this release reads up to {VERSION}; upgrade volstream")
    return file
