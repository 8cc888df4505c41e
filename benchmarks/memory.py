"""The service's memory: its peak with 500 assets, and its growth over ten million ticks."""

import os
import re
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import numpy as np
import psutil

from tests.support.stack import Site, eventually

from .sites import SYMBOLS, broker, large_site

BARS = 100
FLOOR = "import numba, kafka, scipy.special; numba.njit(lambda: 0)(); print(open('/proc/self/status').read())"


def peak_megabytes(status: str) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def peak() -> None:
    floor = peak_megabytes(subprocess.check_output([sys.executable, "-c", FLOOR], text=True))
    print(f"Peak memory of the service: 500 assets, a 1000-bar window, {BARS} bars and their refits")
    with broker() as (folder, address):
        for label in ("compiling", "cached"):
            with large_site(folder, address, BARS) as (site, days):
                site.send(days)
                worker = site.start(env={**os.environ, "NUMBA_CACHE_DIR": str(folder / "kernels")})
                service, most = psutil.Process(worker.process.pid), 0.0
                while worker.metric("model_version") != 1 + BARS // 20:
                    assert worker.process.poll() is None, worker.log
                    with suppress(psutil.NoSuchProcess):  # with its compiler, counting shared pages once
                        most = max(most, sum(p.memory_full_info().pss for p in [service, *service.children()]) / 1e6)
                    time.sleep(0.2)
                most = max(most, peak_megabytes(Path(f"/proc/{service.pid}/status").read_text()))
                print(f"  {label:9} {most:8.0f} MB  {most / floor:6.1f} times a bare Numba process's {floor:.0f} MB")


def growth() -> None:
    """Ten million ticks of 20 symbols, 100 to a record, in 10,000 one-minute bars with a refit every 20."""
    symbols, random = SYMBOLS[:20], np.random.default_rng(0)
    settings = f'[universes.u]\ntopics = ["PRICES"]\nsymbols = {symbols}\nbar = "1m"\nportfolios.p.positions.S000 = 1'
    level, sizes = np.full(20, 100.0), []
    with broker() as (folder, address), closing(Site(folder, address, settings)) as site:
        worker = site.start()
        for million in range(10):
            for minute in range(1000 * million, 1000 * (million + 1)):
                prices = level * np.exp(1e-4 * random.standard_t(5, (50, 20)).cumsum(axis=0))
                level = prices[-1]
                ticks = [
                    {"symbol": symbol, "time": 1_700_000_040 + 60 * minute + second, "price": price}
                    for second, row in enumerate(prices.round(5).tolist())
                    for symbol, price in zip(symbols, row, strict=True)
                ]
                for start in range(0, 1000, 100):
                    site.producer.send(site.topic, msgspec.json.encode(ticks[start : start + 100]))
            sent = 1_000_000 * (million + 1)
            eventually(lambda sent=sent: worker.metric("records_total", outcome="accepted") == sent, 300, 0.5)
            sizes.append(psutil.Process(worker.process.pid).memory_info().rss / 1e6)
    print("Resident MB after each million ticks:", *(f"{size:.0f}" for size in sizes))
    print(f"  the tenth is {sizes[-1] / sizes[1]:.3f} times the second, by which the window is full")


def main() -> None:
    peak()
    growth()
