"""How kernels are compiled and where the compiled code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning. Callees are always inlined:
# otherwise a call goes to whichever compiled copy was loaded first, and a fresh process and a cached one round apart.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "forceinline": True}


def _cache_directory() -> str | None:
    """A writable folder named after all our source, since Numba's own check misses an edit to a callee's file."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(root, "volstream", digest)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return None
    return str(directory)


_CACHE_DIRECTORY = _cache_directory()


def cache_is_empty() -> bool:
    """Whether there is a place for compiled code, and none in it."""
    return _CACHE_DIRECTORY is not None and not any(Path(_CACHE_DIRECTORY).rglob("*.nbc"))


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    settings: Any = config
    before, settings.CACHE_DIR = settings.CACHE_DIR, _CACHE_DIRECTORY or ""
    try:
        return cast(Function, numba.njit(cache=_CACHE_DIRECTORY is not None, nogil=True, **options)(function))
    finally:
        settings.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """Compile on first call: serial, without the GIL, and cached on disk where that is possible."""
    return _compiled(function, _OPTIONS)


def strict_kernel(function: Function) -> Function:
    """A kernel with nothing to vectorise. It keeps IEEE order, needs no inlining, and so compiles faster.

    It must call only other strict kernels. An option left out would be inherited from whichever caller came first.
    """
    return _compiled(function, {"error_model": "numpy", "fastmath": False, "forceinline": False})


def part(function: Function) -> Function:
    """Compile into each kernel that calls it. Unlike a kernel, a part can be an argument and still be cached."""
    return cast(Any, register_jitable(**_OPTIONS))(function)
