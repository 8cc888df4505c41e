"""What the benchmarks of the running service share: a broker, and a large universe on it."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from tests.support.broker import Broker
from tests.support.series import simulate, to_prices
from tests.support.stack import Site

SYMBOLS = [f"S{number:03}" for number in range(500)]
HISTORY_BARS = 1001


@contextmanager
def broker() -> Iterator[tuple[Path, str]]:
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch)) as running:
        yield Path(scratch), running.address


@contextmanager
def large_site(folder: Path, address: str, later_bars: int) -> Iterator[tuple[Site, list[bytes]]]:
    """500 assets, all held, with a full window of history and default models; and a record for each later day."""
    prices = pd.DataFrame(to_prices(simulate(HISTORY_BARS - 1 + later_bars, len(SYMBOLS))), columns=SYMBOLS)
    prices.index = pd.date_range("2000-01-01", periods=len(prices)).strftime("%Y-%m-%d").rename("date")
    prices[:HISTORY_BARS].to_csv(folder / "history.csv", float_format="%.6g")
    positions = ", ".join(f"{symbol} = 100" for symbol in SYMBOLS)
    settings = f"""
        [universes.large]
        topics = ["PRICES"]
        symbols = {SYMBOLS}
        history = "history.csv"
        portfolios.all.positions = {{ {positions} }}
    """
    days = [
        json.dumps([{"symbol": symbol, "date": day, "close": close} for symbol, close in row.items()]).encode()
        for day, row in prices[HISTORY_BARS:].iterrows()
    ]
    with closing(Site(folder, address, settings)) as site:
        yield site, days
