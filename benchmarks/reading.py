"""How the time and memory of `volstream prices` grow with the rows of a file of ticks."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.stack import COMMAND

# A small process starts the command, since a child's peak memory begins at its parent's.
_MEASURE = [
    "/bin/sh",
    "-c",
    '"$@" >/dev/null 2>&1 & p=$!; while s=$(grep VmHWM /proc/$p/status); do l=$s; sleep .05; done; echo $l',
    "-",
]


def write(path: Path, rows: int, shuffled: bool) -> None:
    random = np.random.default_rng(0)
    order = random.permutation(rows) if shuffled else np.arange(rows)
    times = np.char.add(np.datetime_as_string(np.datetime64("2024-01-02", "ms") + 7 * order), "Z")
    symbols, prices = random.choice(["AAA", "BBB", "CCC"], rows), random.uniform(99, 101, rows).round(2)
    pd.DataFrame({"time": times, "symbol": symbols, "price": prices}).to_csv(path, index=False)


def main() -> None:
    print("volstream prices on ticks")
    with tempfile.TemporaryDirectory() as folder:
        for shuffled, rows in [(shuffled, rows) for shuffled in (False, True) for rows in (300_000, 3_000_000)]:
            write(path := Path(folder, "ticks.csv"), rows, shuffled)
            begun = time.perf_counter()
            peak = subprocess.run([*_MEASURE, COMMAND, "prices", path], capture_output=True).stdout
            took, kind = time.perf_counter() - begun, "shuffled" if shuffled else "in order"
            print(f"  {rows:9,} rows {kind}: {took:5.1f} s, {int(peak.split()[1]) / 1024:.0f} MB", flush=True)
