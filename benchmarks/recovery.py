"""Recovery against a fresh start, and how long fail-over takes."""

import signal
import statistics
import time
from contextlib import closing
from pathlib import Path

from tests.support.series import records, simulate, to_prices
from tests.support.stack import Site, Worker, eventually

from .sites import broker, large_site

ROUNDS = 3


def start(site: Site) -> tuple[Worker, float]:
    """A worker, and the seconds from launching it until it shows a portfolio's value."""
    begun, worker = time.perf_counter(), site.start()
    eventually(worker.ready, 300, 0.02)
    assert worker.metric("portfolio_value") is not None
    return worker, time.perf_counter() - begun


def stop(worker: Worker) -> None:
    worker.process.terminate()
    assert worker.process.wait(30) == 0


def recovery(folder: Path, address: str) -> None:
    """Each recovery has a snapshot and 40 bars of journal to read, with two refits among them."""
    fresh = []
    for _ in range(ROUNDS + 1):  # the first may compile
        with large_site(folder, address, 0) as (site, _):
            worker, seconds = start(site)
            fresh.append((seconds, worker.events("universe running")[0]["seconds"]))
    whole, own = map(statistics.median, zip(*fresh[1:], strict=True))
    print("From launch to figures with 500 assets, and the part spent on building the universe's state")
    print(f"  fresh, from history        {whole:5.2f} s  {own:5.2f} s")
    with large_site(folder, address, 40 * ROUNDS + 680) as (site, days):
        worker, done = start(site)[0], 0
        for skipped in (0, 680 - 40 * ROUNDS):
            times = []
            for count in [skipped] * bool(skipped) + [40] * ROUNDS:
                site.send(days[done : done + count])
                done += count
                end = 946_684_800 + 86_400 * (1001 + done)
                eventually(lambda w=worker, end=end: w.metric("last_bar_timestamp_seconds") == end, 600, 0.5)
                stop(worker)
                worker, seconds = start(site)
                times.append((seconds, worker.events("universe running")[0]["seconds"]))
            seconds, part = map(statistics.median, zip(*times[-ROUNDS:], strict=True))
            label = f"after {done - 40 * (ROUNDS - 1)} to {done} bars"
            print(
                f"  {label:26} {seconds:5.2f} s  {part:5.2f} s  {seconds / whole:.2f} and {part / own:.2f} times fresh"
            )


def fail_over(folder: Path, address: str) -> None:
    settings = '[universes.u]\ntopics = ["PRICES"]\nsymbols = ["A", "B", "C"]'
    prices, day = to_prices(simulate(400, 3)), 300
    print("From the owner's end to the next result at a reader, with a standby and the default session timeout of 6 s")
    with closing(Site(folder, address, settings, kafka="")) as site:
        site.send(records(prices[:day], "ABC"))
        workers = [site.start()]
        for number in (signal.SIGKILL, signal.SIGTERM):
            times = []
            for _ in range(ROUNDS):
                workers.append(site.start())
                eventually(lambda: all(each.ready() for each in workers) and sum(len(each.holds()) for each in workers))
                owner = next(each for each in workers if each.holds())
                workers.remove(owner)
                begun = time.perf_counter()
                owner.process.send_signal(number)
                owner.process.wait()
                site.send(records(prices[day : day + 1], "ABC", day))
                day += 1
                eventually(lambda day=day: len(site.read("assets")) == 3 * day, pause=0)
                times.append(time.perf_counter() - begun)
            print(f"  {number.name}  {min(times):.1f} to {max(times):.1f} s")


def main() -> None:
    with broker() as place:
        fail_over(*place)
        recovery(*place)
