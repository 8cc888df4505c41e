"""Seeded days on a desk, as a user would write them down: settings, a history file and a file of records.

Nothing here imports volstream, so any release can be given the same files.
"""

import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

SYMBOLS = ["A", "B", "C", "OIL", "USD"]
COVARIANCES = [
    "dcc", "ccc", "ogarch", "bekk-scalar", "adcc", "ewma", "cholesky", "single-index", "dvech", "sample",
    "bekk-diagonal(targeted)", "dcc", "ogarch-correlation(2)",
]  # fmt: skip
VOLATILITIES = ["gjr", "garch", "egarch", "gjr", "tarch", "ewma", "qgarch", "arch(2)", "igarch", "window(20)", "auto"]
METHODS = ["robust", "parametric", "blend", "filtered", "historical"]
CLOCKS = [
    {"bar": "1d"},
    {"bar": "30m", "calendar": "XNYS"},
    {"bar": "1d", "calendar": "XNYS"},
    {"bar": "1m"},
    {"bar": "1d", "timezone": "America/New_York"},
    {"bar": "1h", "seasonality": True, "grace": "5m"},
]
REFITS = [{"every_bars": 12, "delay_bars": 4}, {"every_bars": 20}, {"every_bars": 9, "delay_bars": 9}]
FIRST_DAY = date(2021, 3, 1)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def settings_text(universe):
    return "[universes.u]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in universe.items())


def _as_arrays(records):
    """Prices and actions in one record, and positions in another."""
    tables = [each for each in records if isinstance(each, dict)]
    return [[each for each in tables if ("portfolio" in each) == are_positions] for are_positions in (False, True)]


class Case:
    """One universe's `settings`, `history` and `records`. The seed picks the clock and the models in turn."""

    def __init__(self, seed, bars=110):
        self.seed, self._random = seed, np.random.default_rng(seed)
        self._clock = CLOCKS[seed % len(CLOCKS)]
        self._daily = self._clock["bar"] == "1d"
        self._spans = self._bar_spans(bars)
        self._history_bars = (0, 50, 0, 12, 50)[seed % 5]
        self._prices = self._price_paths(bars)
        self.settings = self._settings()
        self.history = self._history()
        self.records = self._records()

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.toml").write_text(settings_text(self.settings))
        (folder / "changed.toml").write_text(settings_text(self._changed_settings()))
        (folder / "history.csv").write_text(self.history)
        (folder / "records.jsonl").write_text("".join(line + "\n" for line in self.records))

    def _chance(self, probability):
        return self._random.random() < probability

    def _pick(self, choices):
        return choices[self._random.integers(len(choices))]

    def _bar_spans(self, bars):
        """Each bar's start and length. There are weekends, nights, and sometimes a hole of weeks."""
        zone, spans, day = ZoneInfo("America/New_York"), [], FIRST_DAY
        minutes = {"1d": 390, "1h": 60, "30m": 30, "1m": 1}[self._clock["bar"]]
        while len(spans) < bars:
            opens = datetime(day.year, day.month, day.day, 9, 30, tzinfo=zone)
            if minutes == 60:
                opens += timedelta(minutes=30)
            count = min(390 // minutes, 45) * (day.weekday() < 5)
            spans += [(opens + timedelta(minutes=minutes * bar), timedelta(minutes=minutes)) for bar in range(count)]
            day += timedelta(20 if self._chance(0.01) else 1)
        return spans[:bars]

    def _price_paths(self, bars):
        shocks = self._random.standard_t(6, (bars, len(SYMBOLS) + 1))
        shocks = 0.7 * shocks[:, 1:] + 0.5 * shocks[:, :1]
        variance, returns = np.ones(len(SYMBOLS)), []
        for row in shocks:
            returns.append(np.sqrt(variance) * row)
            variance = 0.1 + (0.05 + 0.1 * (returns[-1] < 0)) * returns[-1] ** 2 + 0.78 * variance
        size = 0.01 if self._daily else 0.002
        prices = np.exp(size * np.cumsum(returns, axis=0)) * [100, 40, 250, 20, 0.9]
        if self._chance(0.3):
            prices[bars * 2 // 3 :, 1] *= 0.5  # a split that nobody announces
        if self._chance(0.3):
            prices[bars // 2 : bars // 2 + 12, 2] = prices[bars // 2, 2]  # a stuck price
        if self._chance(0.3):
            prices[bars * 3 // 4, 3] = -5.0
        if self._chance(0.3):
            prices[: bars // 3, 2] = np.nan  # a late listing
        prices[self._random.random(prices.shape) < self._pick([0, 0.03, 0.1])] = np.nan
        return prices

    def _settings(self):
        seed, scale = self.seed, 1 if self._daily else 0.2
        covariance = COVARIANCES[seed % len(COVARIANCES)]
        in_differences = self._chance(0.5)
        instruments = {
            "B": {"currency": "USD", "multiplier": 5},
            "OIL": {"currency": "USD", "multiplier": 10, "differences": in_differences},
            "USD": {"rate": "USD/EUR"},
            "C": {"actions": [{"date": str(self._spans[30][0].date()), "split": 1.01, "dividend": 0.5}]},
        }
        if covariance in ("dcc", "ccc") and self._chance(0.5):
            instruments["A"] = {"volatility": "garch(2,1)", "distribution": "skew-t", "mean": "ar(1)"}
        limits = [
            {"confidence": 0.99, "value_at_risk": 420 * scale},
            {"confidence": 0.975, "expected_shortfall": 500 * scale, "warning": 0.7},
        ]
        objective = self._pick(["minimum_variance", "risk_parity"])
        portfolios = {
            "desk": {"positions": {"A": 100, "B": -20, "OIL": 15}, "cash": {"USD": 3000}, "limits": limits},
            "fund": {
                "weights": {"A": 0.5, "B": 0.2, "C": 0.3},
                "value": 1e6,
                "currency": self._pick(["EUR", "USD"]),
                "rebalance": {"objective": objective, "every_bars": 7, "volatility": 0.005},
            },
        }
        scheduled = {"cron": "0 12 * * 3"} if self._daily else {"every": "6h"}
        return self._clock | {
            "symbols": SYMBOLS,
            "currency": "EUR",
            "covariance": covariance,
            "volatility": VOLATILITIES[seed % len(VOLATILITIES)],
            "distribution": self._pick(["t", "t", "normal"]),
            "mean": self._pick(["zero", "zero", "constant"]),
            "method": METHODS[seed // 2 % len(METHODS)],
            "window": self._pick([45, 70, "expanding"]),
            "min_history": 40,
            "refit": scheduled if seed % 7 == 6 else REFITS[seed // 3 % len(REFITS)],
            "history": ["history.csv"] if self._history_bars else [],
            "benchmark": "A",
            "horizons": [5],
            "mark_every": self._pick(["3h", "1d"] if self._daily else ["20m", "2h"]),
            "covariance_every_bars": self._pick([1, 5]),
            "covariance_format": self._pick(["json", "json", "binary"]),
            "instruments": instruments,
            "portfolios": portfolios,
            "scenarios": {
                "crash": {"shocks": {"A": -0.2, "USD": 0.05}, "volatility": 2, "correlation": 0.5},
                "past": {"date": str(self._spans[8][0].date())},
            },
        }

    def _changed_settings(self):
        """What an operator might restart with."""
        old = self.settings
        desk = old["portfolios"]["desk"]
        oil = old["instruments"]["OIL"]
        changes = [
            {"symbols": ["NEW", *SYMBOLS], "history": ["history.csv"]},
            {"symbols": SYMBOLS[::-1]},
            {"symbols": [*SYMBOLS, "NEW"], "history": []},
            {"distribution": "normal" if old["distribution"] == "t" else "t"},
            {"covariance": "ccc" if old["covariance"] != "ccc" else "dcc"},
            {"method": "robust" if old["method"] != "robust" else "blend"},
            {"window": 35 if old["window"] != 45 else 90, "confidence": [0.95, 0.975, 0.99]},
            {"portfolios": {"desk": desk | {"positions": {"A": 7}, "limits": desk["limits"][:1]}, "new": desk}},
            {"instruments": old["instruments"] | {"OIL": oil | {"differences": not oil["differences"]}}},
            {"scenarios": {"other": {"date": str(self._spans[5][0].date())}}, "history": ["history.csv"]},
            {
                "symbols": [symbol for symbol in SYMBOLS if symbol != "C"],
                "instruments": {symbol: each for symbol, each in old["instruments"].items() if symbol != "C"},
                "portfolios": {"desk": desk},
            },
        ]
        return old | changes[self.seed // 2 % len(changes)] | (self._pick(changes[3:8]) if self._chance(0.3) else {})

    def _history(self):
        lines = [("date," if self._daily else "time,") + ",".join([*SYMBOLS, "NEW"])]
        for (start, _), row in zip(self._spans, self._prices[: self._history_bars or 45], strict=False):
            when = start.date() if self._daily else (start + timedelta(seconds=10)).isoformat()
            newcomer = row[0] * self._random.uniform(0.99, 1.01)
            lines.append(
                ",".join([str(when), *(f"{price:.6g}" if price == price else "" for price in [*row, newcomer])])
            )
        return "\n".join(lines) + "\n"

    def _records(self):
        lines = []
        for bar in range(max(self._history_bars - 2, 0), len(self._spans)):
            records = self._ticks(bar) if not self._daily or self._chance(0.4) else []
            if self._daily:
                records += self._closes(bar)
            for record in self._other_records(bar):
                records.insert(self._random.integers(len(records) + 1), record)
            if self._chance(0.15):
                records[:4] = _as_arrays(records[:4])
            lines += [each if isinstance(each, str) else json.dumps(each) for each in records]
        return lines

    def _closes(self, bar):
        day = str(self._spans[bar][0].date())
        pairs = zip(SYMBOLS, self._prices[bar].tolist(), strict=True)
        closes = [
            {"symbol": symbol, "date": day, "close": round(price, 5)} for symbol, price in pairs if price == price
        ]
        return closes + closes[:1] * self._chance(0.1)

    def _ticks(self, bar):
        """Mostly ordinary; some are quotes, bad prints, repeats, late, or stamped days ahead."""
        start, length = self._spans[bar]
        ticks = []
        for share in np.sort(self._random.random(self._pick([6, 9, 12, 90] if bar % 8 == 0 else [6, 9]))):
            column = self._random.integers(len(SYMBOLS))
            price = self._prices.item(bar, column) * (1 + self._random.normal(0, 0.002 * (1 - share)))
            if price != price:
                continue
            time = start + share * length
            time += timedelta(days=9) * self._chance(0.004) - 2 * length * self._chance(0.01)
            price *= self._pick([1.3, 0.1]) if self._chance(0.02) else 1
            tick = {"symbol": SYMBOLS[column], "time": round(time.timestamp() * 1000)}
            if self._chance(0.1):
                tick |= {"bid": round(price * 0.999, 5), "ask": round(price * self._pick([1.001, 1.001, 0.9]), 5)}
            else:
                tick["price"] = round(price, 5)
            ticks += [tick] * (1 + self._chance(0.03))
        return ticks

    def _other_records(self, bar):
        start, length = self._spans[bar]
        soon = (start + length * self._random.uniform(-1, 4)).astimezone(UTC)
        when = self._pick([{"time": soon.isoformat()}, {"date": str(soon.date() + timedelta(1))}])
        dated = self._pick([{}, {"time": soon.isoformat()}])
        quantity = round(self._random.normal(40, 60))
        choices = [
            (0.12, {"portfolio": "desk", "symbol": self._pick(["A", "B", "OIL"]), "quantity": quantity} | dated),
            (0.03, {"portfolio": "desk", "currency": self._pick(["EUR", "USD"]), "quantity": 50 * quantity} | dated),
            (0.02, {"portfolio": "desk", "positions": {"A": quantity, "B": 10}, "cash": {"EUR": 100}} | dated),
            (0.02, {"portfolio": "fund", "weights": {"A": 0.3, "C": 0.7}, "value": 2e6} | dated),
            (0.01, {"portfolio": "fund", "symbol": "B", "quantity": 900}),
            (0.01, {"portfolio": "desk", "symbol": "UNKNOWN", "quantity": 1}),
            (0.04, {"symbol": self._pick(["A", "B"]), "split": 1.02} | when),
            (0.04, {"symbol": self._pick(["A", "B", "C"]), "dividend": 0.3} | when),
            (0.05, {"symbol": "OTHER", "time": start.isoformat(), "price": 1}),
            (0.01, '{"symbol": "A", "time": '),
        ]
        return [record for probability, record in choices if self._chance(probability)]
