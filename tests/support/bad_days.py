"""Seeded days on which all sorts of things go wrong, and are put right some days later."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from tests.support.plain_ledger import PlainBook

TERMS = {
    "A": ("EUR", 1, False),
    "B": ("USD", 5, False),
    "C": ("EUR", 1, False),
    "F": ("USD", 50, True),
    "USD": ("EUR", 1, False),
    "N": ("EUR", 1, False),
    "G": ("USD", 10, True),
}
POSITIONS = {"A": 100.0, "B": -20.0, "C": 30.0, "F": 2.0}
CASH = {"EUR": 1000.0, "USD": 500.0}
SETTINGS = {
    "symbols": ["A", "B", "C", "F", "USD"],
    "currency": "EUR",
    "confidence": [0.9, 0.99],
    "window": 40,
    "min_history": 30,
    "refit": {"every_bars": 7},
    "mark_every": "2h",
    "instruments": {
        "B": {"currency": "USD", "multiplier": 5},
        "F": {"kind": "future", "currency": "USD", "multiplier": 50},
        "USD": {"rate": "USD/EUR"},
    },
    "portfolios": {
        "book": {"positions": POSITIONS, "cash": CASH, "limits": [{"confidence": 0.99, "value_at_risk": 900}]},
        "fund": {"weights": {"A": 0.6, "B": 0.4}, "value": 1e5},
    },
}
_FIRST_DAY = date(2021, 6, 1)
_RENAME_DAY = 25
_QUIET_DAYS = 12  # at the end, in which nothing new goes wrong


class BadDays:
    """Iterate for each day's records: those that are `sent`, and those that would have been had all gone right.

    `expected()` is the plain book's last close, on what has been sent so far.
    """

    settings = SETTINGS

    def __init__(self, seed, days=110):
        self._random = np.random.default_rng(seed)
        dates = (_FIRST_DAY + timedelta(day) for day in range(2 * days))
        self.dates = [str(each) for each in dates if each.weekday() < 5][:days]
        self._prices = {"A": 100.0, "B": 40.0, "C": 250.0, "F": 80.0, "USD": 0.9}
        self._names = {name: name for name in TERMS}
        self._later = defaultdict(list)  # by day: (record, what it makes known)
        self._fault_ends = defaultdict(int)  # by instrument: the day until which it has a fault already
        self._known = [{"actions": [], "events": [], "closes": {}, "payouts": {}} for _ in self.dates]
        self._day = 0
        self._hole = range(start := self._random.integers(45, 70), start + 5)

    def _chance(self, probability):
        return self._random.random() < probability

    def _pick(self, choices):
        return choices[self._random.integers(len(choices))]

    def _can_go_wrong(self, name):
        is_in_season = 3 < self._day < len(self.dates) - _QUIET_DAYS and self._day not in self._hole
        return is_in_season and self._fault_ends[name] < self._day

    def _mend_later(self, name, record, learn):
        day = self._day + self._random.integers(1, 9)
        day = max(day, self._hole.stop) if day in self._hole else day
        self._fault_ends[name] = day
        self._later[day].append((record, learn))

    def __iter__(self):
        for day, today in enumerate(self.dates):
            self._day, self._date = day, today
            self._today = self._known[self._day]
            self.sent, self.right = [], []
            mended = self._later.pop(self._day, [])
            for row in self._random.permutation(len(mended)):
                record, learn = mended[row]
                self.sent.append(record)
                learn()
            is_dark = self._day in self._hole
            if self._day > 3 and not is_dark:
                self._news()
            self._move()
            if self._day > 0 and not is_dark:
                self._trading()
            self._closes(is_dark)
            yield self.sent, self.right

    def _both(self, record):
        self.sent.append(record)
        self.right.append(record)

    def _news(self):
        for name in ("A", "B", "F"):
            if self._chance(0.08) and self._fault_ends[name] < self._day:
                self._action(name)
        if self._day == _RENAME_DAY:
            self._both({"symbol": "A", "date": self._date, "renamed": "A2"})
            self._names["A"] = "A2"
        if self._day == 35:
            self._both({"symbol": "G", "terms": {"kind": "future", "currency": "USD", "multiplier": 10}})
            self._prices["G"] = 20.0
            self._fault_ends["G"] = self._day + 2
        if self._day == 80:
            payout = round(1.1 * self._prices.pop("C"), 2)
            record = {"symbol": "C", "date": self._date, "delisted": True, "payout": payout}
            self.right.append(record)
            self._mend_later("C", record, lambda day=self._today: day["payouts"].update(C=payout))

    def _action(self, name):
        kind = "roll" if name == "F" else self._pick(["split", "dividend"])
        size = {
            "roll": self._pick([-3.0, 4.0]),
            "split": self._pick([2, 3, 0.5]),
            "dividend": 0.02 * self._prices[name],
        }[kind]
        self._prices[name] = (
            self._prices[name] / size if kind == "split" else self._prices[name] + size * (1 if kind == "roll" else -1)
        )
        record = {"symbol": self._names[name], "date": self._date, kind: size}
        self.right.append(record)

        def learn(day=self._today):
            day["actions"].append((name, kind, size))

        if self._can_go_wrong(name) and self._chance(0.5):
            self._mend_later(name, record, learn)
        else:
            self.sent += [record, {"symbol": self._names[name], "time": f"{self._date}T00:00:00Z", kind: size}]
            learn()

    def _move(self):
        common = self._random.standard_normal()
        for name in self._prices:
            self._prices[name] *= float(np.exp(0.007 * (common + self._random.standard_t(6))))

    def _trading(self):
        events = self._today["events"]
        for hour in range(9, 17):
            time = f"{self._date}T{hour:02}:00:00Z"
            name = self._pick(list(self._prices))
            is_plain = self._fault_ends[name] < self._day and not any(
                each[0] == name for each in self._today["actions"]
            )
            if self._chance(0.25) and is_plain:
                price = self._prices[name] * (1 + 0.002 * self._random.standard_normal())
                self._both({"symbol": self._names[name], "time": time, "price": price})
                events.append(("tick", name, price))
            elif self._chance(0.1) or (hour == 9 and self._day == 40):
                self._trade(time)

    def _tradable(self):
        return [name for name in self._prices if name in TERMS.keys() - {"USD"} and (name != "C" or self._day <= 70)]

    def _trade(self, time):
        tradable = self._tradable()
        quantity = float(self._random.integers(-50, 150))
        if self._day >= 40 and "N" not in self._prices:
            self._prices["N"] = 30.0
            self._fault_ends["N"] = self._day + 2
            form, positions, cash = "symbol", {"N": 25.0}, {}
        else:
            form = self._pick(["symbol", "symbol", "currency", "whole"])
            names = {"symbol": [self._pick(tradable)], "currency": [], "whole": tradable}[form]
            positions = {name: float(self._random.integers(-50, 150)) for name in names}
            cash = {} if form == "symbol" else {self._pick(["EUR", "USD"]): 100 * quantity}
        record = {"portfolio": "book", "time": time}
        if form == "whole":
            record |= {"positions": {self._names[name]: each for name, each in positions.items()}, "cash": cash}
        else:
            ((name, amount),) = (positions or cash).items()
            record |= {form: self._names[name] if positions else name, "quantity": amount}
        self._both(record)
        self._today["events"].append(("trade", positions, cash, form == "whole"))

    def _closes(self, is_dark):
        ticked = {event[1] for event in self._today["events"] if event[0] == "tick"}
        acted = {action[0] for action in self._today["actions"]}
        for name, price in self._prices.items():
            record = {"symbol": self._names[name], "date": self._date, "close": price}

            def learn(day=self._today, name=name, price=price):
                day["closes"][name] = price

            fault = self._pick(["gap", "late", "off", "slipped", "spike", "phantom"])
            if is_dark:
                self.right.append(record)
                self._later[self._hole.stop + 2].append((record, learn))
                self._fault_ends[name] = max(self._fault_ends[name], self._hole.stop + 2)
            elif not (self._can_go_wrong(name) and self._chance(0.05)) or name in ticked | acted:
                self._both(record)
                learn()
            elif fault == "phantom":
                self.sent.append(record | {"close": price * 0.9})
                learn(price=price * 0.9)
                withdrawal = record | {"close": None, "correction": True}
                self._mend_later(name, withdrawal, lambda day=self._today, name=name: day["closes"].pop(name))
            elif fault != "gap":
                self.right.append(record)
                factor = {"late": None, "off": 0.8, "slipped": self._pick([100, 0.01]), "spike": 2.2}[fault]
                if factor is not None:
                    self.sent.append(record | {"close": price * factor})
                if fault in ("off", "spike"):
                    learn(price=price * factor)
                self._mend_later(name, record | {"correction": True} if factor else record, learn)

    def _plain_book(self):
        return PlainBook(TERMS, POSITIONS, CASH)

    def expected(self, as_of):
        book = self._plain_book()
        days = [day for day in self._known[: self.dates.index(as_of) + 1] if day["closes"] or day["events"]]
        close = [book.day(**day) for day in days][-1]
        names = self._names if as_of >= self.dates[_RENAME_DAY] else {}
        return close._replace(positions={names.get(name, name): each for name, each in close.positions.items()})
