"""The service's peak memory with 500 assets and a window of 1000 bars, against a process that only loads Numba."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.stack import eventually

from .service import broker, large_site

BARS = 100
FLOOR = "import numba, kafka, scipy.special; numba.njit(lambda: 0)(); print(open('/proc/self/status').read())"


def peak_megabytes(status: str) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def main() -> None:
    floor = peak_megabytes(subprocess.check_output([sys.executable, "-c", FLOOR], text=True))
    print(f"Peak memory of the service: 500 assets, a 1000-bar window, {BARS} bars and their refits")
    with broker() as (folder, address):
        for label in ("compiling", "cached"):
            with large_site(folder, address, BARS) as (site, days):
                site.send(days)
                worker = site.start(env={**os.environ, "NUMBA_CACHE_DIR": str(folder / "kernels")})
                eventually(lambda worker=worker: worker.metric("model_version") == 1 + BARS // 20, 300, 0.5)
                peak = peak_megabytes(Path(f"/proc/{worker.process.pid}/status").read_text())
                print(f"  {label:9} {peak:8.0f} MB  {peak / floor:6.1f} times a bare Numba process's {floor:.0f} MB")


if __name__ == "__main__":
    main()
