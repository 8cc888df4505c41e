"""Run a storm of faults, and print its figures. It fails unless the results are those of an undisturbed run."""

import argparse
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.storm.faults import SHARES, run_storm

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.storm", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    folder = Path(tempfile.mkdtemp(prefix="storm-"))
    print(f"The logs are in {folder}, and stay there if it fails.")
    begun = time.monotonic()
    report = run_storm(folder, options.faults, options.seed, partial(print, flush=True))
    shutil.rmtree(folder)

    print("\n| Fault | Count | Universes restarted |\n|---|---|---|")
    for kind in SHARES:
        print(f"| {kind.capitalize()} | {report.faults[kind]} | {report.restarts[kind]} |")
    sent = ", ".join(f"{count:,} {what}" for what, count in report.sent.items())
    print(f"\nIn {(time.monotonic() - begun) / 60:.0f} minutes: {sent}.")
    print(f"All {report.results:,} results are those of an undisturbed run.")
    print(f"The longest time without a result, of any one universe, was {report.longest_silence:.1f} s.")
