"""How long commands take to answer, with and without compiled kernels."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from tests.support.stack import COMMAND
from volstream.cli.demo import FOLDER


def seconds_until(text: str, command: list, cache: str) -> float:
    environment, begun = {**os.environ, "NUMBA_CACHE_DIR": cache}, time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert any(text in line for line in process.stdout or ())
        process.kill()
    return time.perf_counter() - begun


def main() -> None:
    demo = ("VaR", [COMMAND, "demo", "--listen", "127.0.0.1:0"])
    jobs = {
        "Bare Numba": ("0", [sys.executable, "-c", "import numba; print(numba.njit(lambda: 0)())"]),
        "volstream --help": ("Usage", [COMMAND, "--help"]),
        "volstream check": ("valid", [COMMAND, "check", FOLDER / "demo.toml"]),
        "volstream demo, warm": demo,
    }
    with tempfile.TemporaryDirectory() as cache:
        times = {"volstream demo, compiling": seconds_until(*demo, cache)}
        times |= {name: statistics.median(seconds_until(*job, cache) for _ in range(5)) for name, job in jobs.items()}
    print("From launch to the first answer")
    for name, seconds in times.items():
        print(f"  {name:34} {seconds:5.2f} s  {seconds / times['Bare Numba']:5.1f} times bare Numba")
