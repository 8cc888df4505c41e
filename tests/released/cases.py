"""Seeded days on a desk, as a user would write them down: settings, a history file and a file of records.

Nothing here imports volstream, so any release can be given the same files.

A case has only input that release 2d05667 got right. So it has no hole in the data, no late close or action, no close
that is a bad print, no huge return that a refit would see, no holding of an unknown symbol, and no action in the middle
of a bar or twice in a day. Its trades are in order of time, and away from actions, from explicit closes and from
the first bar.
"""

import json
from datetime import date, datetime, timedelta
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
HOLIDAYS = {date(2021, 4, 2), date(2021, 5, 31), date(2021, 7, 5)}  # of XNYS. A case has records on them too
MIN_HISTORY = 40
DECLARED_ACTION_BAR = 70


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


def _with_first_ticks_twice(ticks):
    """So that no jump is still held as a suspect when a trade or a close comes."""
    found, priced = [], set()
    for tick in ticks:
        is_first = tick["symbol"] not in priced
        found += [tick] * (1 + is_first)
        if "price" in tick:
            priced.add(tick["symbol"])
    return found


class Case:
    """One universe's `settings`, `history` and `records`. The seed picks the clock and the models in turn."""

    def __init__(self, seed, bars=110):
        self.seed, self._random = seed, np.random.default_rng(seed)
        self._clock = CLOCKS[seed % len(CLOCKS)]
        self._daily = self._clock["bar"] == "1d"
        self._spans = self._bar_spans(bars)
        self._history_bars = (0, 50, 0, 12, 50)[seed % 5]
        self._in_differences = self._chance(0.5)  # of OIL
        self._prices = self._price_paths(bars)
        self._actions = self._corporate_actions()
        self.settings = self._settings()
        self.changed_settings = self._changed_settings()
        self.history = self._history()
        self.records = self._records()

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.toml").write_text(settings_text(self.settings))
        (folder / "changed.toml").write_text(settings_text(self.changed_settings))
        (folder / "history.csv").write_text(self.history)
        (folder / "records.jsonl").write_text("".join(line + "\n" for line in self.records))

    def _chance(self, probability):
        return self._random.random() < probability

    def _pick(self, choices):
        return choices[self._random.integers(len(choices))]

    def _bar_spans(self, bars):
        """Each bar's start and length. There are weekends and nights."""
        zone, spans, day = ZoneInfo("America/New_York"), [], FIRST_DAY
        minutes = {"1d": 390, "1h": 60, "30m": 30, "1m": 1}[self._clock["bar"]]
        while len(spans) < bars:
            opens = datetime(day.year, day.month, day.day, 9, 30, tzinfo=zone)
            if minutes == 60:
                opens += timedelta(minutes=30)
            count = min(390 // minutes, 45) * (day.weekday() < 5)
            spans += [(opens + timedelta(minutes=minutes * bar), timedelta(minutes=minutes)) for bar in range(count)]
            day += timedelta(1)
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
            prices[-1, 1] *= 0.5  # a split that nobody announces
        if self._chance(0.3):
            prices[bars // 2 : bars // 2 + 12, 2] = prices[bars // 2, 2]  # a stuck price
        if self._chance(0.5) and not self._in_differences:
            prices[bars * 3 // 4, 3] = -5.0
        if self._chance(0.3):
            prices[: bars // 3, 2] = np.nan  # a late listing
        prices[self._random.random(prices.shape) < self._pick([0, 0.03, 0.1])] = np.nan
        return prices

    def _settings(self):
        seed, scale = self.seed, 1 if self._daily else 0.2
        covariance = COVARIANCES[seed % len(COVARIANCES)]
        action_day = str(self._spans[DECLARED_ACTION_BAR][0].date() + timedelta(not self._daily))
        instruments = {
            "B": {"currency": "USD", "multiplier": 5},
            "OIL": {"currency": "USD", "multiplier": 10, "differences": self._in_differences},
            "USD": {"rate": "USD/EUR"},
            "C": {"actions": [{"date": action_day, "split": 1.01, "dividend": 0.5}]},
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
            "min_history": MIN_HISTORY,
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

    def _corporate_actions(self):
        """By bar: one that applies from its start. None pays a dividend before the first fit."""
        actions, dated_day = {}, None
        for bar in range(max(self._history_bars + 3, 10), len(self._spans)):
            start = self._spans[bar][0]
            is_days_first = start.date() != self._spans[bar - 1][0].date()
            if (
                not self._chance(0.3 if is_days_first and not self._daily else 0.08)
                or abs(bar - DECLARED_ACTION_BAR) < 3
            ):
                continue
            when = {"date": str(start.date())} if is_days_first and self._chance(0.7) else {"time": start.isoformat()}
            size = 1 + bar / 1000  # two of one size in a day would be one that was announced twice
            can_pay = bar > MIN_HISTORY + 25
            what = {"dividend": 0.3 * size} if can_pay and self._chance(0.7) else {"split": size**0.3}
            action = {"symbol": self._pick(["A", "B"])} | what | when
            if start.date() != dated_day:  # an action from the start of a day is that day's only one
                actions[bar] = action
                dated_day = start.date() if is_days_first else None
        return actions

    def _records(self):
        lines = []
        for bar in range(max(self._history_bars - 2, 0), len(self._spans)):
            ticks = self._ticks(bar) if not self._daily or self._chance(0.4) else []
            while not self._daily and sum("price" in tick for tick in ticks) < 2:  # or the bar could be a hole
                ticks = self._ticks(bar)
            trade = self._trade(bar)
            if self._daily or trade is not None:
                ticks = _with_first_ticks_twice(ticks)
            records = self._with_trade(bar, ticks, trade) + (self._closes(bar) if self._daily else [])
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
        """Mostly ordinary; some are quotes, repeats, late, stamped days ahead, or bad prints between two good ones."""
        start, length = self._spans[bar]
        ticks = []
        for share in np.sort(self._random.random(self._pick([6, 9, 12, 90] if bar % 8 == 0 else [6, 9]))):
            column = self._random.integers(len(SYMBOLS))
            price = self._prices.item(bar, column) * (1 + self._random.normal(0, 0.002 * (1 - share)))
            if price != price:
                continue
            time_ms = round((start + share * length).timestamp() * 1000)
            tick = {"symbol": SYMBOLS[column], "time": time_ms}
            good = tick | {"price": round(price, 5)}
            if self._chance(0.1):
                ticks.append(
                    tick | {"bid": round(price * 0.999, 5), "ask": round(price * self._pick([1.001, 1.001, 0.9]), 5)}
                )
            elif self._chance(0.02) and price > 0:
                bad = tick | {"time": time_ms + 1, "price": round(price * self._pick([1.3, 0.1]), 5)}
                ticks += [good, bad, good | {"time": time_ms + 2}]
            elif self._chance(0.004) and bar > self._history_bars:  # or there may be no clock yet to leap from
                ticks += [good, good | {"time": time_ms + 9 * 86_400_000}, good | {"time": time_ms + 1}]
            elif self._chance(0.01):
                # Never into a bar that has some of its explicit closes and is still open.
                delay = timedelta(5) if "timezone" in self._clock else 2 * length
                ticks.append(good | {"time": time_ms - delay // timedelta(milliseconds=1)})
            else:
                ticks += [good] * (1 + self._chance(0.03))
        return ticks

    def _with_trade(self, bar, ticks, trade):
        """It has no time, or that of a tick of C, whose price it does not depend on."""
        start, length = self._spans[bar]
        from_ms = 1000 * (start + min(length / 4, timedelta(minutes=6))).timestamp()
        until_ms = 1000 * (start + length).timestamp()
        rows = [row for row, tick in enumerate(ticks) if "price" in tick and from_ms < tick["time"] < until_ms]
        if trade is None or len(rows) < 2:
            return ticks
        place = self._pick(rows[1:]) + 1
        while place < len(ticks) and ticks[place]["symbol"] == ticks[place - 1]["symbol"]:
            place += 1
        times_ms = [ticks[row]["time"] for row in rows if ticks[row]["symbol"] == "C"]
        is_c_read = "C" in self.changed_settings["symbols"] and start.date() not in HOLIDAYS
        if times_ms and is_c_read and trade["portfolio"] == "desk" and self._chance(0.7):
            trade["time"] = self._pick(times_ms)
        return [*ticks[:place], trade, *ticks[place:]]

    def _trade(self, bar):
        day = self._spans[bar][0].date()
        is_days_first = day != self._spans[bar - 1][0].date()
        is_near_declared = abs(bar - DECLARED_ACTION_BAR) < 2 if self._daily else is_days_first
        if bar == 0 or is_near_declared or not {bar, bar + 1}.isdisjoint(self._actions):
            return None
        quantity = round(self._random.normal(40, 60)) or 1
        is_all_priced = np.isfinite(self._prices[:bar]).sum(axis=0).min() > 5
        choices = [
            (0.06, {"portfolio": "desk", "currency": self._pick(["EUR", "USD"]), "quantity": 50 * quantity}),
            (0.04, {"portfolio": "desk", "positions": {"A": quantity, "B": 10}, "cash": {"EUR": 100}}),
            (0.04, {"portfolio": "fund", "weights": {"A": 0.3, "C": 0.7}, "value": 2e6}),
            (0.02 * is_all_priced, {"portfolio": "fund", "symbol": "B", "quantity": 900}),
            (0.25, {"portfolio": "desk", "symbol": self._pick(["A", "B", "OIL"]), "quantity": quantity}),
        ]
        return next((record for probability, record in choices if self._chance(probability)), None)

    def _other_records(self, bar):
        choices = [
            (0.01, {"portfolio": "nobody", "symbol": "A", "quantity": 1}),
            (0.05, {"symbol": "OTHER", "time": self._spans[bar][0].isoformat(), "price": 1}),
            (0.01, '{"symbol": "A", "time": '),
        ]
        announced = [self._actions[bar + 2]] if bar + 2 in self._actions else []
        return announced + [record for probability, record in choices if self._chance(probability)]
