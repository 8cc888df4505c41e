"""Sharing compiled kernels among the processes of one test run."""

import fcntl
import hashlib
from contextlib import contextmanager

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher


@contextmanager
def locked(path):
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def compile_each_once(folder):
    """A process that wants a kernel which another is compiling waits for it, and then finds it in Numba's cache.

    Kernels call each other in no cycle, so the locks cannot deadlock.
    """
    compile_kernel, held = Dispatcher.compile, set()

    def compile_alone(dispatcher, signature):
        name = hashlib.sha256(f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__qualname__}".encode()).hexdigest()
        if name in held or not dispatcher.py_func.__module__.startswith("volstream."):
            return compile_kernel(dispatcher, signature)
        with global_compiler_lock, locked(folder / f"{name}.lock"):
            held.add(name)
            try:
                return compile_kernel(dispatcher, signature)
            finally:
                held.remove(name)

    Dispatcher.compile = compile_alone
