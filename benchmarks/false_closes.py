"""What one false close does to each Dow stock, and what the screen makes of real data that has none."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.engine import settings_of
from tests.support.series import DAY
from volstream.connectors.runtime.replay import Replay
from volstream.engine.events import Bar, Price
from volstream.engine.messages import Alert, Asset, Message

DATA = Path(os.environ.get("VOLSTREAM_REFERENCE_DATA", "")) / "daily"
FACTORS = (10, 100, 1000, 0.01)
HISTORY_BARS, LATER_BARS = 1000, 300


def prices_of(name: str) -> pd.DataFrame:
    table = pd.read_csv(DATA / name, index_col=0, parse_dates=True)
    return 100 * np.exp(table.cumsum()) if "ret" in name else table


def played(prices: pd.DataFrame, history_bars: int, **settings: object) -> list[Message]:
    ends_us = (prices.index.to_numpy().astype("datetime64[D]").astype(np.int64) + 1) * DAY
    rows = prices.to_numpy(dtype=float)
    history = [Bar(int(end_us), row) for end_us, row in zip(ends_us[:history_bars], rows, strict=False)]
    closes = [
        Price(symbol, int(end_us) - 1, float(price), True)
        for end_us, row in zip(ends_us[history_bars:], rows[history_bars:], strict=True)
        for symbol, price in zip(prices.columns, row, strict=True)
        if not np.isnan(price)
    ]
    universe = settings_of(prices.columns, covariance_every_bars=0, horizons=[], **settings)
    return [message for messages in Replay("u", universe, history, closes) for message in messages]


def ok_value_at_risk(messages: list[Message]) -> list[tuple[str, float]]:
    assets = [each for each in messages if isinstance(each, Asset) and each.status == "ok"]
    return [(each.as_of, each.risk[-1].value_at_risk) for each in assets if each.risk]


def false_closes(dates_each: int) -> None:
    dow, random = prices_of("dji30ret.csv.gz"), np.random.default_rng(0)
    alerted, errors = [], []
    for symbol in dow.columns:
        for row in random.integers(HISTORY_BARS + 20, len(dow) - LATER_BARS, dates_each):
            clean = dow[[symbol]].iloc[row - HISTORY_BARS - 20 : row + LATER_BARS]
            right = dict(ok_value_at_risk(played(clean, HISTORY_BARS)))
            for factor in FACTORS:
                false = clean.copy()
                false.iloc[HISTORY_BARS + 20] *= factor
                messages = played(false, HISTORY_BARS)
                date = str(dow.index[row].date())
                alerted.append(any(isinstance(m, Alert) and (m.kind, m.as_of) == ("doubt", date) for m in messages))
                found = [(as_of, figure) for as_of, figure in ok_value_at_risk(messages) if as_of in right]
                error = max(abs(figure / right[as_of] - 1) for as_of, figure in found)
                errors.append((error, len(right) - len(found), symbol, date))
    sizes = np.array([error for error, *_ in errors])
    print(f"One false close: held on its day in {sum(alerted)} of {len(alerted)} cases")
    print(f"  The worst later `ok` VaR is off by {np.median(sizes):.1%} at the median, and at most by", end=" ")
    print("{0:.1%} ({2}, {3})".format(*max(errors)), f"; over 15% in {np.count_nonzero(sizes > 0.15)}")
    print(f"  Bars that are not `ok`: {np.mean([each[1] for each in errors]):.1f} on average")


def untouched() -> None:
    for name in ("dji30ret.csv.gz", "ecb_fx8.csv", "energy.csv.gz"):
        messages = played(prices_of(name), history_bars=0, min_history=10**6)
        alerts = [each for each in messages if isinstance(each, Alert) and each.kind in ("doubt", "spike", "gap")]
        print(f"{name}: {sum(each.kind == 'doubt' for each in alerts)} closes held back")
        for alert in alerts:
            print(f"  {alert.as_of} {alert.symbol or ''}: {alert.reason}")


def main() -> None:
    false_closes(dates_each=int(sys.argv[1]) if sys.argv[1:] else 3)
    untouched()


if __name__ == "__main__":
    main()
