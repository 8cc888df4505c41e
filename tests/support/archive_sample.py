"""Writes the sample of the archive's present schema, from the sample's messages, which it makes if there are none."""

import json
import tempfile
from pathlib import Path

from tests.support.archive import Store
from tests.support.records import Desk
from tests.support.series import simulate, to_prices
from volstream.connectors.archive.schema import VERSION

SAMPLES = Path(__file__).parents[1] / "connectors/archive/samples"


def messages():
    """Some days with a tick, a rejected record, and a wrong close that is put right two days later."""
    days = [f"2024-{month:02}-{day:02}" for month in (1, 2) for day in range(1, 28)]
    prices = to_prices(simulate(len(days) - 1, 2))
    closes = [
        [{"symbol": symbol, "date": day, "close": round(price, 2)} for symbol, price in zip("AB", row, strict=True)]
        for day, row in zip(days, prices.tolist(), strict=True)
    ]
    book = {"positions": {"A": 100, "B": 50}, "rebalance": {"objective": "minimum_variance"}}
    history = [close for day in closes[:-4] for close in day]
    desk = Desk(history, symbols=["A", "B"], min_history=40, confidence=[0.99], portfolios={"book": book})
    right = closes[-4][0]
    desk.send(right | {"close": 0.85 * right["close"]}, closes[-4][1], "{", *closes[-3])
    desk.send({"symbol": "A", "time": f"{days[-2]}T10:00:00Z", "price": closes[-2][0]["close"]}, *closes[-2])
    desk.send(right | {"correction": True})
    desk.send(*closes[-1])
    return desk.messages


if __name__ == "__main__":
    lines = SAMPLES / "messages.jsonl"
    if not lines.exists():
        lines.write_text("".join(json.dumps(each, separators=(",", ":")) + "\n" for each in messages()))
    sample = SAMPLES / f"schema{VERSION}.sqlite"
    sample.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.sql("PRAGMA journal_mode = WAL")  # which makes the file with small pages
        store.keep(lines.read_bytes().splitlines())
        store.sql(f"VACUUM INTO '{sample}'")
