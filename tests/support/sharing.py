"""Sharing compiled kernels, data and servers among the processes of one test run."""

import fcntl
import hashlib
import pickle
from contextlib import ExitStack, contextmanager

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

kernel_locks = None  # the folder that `compile_each_once` was given


@contextmanager
def locked(path, kind=fcntl.LOCK_EX):
    with path.open("w") as file:
        fcntl.flock(file, kind)
        yield


def made_once(path, make):
    """What `make` gives. The first process to ask calls it, and the others read its answer."""
    with locked(path.with_suffix(".lock")):
        if not path.exists():
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())


@contextmanager
def served_once(path, server):
    """What the context manager `server()` gives. The first process to ask runs it, until the last has left."""
    users = path.with_suffix(".users")
    with ExitStack() as own:

        def start():
            found = own.enter_context(server())
            own.callback(stop_offering)
            return found

        def stop_offering():
            with locked(users):
                path.unlink()

        with locked(users, fcntl.LOCK_SH):
            yield made_once(path, start)


def compile_each_once(folder):
    """A process that wants a kernel which another is compiling waits for it, and then finds it in Numba's cache.

    Kernels call each other in no cycle, so the locks cannot deadlock.
    """
    global kernel_locks
    kernel_locks = folder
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
