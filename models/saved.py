"""Fits as JSON files. A change that older files would not open under needs a new VERSION, and a migration."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

if TYPE_CHECKING:
    from .covariance.fit import CovarianceFit
    from .volatility.fit import VolatilityFit

VERSION = 1


class _File(msgspec.Struct):
    format: str
    version: int
    fit: msgspec.Raw


def write_fit(path: str | os.PathLike, kind: str, stored: msgspec.Struct) -> None:
    """Whole or not at all: a file that is already there stays until its successor is complete."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(
            msgspec.json.encode(_File(f"volstream.{kind}", VERSION, msgspec.Raw(msgspec.json.encode(stored)))) + b"\n"
        )
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load_fit(path: str | os.PathLike) -> "VolatilityFit | CovarianceFit":
    """Open what a fit's `save` wrote. Raises ValueError for a file that is damaged, or from a newer release."""
    from .covariance.fit import CovarianceFit
    from .volatility.fit import VolatilityFit

    loaders = {"volstream.volatility": VolatilityFit._load, "volstream.covariance": CovarianceFit._load}
    try:
        file = msgspec.json.decode(Path(path).read_text("utf-8-sig"), type=_File)
        if file.format not in loaders:
            raise ValueError(f"its format is {file.format!r}")
        if file.version != VERSION:
            raise ValueError(f"it has version {file.version}, and this release reads {VERSION}; upgrade volstream")
        return loaders[file.format](file.fit)
    except (ValueError, TypeError, LookupError, msgspec.DecodeError) as error:
        raise ValueError(f"{path} cannot be opened as a saved fit: {error}") from None
